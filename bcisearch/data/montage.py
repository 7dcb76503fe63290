"""Electrode positions on a flat map of the head."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.eeg.channels import place, standard_name

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_EARS = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
_BERLIN_ROWS = {"FAF": "AFF", "CFC": "FCC", "PCP": "CPP", "OPO": "POO"}
_TEMPORAL_ROWS = {"FFC": "FFT", "FCC": "FTT", "CCP": "TTP", "CPP": "TPP"}
_RING = 0.8


def positions(names: Sequence[str], own: NDArray[Any] | None = None) -> NDArray[np.float64]:
    """(channels, 2) in the convention of `EpochSet.positions`; NaN for an unknown name.

    `own`, a file's positions in any scale, fills in where a name is not standard.
    """
    result = np.full((len(names), 2), np.nan)
    for i, name in enumerate(names):
        if place(name):
            result[i] = _standard().get(_modern(standard_name(name)), np.nan)
    if own is None:
        return result
    known, given = np.isfinite(result).all(axis=1), np.isfinite(own).all(axis=1)
    if not (given & ~known).any() or not np.ptp(own[given], axis=0).any():
        return result
    design = np.column_stack([own, np.ones(len(own))])
    both = known & given
    if both.sum() >= 4 and np.linalg.cond(design[both]) < 1e3:
        mapped = design @ np.linalg.lstsq(design[both], result[both], rcond=None)[0]
    else:
        reach = np.hypot(*own[given].T).max()
        mapped = own if 0.4 <= reach <= 1.3 else own * _RING / reach
    result[given & ~known] = mapped[given & ~known]
    return result


def flatten(points: NDArray[Any]) -> NDArray[np.float64]:
    """Project (n, 3) points around the head's centre; the radius is the angle from Cz over 90°."""
    x, y, z = np.asarray(points, dtype=float).T
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    angle = np.arctan2(y, x)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).round(12)


def _modern(name: str) -> str:
    name = (_OLD_NAMES | _EARS).get(name, name)
    row, site = name[:3], name[3:]
    row = _BERLIN_ROWS.get(row, row)
    if row in _TEMPORAL_ROWS and re.fullmatch("[78]", site):
        return f"{_TEMPORAL_ROWS[row]}{site}h"
    return row + site


@functools.cache
def _standard() -> dict[str, NDArray[np.float64]]:
    from mne.channels import make_standard_montage

    points = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return dict(zip(points, flatten(np.array(list(points.values()))), strict=True))

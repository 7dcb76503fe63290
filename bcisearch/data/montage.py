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
_RING = 0.8  # the radius of the ring through Fpz, T7 and Oz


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
    is_standard = np.isfinite(result).all(axis=1)
    is_given = np.isfinite(own).all(axis=1)
    to_fill = is_given & ~is_standard
    if to_fill.any() and np.ptp(own[is_given], axis=0).any():
        result[to_fill] = _onto_map(own, is_given, result, is_standard)[to_fill]
    return result


def _onto_map(
    own: NDArray[Any],
    is_given: NDArray[np.bool_],
    standard: NDArray[np.float64],
    is_standard: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """A file's positions on our map: fitted to its standard channels, or else only scaled."""
    design = np.column_stack([own, np.ones(len(own))])
    anchors = is_standard & is_given
    if anchors.sum() >= 4 and np.linalg.cond(design[anchors]) < 1e3:
        affine_map = np.linalg.lstsq(design[anchors], standard[anchors], rcond=None)[0]
        return design @ affine_map
    radius = np.hypot(*own[is_given].T).max()
    is_in_our_scale = 0.4 <= radius <= 1.3
    return own if is_in_our_scale else own * _RING / radius


def flatten(points: NDArray[Any]) -> NDArray[np.float64]:
    """Project (n, 3) points around the head's centre; the radius is the angle from Cz over 90°."""
    x, y, z = np.asarray(points, dtype=float).T
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    angle = np.arctan2(y, x)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).round(12)


def _modern(name: str) -> str:
    """The name that MNE's 10-05 montage has for a site."""
    name = (_OLD_NAMES | _EARS).get(name, name)
    row, site = name[:3], name[3:]
    row = _BERLIN_ROWS.get(row, row)
    if row in _TEMPORAL_ROWS and re.fullmatch("[78]", site):
        return f"{_TEMPORAL_ROWS[row]}{site}h"
    return row + site


@functools.cache
def _standard() -> dict[str, NDArray[np.float64]]:
    """The position of each 10-05 site on the flat map."""
    from mne.channels import make_standard_montage  # slow to import, and unnamed channels need none

    points = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return dict(zip(points, flatten(np.array(list(points.values()))), strict=True))

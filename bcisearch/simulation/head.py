"""A spherical head: the cap on it, and what a dipole inside it gives at each electrode.

Places are seen from above, as in `EpochSet.positions`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcisearch.data.montage import positions
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array

# The first 3, 6, 21, 32, 64 and 118 each make a sensible cap.
_CAP = (
    "C3 Cz C4 CP3 CPz CP4 FC3 FCz FC4 C1 C2 C5 C6 Fz Pz P3 P4 F3 F4 Fp1 Fp2 "
    "T7 T8 O1 O2 F7 F8 P7 P8 Oz CP1 CP2 FC1 FC2 FC5 FC6 CP5 CP6 F1 F2 F5 F6 P1 P2 P5 P6 "
    "FT7 FT8 TP7 TP8 AF3 AF4 AF7 AF8 AFz Fpz PO3 PO4 PO7 PO8 POz Iz T9 T10 "
    "FCC1h FCC2h FCC3h FCC4h FCC5h FCC6h CCP1h CCP2h CCP3h CCP4h CCP5h CCP6h "
    "FFC1h FFC2h FFC3h FFC4h FFC5h FFC6h CPP1h CPP2h CPP3h CPP4h CPP5h CPP6h "
    "FTT7h FTT8h TTP7h TTP8h FFT7h FFT8h TPP7h TPP8h AFF1h AFF2h AFF5h AFF6h "
    "PPO1h PPO2h PPO5h PPO6h POO1 POO2 AFp1 AFp2 FT9 FT10 TP9 TP10 P9 P10 PO9 PO10 OI1h OI2h"
)


def cap_of(channels: int | Sequence[str]) -> tuple[tuple[str, ...], Array]:
    """The names and places of so many channels, or of the named ones."""
    cap = _CAP.split()
    if isinstance(channels, int) and not 1 <= channels <= len(cap):
        raise InputError(f"channels must be from 1 to {len(cap)}, or a list of 10-05 names")
    names = tuple(cap[:channels] if isinstance(channels, int) else channels)
    flat = positions(names)
    if np.isnan(flat).any():
        raise InputError(f"{names[np.isnan(flat[:, 0]).argmax()]!r} is not a 10-05 position")
    return names, flat


def on_sphere(flat: Array) -> Array:
    polar, around = np.hypot(*flat.T) * np.pi / 2, np.arctan2(flat[:, 1], flat[:, 0])
    return np.column_stack(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    )


def fields(sensors: Array, places: Array, radii: Any, tilt: float, rng: Any) -> Array:
    """(dipoles, sensors), for dipoles under `places` that lean from the radial by about `tilt`."""
    directions = on_sphere(np.atleast_2d(places))
    moments = directions + tilt * rng.standard_normal(directions.shape)
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)
    radii = np.broadcast_to(radii, len(directions))[:, np.newaxis]
    offsets = sensors - (radii * directions)[:, np.newaxis]
    potential = (offsets * moments[:, np.newaxis]).sum(axis=2) / np.linalg.norm(
        offsets, axis=2
    ) ** 3
    return potential * (1 - radii) ** 2  # 1 right above a radial dipole

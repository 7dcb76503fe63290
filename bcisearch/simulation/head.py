"""A spherical head: the cap on it, and what a dipole inside it gives at each electrode.

Places are seen from above, as in `EpochSet.positions`. A distance of 0.1 is about 15 mm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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
    """The names and the nominal places of so many channels, or of the named ones."""
    if isinstance(channels, int):
        cap = _CAP.split()
        if not 1 <= channels <= len(cap):
            raise InputError(f"channels must be from 1 to {len(cap)}, or a list of 10-05 names")
        channels = cap[:channels]
    names = tuple(channels)
    places = positions(names)
    for name, place in zip(names, places, strict=True):
        if np.isnan(place).any():
            raise InputError(f"{name!r} is not a 10-05 position")
    return names, places


@dataclass(frozen=True)
class Cap:
    """How one person's electrodes depart from the nominal cap. By default they do not."""

    offset: tuple[float, float] = (0.0, 0.0)
    """How far the whole cap sits to the right and to the front."""
    turn: float = 0.0
    """Its rotation about Cz, in radians."""
    stretch: float = 1.0
    """Above 1, the cap reaches further down the head than it should."""
    scatter: float = 0.0
    """The standard deviation of each electrode's own displacement."""
    gain: float = 1.0
    """The gain of all channels, which stands for the skull and the amplifier."""
    gain_scatter: float = 0.0
    """The standard deviation of the logarithm of each electrode's own gain."""
    seed: int = 0
    """Decides the electrodes' own displacements and gains."""

    def places(self, nominal: Array) -> Array:
        """Where the electrodes really are, (channels, 2)."""
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        turned = nominal @ np.array([[cos, sin], [-sin, cos]])
        displacements = np.random.default_rng([self.seed, 0]).normal(0, self.scatter, nominal.shape)
        return self.stretch * turned + self.offset + displacements

    def gains(self, n_channels: int, day: int, shift: float = 0.0) -> Array:
        """Each channel's gain in a session. At `shift` 1, half its scatter is added anew."""
        lasting = np.random.default_rng([self.seed, 1]).standard_normal(n_channels)
        of_the_day = np.random.default_rng([self.seed, 2, day]).standard_normal(n_channels)
        return self.gain * np.exp(self.gain_scatter * (lasting + 0.5 * shift * of_the_day))


def on_sphere(places: Array) -> Array:
    """The points of the unit sphere, (places, 3), that are at `places` when seen from above."""
    right, front = places.T
    polar = np.hypot(right, front) * np.pi / 2
    around = np.arctan2(front, right)
    return np.column_stack(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    )


def fields(
    sensors: Array, places: Array, radii: Array | float, tilt: float, rng: np.random.Generator
) -> Array:
    """The potentials (dipoles, sensors) of dipoles under `places`, at `radii` from the centre.

    Each dipole leans from the radial direction by about `tilt` radians. A radial one gives 1 at
    the point right above it.
    """
    directions = on_sphere(np.atleast_2d(places))
    moments = directions + tilt * rng.standard_normal(directions.shape)
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)
    radius = np.broadcast_to(radii, len(directions))[:, np.newaxis]
    offsets = sensors - (radius * directions)[:, np.newaxis]
    distances = np.linalg.norm(offsets, axis=2)
    potentials = (offsets * moments[:, np.newaxis]).sum(axis=2) / distances**3
    return potentials * (1 - radius) ** 2

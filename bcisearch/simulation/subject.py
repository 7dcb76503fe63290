"""Simulated motor imagery with a known truth.

Current dipoles inside a spherical head are mixed onto 10-05 positions. Each hand area carries a
mu and a beta rhythm, which weaken when the opposite hand is imagined. Around them are occipital
alpha, a 1/f background from many dipoles, sensor noise, blinks, muscle bursts and electrode pops.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.montage import positions
from bcisearch.epochs import EpochSet
from bcisearch.errors import InputError

Array = NDArray[Any]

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
_BACKGROUND_DIPOLES = 150
_MICROVOLT = 1e-6


@dataclass(frozen=True)
class Truth:
    """What was planted in one subject."""

    mu: float
    beta: float
    """The rhythms' peaks, in Hz."""
    rhythm: str
    """Which of them react: mu, beta or both."""
    latency: float
    length: float
    """When the response starts, in seconds from the cue, and how long it lasts."""
    depth: float
    """The share of its amplitude that a rhythm loses opposite the imagined hand."""
    strength: float
    """The mu rhythm's amplitude at rest, against a background of 1."""
    patterns: Array
    """(2, channels): the scalp patterns of the left and the right hand area."""

    @property
    def bands(self) -> list[tuple[float, float]]:
        both = {"mu": (self.mu - 2, self.mu + 2), "beta": (self.beta - 4, self.beta + 4)}
        return [band for name, band in both.items() if self.rhythm in (name, "both")]


def _on_sphere(flat: Array) -> Array:
    polar, around = np.hypot(*flat.T) * np.pi / 2, np.arctan2(flat[:, 1], flat[:, 0])
    return np.column_stack(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    )


def _fields(sensors: Array, places: Array, radii: Any, tilt: float, rng: Any) -> Array:
    """(dipoles, sensors), for dipoles under `places` that lean from the radial by about `tilt`."""
    directions = _on_sphere(np.atleast_2d(places))
    moments = directions + tilt * rng.standard_normal(directions.shape)
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)
    radii = np.broadcast_to(radii, len(directions))[:, np.newaxis]
    offsets = sensors - (radii * directions)[:, np.newaxis]
    potential = (offsets * moments[:, np.newaxis]).sum(axis=2) / np.linalg.norm(
        offsets, axis=2
    ) ** 3
    return potential * (1 - radii) ** 2  # 1 right above a radial dipole


class _Recording:
    """Adds sources to the epochs."""

    def __init__(self, shape: tuple[int, int, int], sfreq: float, rng: np.random.Generator) -> None:
        self.X, self.rng = np.zeros(shape), rng
        self.times = np.arange(shape[2]) / sfreq
        self.frequencies = np.fft.rfftfreq(shape[2], 1 / sfreq)

    def noise(self, count: int, spectrum: Array, wander: float) -> Array:
        """(epochs, count, times) of unit variance, times a gain that differs by epoch."""
        n_epochs, _, n_times = self.X.shape
        parts = self.rng.standard_normal((n_epochs, count, len(spectrum), 2)).view(complex)[..., 0]
        scale = n_times / (2 * np.linalg.norm(spectrum) + 1e-300)
        gain = np.exp(wander * self.rng.standard_normal((n_epochs, count, 1)))
        return np.fft.irfft(parts * (spectrum * scale), n_times) * gain

    def peak(self, centre: float, width: float) -> Array:
        return np.exp(-0.25 * ((self.frequencies - centre) / width) ** 2)

    def pulses(self, count: int, chance: float, width: float) -> Array:
        """(epochs, count, times): in a share `chance` of the epochs, a bump at a random time."""
        shape = (len(self.X), count, 1)
        centres = self.rng.uniform(0, self.times[-1], shape)
        sizes = (self.rng.random(shape) < chance) * self.rng.lognormal(0, 0.4, shape)
        return sizes * np.exp(-0.5 * ((self.times - centres) / width) ** 2)

    def add(self, patterns: Array, sources: Array) -> None:
        self.X += patterns.T @ sources


def _add_rhythms(recording: _Recording, truth: Truth, y: Array) -> None:
    rng, times = recording.rng, recording.times
    start = truth.latency + 0.1 * rng.standard_normal((len(y), 1, 1))
    inside = np.minimum(times - start, start + truth.length - times)
    envelope = np.clip(inside / 0.3 + 0.5, 0, 1)
    # The left hand area (row 0) answers the right hand (class 1), and a little the left.
    opposite = np.where(y[:, np.newaxis] == [1, 0], 1.0, 0.2)[:, :, np.newaxis]
    effort = rng.normal(1, 0.25, (len(y), 1, 1))
    remaining = 1 - np.clip(truth.depth * effort * opposite, 0, 0.95) * envelope
    for name, centre, width, size in (("mu", truth.mu, 0.8, 1.0), ("beta", truth.beta, 2.0, 0.6)):
        rhythm = truth.strength * size * recording.noise(2, recording.peak(centre, width), 0.15)
        reacts = truth.rhythm in (name, "both")
        recording.add(truth.patterns, rhythm * remaining if reacts else rhythm)


def _add_background(recording: _Recording, sensors: Array, mu: float, head: Any) -> None:
    count = _BACKGROUND_DIPOLES
    polar, around = np.arccos(head.uniform(-0.1, 1, count)), head.uniform(0, 2 * np.pi, count)
    places = (polar / (np.pi / 2) * [np.cos(around), np.sin(around)]).T
    fields = _fields(sensors, places, head.uniform(0.4, 0.72, count), 0.7, head)
    fields *= head.lognormal(0, 0.4, (count, 1))
    fields /= np.sqrt((fields**2).sum(axis=0).mean())
    pink = np.maximum(recording.frequencies, 1) ** -head.uniform(0.5, 0.75)
    pink[0] = 0
    recording.add(fields, recording.noise(count, pink, 0.25))
    behind = head.normal([[-0.25, -0.65], [0.25, -0.65], [0, -0.45]], 0.06)
    alpha = recording.noise(3, recording.peak(mu - head.uniform(0, 1.5), 0.8), 0.45)
    recording.add(head.uniform(0.6, 1.8) * _fields(sensors, behind, 0.5, 0.4, head), alpha)
    recording.X += 0.12 * recording.noise(len(sensors), np.ones_like(pink), 0.1)


def _add_artifacts(recording: _Recording, sensors: Array, level: float, head: Any) -> None:
    eyes = _fields(sensors, np.array([0.0, 1.05]), 0.7, 0.0, head)
    recording.add(25 * level * eyes, recording.pulses(1, 0.4, 0.07))
    around = np.deg2rad([0, 180, 25, 155, 60, 120, -65, -115]) + head.normal(0, 0.1, 8)
    muscles = _fields(sensors, np.column_stack([np.cos(around), np.sin(around)]), 0.8, 0.5, head)
    hiss = recording.noise(8, np.clip(recording.frequencies / 30, 0, 1), 0.5)
    recording.add(level * muscles, hiss * (1 + 8 * recording.pulses(8, 0.15, 0.3)))
    recording.X += 6 * level * recording.pulses(len(sensors), 0.005, 0.02)


def simulate(
    seed: int = 0,
    *,
    n_epochs: int = 60,
    channels: int | Sequence[str] = 32,
    sfreq: float = 128.0,
    duration: float = 4.0,
    artifacts: float = 1.0,
    draw: int = 0,
    **planted: Any,
) -> tuple[EpochSet, Truth]:
    """One subject imagining the left or the right hand, in three runs, in volts.

    `seed` decides the subject; another `draw` gives fresh epochs of the same one. Any field of
    `Truth` can be set by name: `depth=0` gives epochs that hold nothing about their class.
    """
    cap = _CAP.split()
    if isinstance(channels, int) and not 1 <= channels <= len(cap):
        raise InputError(f"channels must be from 1 to {len(cap)}, or a list of 10-05 names")
    names = tuple(cap[:channels] if isinstance(channels, int) else channels)
    flat = positions(names)
    if np.isnan(flat).any():
        raise InputError(f"{names[np.isnan(flat[:, 0]).argmax()]!r} is not a 10-05 position")
    sensors, head = _on_sphere(flat), np.random.default_rng([seed, 0])
    hands = head.normal([[-0.4, -0.03], [0.4, -0.03]], 0.05)
    truth = Truth(
        mu=head.uniform(9, 13),
        beta=head.uniform(17, 26),
        rhythm=str(head.choice(["mu", "beta", "both"], p=[0.4, 0.15, 0.45])),
        latency=head.uniform(0.3, 1.0),
        length=head.uniform(1.5, 4.0),
        depth=head.uniform(0.2, 0.6),
        strength=head.uniform(0.4, 1.0),
        patterns=_fields(sensors, hands, head.uniform(0.55, 0.68, 2), 0.25, head),
    )
    truth = replace(truth, **planted)
    rng = np.random.default_rng([seed, 1 + draw])
    y = rng.permutation(np.arange(n_epochs) % 2)
    recording = _Recording((n_epochs, len(names), round(duration * sfreq)), sfreq, rng)
    _add_rhythms(recording, truth, y)
    _add_background(recording, sensors, truth.mu, head)
    _add_artifacts(recording, sensors, artifacts, head)
    run = np.arange(n_epochs) * 3 // n_epochs
    epochs = EpochSet(
        subject=f"sim{seed:02d}",
        X=recording.X * 10 * _MICROVOLT,
        y=y,
        classes=("left", "right"),
        sfreq=float(sfreq),
        tmin=0.0,
        channels=names,
        positions=flat,
        files=("run1", "run2", "run3"),
        file_index=run,
        onsets=(np.arange(n_epochs) - np.searchsorted(run, run)) * (duration + 2.0),
    )
    return epochs, truth

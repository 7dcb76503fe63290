"""What is mixed into a simulated session: rhythms, background, artifacts and confounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bcisearch.maths.arrays import Array
from bcisearch.simulation.head import fields

_BACKGROUND_DIPOLES = 150
# The class that each row of `Truth.patterns` answers: a hand area serves the opposite hand.
_ANSWERS = (1, 0, 2, 3)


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
    """The share of its amplitude that a rhythm loses in the area of the imagined limb."""
    strength: float
    """The mu rhythm's amplitude at rest, against a background of 1."""
    patterns: Array
    """(classes, channels): the scalp patterns of the hand area in the left hemisphere, of that in
    the right, and of the feet's and the tongue's areas, in the first session."""

    @property
    def bands(self) -> list[tuple[float, float]]:
        both = {"mu": (self.mu - 2, self.mu + 2), "beta": (self.beta - 4, self.beta + 4)}
        return [band for name, band in both.items() if self.rhythm in (name, "both")]


@dataclass(frozen=True)
class SlowGains:
    """How the sources' amplitudes change within a session, and from the first session."""

    drift: float
    shift: float
    rng: np.random.Generator

    def logarithms(self, n_epochs: int, count: int) -> Array:
        """(epochs, count, 1): a level for the session, and a random walk around it."""
        walk = self.rng.standard_normal((n_epochs, count, 1)).cumsum(axis=0)
        walk = (walk - walk.mean(axis=0)) * np.sqrt(6 / n_epochs)  # of unit variance, on average
        return 0.25 * (self.drift * walk + self.shift * self.rng.standard_normal((count, 1)))


class Session:
    """Adds sources to the epochs."""

    def __init__(
        self, shape: tuple[int, int, int], sfreq: float, rng: np.random.Generator, slow: SlowGains
    ) -> None:
        self.X, self.rng, self.slow = np.zeros(shape), rng, slow
        self.times = np.arange(shape[2]) / sfreq
        self.frequencies = np.fft.rfftfreq(shape[2], 1 / sfreq)

    def noise(self, count: int, spectrum: Array, wander: float) -> Array:
        """(epochs, count, times) of unit variance, times a gain that differs by epoch."""
        n_epochs, _, n_times = self.X.shape
        parts = self.rng.standard_normal((n_epochs, count, len(spectrum), 2)).view(complex)[..., 0]
        scale = n_times / (2 * np.linalg.norm(spectrum) + 1e-300)
        gain = wander * self.rng.standard_normal((n_epochs, count, 1))
        gain = np.exp(gain + self.slow.logarithms(n_epochs, count))
        return np.fft.irfft(parts * (spectrum * scale), n_times) * gain

    def peak(self, centre: float, width: float) -> Array:
        return np.exp(-0.25 * ((self.frequencies - centre) / width) ** 2)

    def hiss(self, count: int, wander: float) -> Array:
        """Muscle noise, which grows up to 30 Hz and is flat above."""
        return self.noise(count, np.clip(self.frequencies / 30, 0, 1), wander)

    def pulses(self, count: int, chance: float, width: float) -> Array:
        """(epochs, count, times): in a share `chance` of the epochs, a bump at a random time."""
        shape = (len(self.X), count, 1)
        centres = self.rng.uniform(0, self.times[-1], shape)
        sizes = (self.rng.random(shape) < chance) * self.rng.lognormal(0, 0.4, shape)
        return sizes * np.exp(-0.5 * ((self.times - centres) / width) ** 2)

    def envelope(self, latency: float, length: float, ramp: float) -> Array:
        """(epochs, 1, times): 1 during a response, whose start varies by a tenth of a second."""
        start = latency + 0.1 * self.rng.standard_normal((len(self.X), 1, 1))
        inside = np.minimum(self.times - start, start + length - self.times)
        return np.clip(inside / ramp + 0.5, 0, 1)

    def add(self, patterns: Array, sources: Array) -> None:
        self.X += patterns.T @ sources


def add_rhythms(session: Session, truth: Truth, y: Array) -> None:
    count = len(truth.patterns)
    envelope = session.envelope(truth.latency, truth.length, 0.3)
    # Every area also answers the other classes a little.
    share = np.where(y[:, np.newaxis] == _ANSWERS[:count], 1.0, 0.2)[:, :, np.newaxis]
    effort = session.rng.normal(1, 0.25, (len(y), 1, 1))
    remaining = 1 - np.clip(truth.depth * effort * share, 0, 0.95) * envelope
    for name, centre, width, size in (("mu", truth.mu, 0.8, 1.0), ("beta", truth.beta, 2.0, 0.6)):
        rhythm = truth.strength * size * session.noise(count, session.peak(centre, width), 0.15)
        reacts = truth.rhythm in (name, "both")
        session.add(truth.patterns, rhythm * remaining if reacts else rhythm)


def add_background(session: Session, sensors: Array, mu: float, head: Any) -> None:
    count = _BACKGROUND_DIPOLES
    polar, around = np.arccos(head.uniform(-0.1, 1, count)), head.uniform(0, 2 * np.pi, count)
    places = (polar / (np.pi / 2) * [np.cos(around), np.sin(around)]).T
    mixing = fields(sensors, places, head.uniform(0.4, 0.72, count), 0.7, head)
    mixing *= head.lognormal(0, 0.4, (count, 1))
    mixing /= np.sqrt((mixing**2).sum(axis=0).mean())
    pink = np.maximum(session.frequencies, 1) ** -head.uniform(0.5, 0.75)
    pink[0] = 0
    session.add(mixing, session.noise(count, pink, 0.25))
    behind = head.normal([[-0.25, -0.65], [0.25, -0.65], [0, -0.45]], 0.06)
    alpha = session.noise(3, session.peak(mu - head.uniform(0, 1.5), 0.8), 0.45)
    session.add(head.uniform(0.6, 1.8) * fields(sensors, behind, 0.5, 0.4, head), alpha)
    session.X += 0.12 * session.noise(len(sensors), np.ones_like(pink), 0.1)


def _on_rim(sensors: Array, degrees: Any, head: Any) -> Array:
    """The fields of muscles, at angles that count from the right ear towards the nose."""
    around = np.deg2rad(degrees) + head.normal(0, 0.1, len(degrees))
    return fields(sensors, np.column_stack([np.cos(around), np.sin(around)]), 0.8, 0.5, head)


def add_artifacts(session: Session, sensors: Array, level: float, head: Any) -> None:
    eyes = fields(sensors, np.array([0.0, 1.05]), 0.7, 0.0, head)
    session.add(25 * level * eyes, session.pulses(1, 0.4, 0.07))
    muscles = _on_rim(sensors, [0, 180, 25, 155, 60, 120, -65, -115], head)
    session.add(level * muscles, session.hiss(8, 0.5) * (1 + 8 * session.pulses(8, 0.15, 0.3)))
    session.X += 6 * level * session.pulses(len(sensors), 0.005, 0.02)


def add_glances(session: Session, sensors: Array, y: Array, level: float, head: Any) -> None:
    """The eyes turn where the cue points. The side that they turn to becomes positive."""
    left, right, above = fields(
        sensors, np.array([[-0.75, 0.75], [0.75, 0.75], [0, 1.05]]), 0.7, 0.0, head
    )
    glance = session.envelope(head.uniform(0.4, 0.9), head.uniform(0.6, 1.2), 0.05)
    # A turn to one side and a turn to the other differ in sign, which power does not show, and so
    # the side that the eyes turn to also gets the larger share.
    towards = {0: left - 0.3 * right, 1: right - 0.3 * left, 2: -0.5 * above, 3: above}
    patterns = np.array([towards[label] for label in y])[:, :, np.newaxis]
    session.X += 15 * level * patterns * glance * session.rng.lognormal(0, 0.3, (len(y), 1, 1))


def add_tension(session: Session, sensors: Array, y: Array, level: float, head: Any) -> None:
    """A muscle tightens with each class: the left temple, the right, the neck, the forehead."""
    muscles = _on_rim(sensors, [170, 10, -90, 90], head)
    tight = (y[:, np.newaxis] == np.arange(4))[:, :, np.newaxis] * session.envelope(0.4, 60, 0.3)
    session.add(6 * level * muscles, session.hiss(4, 0.3) * tight)

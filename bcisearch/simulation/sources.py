"""What is mixed into a simulated session: rhythms, background, artifacts and confounds.

Amplitudes are in units of the usual background. `head` is the random stream that decides a
subject's anatomy, and so gives the same numbers in every session. `Session.rng` decides the
signals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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
        """The frequency bands, in Hz, of the rhythms that react."""
        both = {"mu": (self.mu - 2, self.mu + 2), "beta": (self.beta - 4, self.beta + 4)}
        return [band for name, band in both.items() if self.rhythm in (name, "both")]


@dataclass(frozen=True)
class SlowGains:
    """How the sources' amplitudes change within a session, and from the first session."""

    drift: float
    shift: float
    rng: np.random.Generator

    def logarithms(self, n_epochs: int, count: int) -> Array:
        """The log gains, (epochs, count, 1): the session's level, and a random walk around it."""
        walk = self.rng.standard_normal((n_epochs, count, 1)).cumsum(axis=0)
        walk = (walk - walk.mean(axis=0)) * np.sqrt(6 / n_epochs)  # of unit variance, on average
        level = self.rng.standard_normal((count, 1))
        return 0.25 * (self.drift * walk + self.shift * level)


class Session:
    """One session's epochs `X`, to which sources are added, and the waveforms for those sources."""

    def __init__(
        self, shape: tuple[int, int, int], sfreq: float, rng: np.random.Generator, slow: SlowGains
    ) -> None:
        self.X = np.zeros(shape)
        self.rng = rng
        self.slow = slow
        self.times = np.arange(shape[2]) / sfreq
        self.frequencies = np.fft.rfftfreq(shape[2], 1 / sfreq)

    def noise(self, count: int, spectrum: Array, wander: float) -> Array:
        """Gaussian noise with this amplitude spectrum, (epochs, count, times).

        It has unit variance, times a gain whose logarithm varies by `wander` between epochs.
        """
        n_epochs, _, n_times = self.X.shape
        real_and_imaginary = self.rng.standard_normal((n_epochs, count, len(spectrum), 2))
        coefficients = real_and_imaginary.view(complex)[..., 0]
        # The tiny term is for a peak far above the Nyquist frequency, whose spectrum is all zeros.
        to_unit_variance = n_times / (2 * np.linalg.norm(spectrum) + 1e-300)
        coefficients *= spectrum * to_unit_variance
        log_gain = wander * self.rng.standard_normal((n_epochs, count, 1))
        log_gain += self.slow.logarithms(n_epochs, count)
        signals = np.fft.irfft(coefficients, n_times)
        signals *= np.exp(log_gain)
        return signals

    def peak(self, centre: float, width: float) -> Array:
        """The amplitude spectrum whose power is a Gaussian of this centre and deviation in Hz."""
        return np.exp(-0.25 * ((self.frequencies - centre) / width) ** 2)

    def hiss(self, count: int, wander: float) -> Array:
        """Muscle noise, which grows up to 30 Hz and is flat above."""
        return self.noise(count, np.clip(self.frequencies / 30, 0, 1), wander)

    def pulses(self, count: int, chance: float, width: float) -> Array:
        """A bump at a random time in a share `chance` of the epochs, (epochs, count, times)."""
        shape = (len(self.X), count, 1)
        centres = self.rng.uniform(0, self.times[-1], shape)
        happens = (self.rng.random(shape) < chance)[..., 0]
        sizes = self.rng.lognormal(0, 0.4, shape)
        pulses = np.zeros((len(self.X), count, len(self.times)))
        distances = (self.times - centres[happens]) / width
        pulses[happens] = sizes[happens] * np.exp(-0.5 * distances**2)
        return pulses

    def envelope(self, latency: float, length: float, ramp: float) -> Array:
        """1 during a response and 0 outside it, (epochs, 1, times). Its start varies by 0.1 s."""
        start = latency + 0.1 * self.rng.standard_normal((len(self.X), 1, 1))
        seconds_inside = np.minimum(self.times - start, start + length - self.times)
        return np.clip(seconds_inside / ramp + 0.5, 0, 1)

    def add(self, patterns: Array, sources: Array) -> None:
        """Mix sources (epochs, count, times) into `X` by their patterns (count, channels)."""
        self.X += patterns.T @ sources


def add_rhythms(session: Session, truth: Truth, y: Array) -> None:
    """Add each motor area's mu and beta rhythms, which weaken when its limb is imagined."""
    count = len(truth.patterns)
    envelope = session.envelope(truth.latency, truth.length, 0.3)
    # Every area also answers the other classes a little.
    is_own_class = y[:, np.newaxis] == _ANSWERS[:count]
    share = np.where(is_own_class, 1.0, 0.2)[:, :, np.newaxis]
    effort = session.rng.normal(1, 0.25, (len(y), 1, 1))
    remaining = 1 - np.clip(truth.depth * effort * share, 0, 0.95) * envelope
    for name, centre, width, size in (("mu", truth.mu, 0.8, 1.0), ("beta", truth.beta, 2.0, 0.6)):
        rhythm = truth.strength * size * session.noise(count, session.peak(centre, width), 0.15)
        if truth.rhythm in (name, "both"):
            rhythm *= remaining
        session.add(truth.patterns, rhythm)


def add_background(
    session: Session, sensors: Array, mu: float, level: float, head: np.random.Generator
) -> None:
    """Add 1/f noise from dipoles all over the brain, and occipital alpha a little below `mu`."""
    count = _BACKGROUND_DIPOLES
    polar = np.arccos(head.uniform(-0.1, 1, count))
    around = head.uniform(0, 2 * np.pi, count)
    places = (polar / (np.pi / 2) * [np.cos(around), np.sin(around)]).T
    radii = head.uniform(0.4, 0.72, count)
    mixing = fields(sensors, places, radii, 0.7, head)
    mixing *= head.lognormal(0, 0.4, (count, 1))
    mixing /= np.sqrt((mixing**2).sum(axis=0).mean())  # the mean channel has unit variance
    pink = np.maximum(session.frequencies, 1) ** -head.uniform(0.5, 0.75)
    pink[0] = 0
    session.add(level * mixing, session.noise(count, pink, 0.25))

    occipital = head.normal([[-0.25, -0.65], [0.25, -0.65], [0, -0.45]], 0.06)
    alpha_peak = mu - head.uniform(0, 1.5)
    alpha_size = level * head.uniform(0.6, 1.8)
    alpha = session.noise(3, session.peak(alpha_peak, 0.8), 0.45)
    session.add(alpha_size * fields(sensors, occipital, 0.5, 0.4, head), alpha)


def add_sensor_noise(session: Session, level: float) -> None:
    """Add white noise that is independent between the channels."""
    white = np.ones_like(session.frequencies)
    session.X += 0.12 * level * session.noise(session.X.shape[1], white, 0.1)


def _muscle_fields(sensors: Array, degrees: Sequence[float], head: np.random.Generator) -> Array:
    """The fields of muscles on the rim, at angles from the right ear towards the nose."""
    around = np.deg2rad(degrees) + head.normal(0, 0.1, len(degrees))
    places = np.column_stack([np.cos(around), np.sin(around)])
    return fields(sensors, places, 0.8, 0.5, head)


def add_artifacts(
    session: Session, sensors: Array, level: float, head: np.random.Generator
) -> None:
    """Add blinks, muscle bursts and electrode pops, none of which depends on the class."""
    eyes = fields(sensors, np.array([0.0, 1.05]), 0.7, 0.0, head)
    blinks = session.pulses(1, 0.4, 0.07)
    session.add(25 * level * eyes, blinks)

    muscles = _muscle_fields(sensors, [0, 180, 25, 155, 60, 120, -65, -115], head)
    tone = session.hiss(8, 0.5)
    bursts = session.pulses(8, 0.15, 0.3)
    session.add(level * muscles, tone * (1 + 8 * bursts))

    pops = session.pulses(len(sensors), 0.005, 0.02)
    session.X += 6 * level * pops


def add_glances(
    session: Session, sensors: Array, y: Array, level: float, head: np.random.Generator
) -> None:
    """Add a turn of the eyes to where the cue points. That side of the head becomes positive."""
    places = np.array([[-0.75, 0.75], [0.75, 0.75], [0, 1.05]])
    left, right, above = fields(sensors, places, 0.7, 0.0, head)
    glance = session.envelope(head.uniform(0.4, 0.9), head.uniform(0.6, 1.2), 0.05)
    # A turn to one side and a turn to the other differ in sign, which power does not show, and so
    # the side that the eyes turn to also gets the larger share.
    by_class = np.array([left - 0.3 * right, right - 0.3 * left, -0.5 * above, above])
    patterns = by_class[y, :, np.newaxis]
    sizes = session.rng.lognormal(0, 0.3, (len(y), 1, 1))
    session.X += 15 * level * patterns * glance * sizes


def add_tension(
    session: Session, sensors: Array, y: Array, level: float, head: np.random.Generator
) -> None:
    """Add a muscle that tightens with each class: left temple, right temple, neck, forehead."""
    muscles = _muscle_fields(sensors, [170, 10, -90, 90], head)
    is_tight = (y[:, np.newaxis] == np.arange(4))[:, :, np.newaxis]
    tension = np.where(is_tight, session.envelope(0.4, 60, 0.3), 0.0)
    session.add(6 * level * muscles, session.hiss(4, 0.3) * tension)

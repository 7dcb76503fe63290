"""One simulated subject's motor imagery, with a known truth.

Current dipoles inside a spherical head are mixed onto 10-05 positions. Each limb's area carries a
mu and a beta rhythm, which weaken when that limb is imagined. Around them are occipital alpha, a
1/f background from many dipoles, sensor noise, blinks, muscle bursts and electrode pops.

Tests and benchmarks rest on the output for a given seed. So the order of the random draws is
fixed, and a new source draws from a stream of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array
from bcisearch.simulation import sources
from bcisearch.simulation.design import CLASSES, Design
from bcisearch.simulation.head import Cap, cap_of, fields, on_sphere
from bcisearch.simulation.sources import Session, SlowGains, Truth

__all__ = ["Truth", "simulate"]

_MICROVOLT = 1e-6
_BACKGROUND_MICROVOLTS = 10
_CAP_SLIP = 0.025
"""How far the cap sits from where it sat in the first session: about 4 mm."""
_PAUSE = 2.0
"""The seconds between the end of an epoch and the next cue."""


@dataclass(frozen=True)
class SimulatedSubject:
    """A person to simulate: the seed decides their head, and the rest how they are recorded."""

    name: str
    seed: int
    design: Design
    planted: Mapping[str, Any] = field(default_factory=dict)
    """The fields of the truth that are set, and not drawn."""
    cap: Cap = field(default_factory=Cap)
    background: float = 1.0
    """The amplitude of the 1/f background and of the occipital alpha."""
    sensor_noise: float = 1.0
    """The amplitude of the sensors' white noise, as a multiple of the usual."""

    def truth(self) -> Truth:
        """What is planted in the subject. This makes no signal."""
        _, nominal = cap_of(self.design.channels)
        truth = self._draw_truth(on_sphere(self.cap.places(nominal)), self._head_stream())
        return replace(truth, patterns=truth.patterns * self.cap.gains(len(nominal), day=0))

    def epochs(self) -> EpochSet:
        """The epochs of all the subject's sessions, in volts."""
        design = self.design
        channels, nominal = cap_of(design.channels)
        recorded = [self._record_session(day, nominal) for day in range(design.sessions)]
        file_index = np.arange(design.n_epochs * design.sessions) * design.runs // design.n_epochs
        first_of_file = np.searchsorted(file_index, file_index)
        place_in_file = np.arange(len(file_index)) - first_of_file
        return EpochSet(
            subject=self.name,
            X=np.concatenate([X for X, _ in recorded]),
            y=np.concatenate([y for _, y in recorded]),
            classes=CLASSES[: design.classes],
            sfreq=float(design.sfreq),
            tmin=0.0,
            channels=channels,
            positions=nominal,
            files=design.file_names,
            file_index=file_index,
            onsets=place_in_file * (design.duration + _PAUSE),
            sessions=design.session_names,
            session_index=file_index // design.runs if design.session_names else None,
            timed=True,
        )

    def _head_stream(self) -> np.random.Generator:
        """The random numbers that decide the anatomy. Every call starts them again."""
        return np.random.default_rng([self.seed, 0])

    def _draw_truth(self, sensors: Array, head: np.random.Generator) -> Truth:
        hands = head.normal([[-0.4, -0.03], [0.4, -0.03]], 0.05)
        truth = Truth(
            mu=head.uniform(9, 13),
            beta=head.uniform(17, 26),
            rhythm=str(head.choice(["mu", "beta", "both"], p=[0.4, 0.15, 0.45])),
            latency=head.uniform(0.3, 1.0),
            length=head.uniform(1.5, 4.0),
            depth=head.uniform(0.2, 0.6),
            strength=head.uniform(0.4, 1.0),
            patterns=fields(sensors, hands, head.uniform(0.55, 0.68, 2), 0.25, head),
        )
        # A stream of their own, so that the rest of the head does not depend on the classes.
        rng = np.random.default_rng([self.seed, 0, 1])
        places = rng.normal([[0, -0.03], [-0.58, 0.05], [0.58, 0.05]], 0.03)
        radii = rng.uniform(0.55, 0.68, 3)
        feet, tongue_left, tongue_right = fields(sensors, places, radii, 0.25, rng)
        patterns = np.vstack([truth.patterns, feet, tongue_left + tongue_right])
        truth = replace(truth, patterns=patterns[: self.design.classes])
        return replace(truth, **self.planted)

    def _record_session(self, day: int, nominal: Array) -> tuple[Array, Array]:
        """The signals and the labels of one session, where the first is day 0."""
        design = self.design
        draw = [self.seed, 1 + design.draw]
        rng = np.random.default_rng([*draw, day] if day else draw)
        slow_rng = np.random.default_rng([*draw, day, 1])
        shift = design.shift if day else 0

        # Every session draws the same head again, under a cap that sits a little differently.
        head = self._head_stream()
        slip = shift * slow_rng.normal(0, _CAP_SLIP, 2)
        sensors = on_sphere(self.cap.places(nominal) + slip)
        truth = self._draw_truth(sensors, head)

        y = design.cues(rng)
        shape = (design.n_epochs, len(sensors), round(design.duration * design.sfreq))
        session = Session(shape, design.sfreq, rng, SlowGains(design.drift, shift, slow_rng))
        sources.add_rhythms(session, truth, y)
        sources.add_background(session, sensors, truth.mu, self.background, head)
        sources.add_sensor_noise(session, self.sensor_noise)
        sources.add_artifacts(session, sensors, design.artifacts, head)
        if design.eyes:
            sources.add_glances(session, sensors, y, design.eyes, head)
        if design.muscle:
            sources.add_tension(session, sensors, y, design.muscle, head)

        X = session.X
        X *= _BACKGROUND_MICROVOLTS
        X *= _MICROVOLT * self.cap.gains(len(sensors), day, shift)[:, np.newaxis]
        return X, y


def simulate(
    seed: int = 0,
    *,
    n_epochs: int = 60,
    channels: int | Sequence[str] = 32,
    sfreq: float = 128.0,
    duration: float = 4.0,
    artifacts: float = 1.0,
    draw: int = 0,
    classes: int = 2,
    sessions: int = 1,
    runs: int = 3,
    shift: float = 1.0,
    drift: float = 0.0,
    blocks: int | None = None,
    eyes: float = 0.0,
    muscle: float = 0.0,
    **planted: Any,
) -> tuple[EpochSet, Truth]:
    """One subject's epochs of motor imagery, in volts, and what was planted in them.

    Parameters
    ----------
    seed : int
        Decides the subject.
    n_epochs : int
        Epochs in each session, shared evenly among the classes.
    channels : int or list of str
        So many channels of a cap that grows from C3, Cz and C4 to 118, or these 10-05 names.
    sfreq, duration : float
        The rate in Hz, and the seconds that an epoch lasts from its cue.
    artifacts : float
        The size of the blinks, muscle bursts and electrode pops that ignore the class.
    draw : int
        Another draw gives fresh epochs of the same subject.
    classes : {2, 3, 4}
        The first so many of left, right, feet and tongue.
    sessions, runs : int
        Sessions, named day1, day2 and so on, and files in each.
    shift : float
        How much later sessions differ from the first. At 1 the cap slips by about 4 mm, and each
        source's amplitude changes by about a quarter.
    drift : float
        How much the sources wander within a session. At 1 it is about a quarter of their amplitude.
    blocks : int, optional
        Give each class in so many unbroken blocks a session, and not in random order.
    eyes, muscle : float
        The size of a glance towards the cue, and of muscle tension that follows the class. At 1
        either is plain to a classifier.
    **planted
        Any field of the truth. With `depth=0` the brain does not respond to the class.

    Returns
    -------
    epochs : EpochSet
        With `X` of shape (epochs, channels, times), `y`, `classes`, `sfreq` and `channels`.
    truth : Truth

    Examples
    --------
    >>> from bcisearch import simulate
    >>> epochs, truth = simulate(0, n_epochs=12, channels=6, classes=3, sessions=2, mu=11.0)
    >>> epochs.X.shape, epochs.classes, epochs.sessions
    ((24, 6, 512), ('left', 'right', 'feet'), ('day1', 'day2'))
    """
    design = Design(
        n_epochs=n_epochs,
        channels=channels,
        sfreq=sfreq,
        duration=duration,
        artifacts=artifacts,
        draw=draw,
        classes=classes,
        sessions=sessions,
        runs=runs,
        shift=shift,
        drift=drift,
        blocks=blocks,
        eyes=eyes,
        muscle=muscle,
    )
    subject = SimulatedSubject(f"sim{seed:02d}", seed, design, planted)
    return subject.epochs(), subject.truth()

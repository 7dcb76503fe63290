"""Simulated motor imagery with a known truth.

Current dipoles inside a spherical head are mixed onto 10-05 positions. Each limb's area carries a
mu and a beta rhythm, which weaken when that limb is imagined. Around them are occipital alpha, a
1/f background from many dipoles, sensor noise, blinks, muscle bursts and electrode pops.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.simulation import sources
from bcisearch.simulation.head import cap_of, fields, on_sphere
from bcisearch.simulation.sources import Session, SlowGains, Truth

__all__ = ["Truth", "simulate"]

_CLASSES = ("left", "right", "feet", "tongue")
_MICROVOLT = 1e-6
_CAP_SLIP = 0.025
"""How far the cap sits from where it sat in the first session: about 4 mm."""


def _draw_truth(sensors: Array, classes: int, seed: int, head: np.random.Generator) -> Truth:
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
    rng = np.random.default_rng([seed, 0, 1])
    places = rng.normal([[0, -0.03], [-0.58, 0.05], [0.58, 0.05]], 0.03)
    feet, *tongue = fields(sensors, places, rng.uniform(0.55, 0.68, 3), 0.25, rng)
    return replace(truth, patterns=np.vstack([truth.patterns, feet, sum(tongue)])[:classes])


def _cues(n_epochs: int, classes: int, blocks: int | None, rng: np.random.Generator) -> Array:
    if blocks is None:
        return rng.permutation(np.arange(n_epochs) % classes)
    return np.arange(n_epochs) * (blocks * classes) // n_epochs % classes


def _check_counts(n_epochs: int, classes: int, **counts: int | None) -> None:
    if classes not in (2, 3, 4):
        raise InputError(f"classes must be 2, 3 or 4, not {classes!r}")
    for name, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
            raise InputError(f"{name} must be a whole number from 1 up, not {count!r}")
    if (blocks := counts["blocks"]) and blocks * classes > n_epochs:
        raise InputError(
            f"{n_epochs} epochs cannot fill {blocks} blocks for each of {classes} classes"
        )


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
    _check_counts(n_epochs, classes, sessions=sessions, runs=runs, blocks=blocks)
    names, flat = cap_of(channels)
    shape = (n_epochs, len(names), round(duration * sfreq))
    X, y, truths = [], [], []
    for day in range(sessions):
        # Every session draws the same head again, under a cap that sits a little differently.
        head = np.random.default_rng([seed, 0])
        rng = np.random.default_rng([seed, 1 + draw, day] if day else [seed, 1 + draw])
        slow = SlowGains(
            drift, shift if day else 0, np.random.default_rng([seed, 1 + draw, day, 1])
        )
        sensors = on_sphere(flat + slow.shift * slow.rng.normal(0, _CAP_SLIP, 2))
        truth = replace(_draw_truth(sensors, classes, seed, head), **planted)
        cues = _cues(n_epochs, classes, blocks, rng)
        session = Session(shape, sfreq, rng, slow)
        sources.add_rhythms(session, truth, cues)
        sources.add_background(session, sensors, truth.mu, head)
        sources.add_artifacts(session, sensors, artifacts, head)
        if eyes:
            sources.add_glances(session, sensors, cues, eyes, head)
        if muscle:
            sources.add_tension(session, sensors, cues, muscle, head)
        X.append(session.X * 10 * _MICROVOLT)
        y.append(cues)
        truths.append(truth)
    days = tuple(f"day{day + 1}" for day in range(sessions)) if sessions > 1 else ()
    folders = [f"{day}/" for day in days] or [""]
    run = np.arange(n_epochs * sessions) * runs // n_epochs
    epochs = EpochSet(
        subject=f"sim{seed:02d}",
        X=np.concatenate(X),
        y=np.concatenate(y),
        classes=_CLASSES[:classes],
        sfreq=float(sfreq),
        tmin=0.0,
        channels=names,
        positions=flat,
        files=tuple(f"{folder}run{number + 1}" for folder in folders for number in range(runs)),
        file_index=run,
        onsets=(np.arange(len(run)) - np.searchsorted(run, run)) * (duration + 2.0),
        sessions=days,
        session_index=run // runs if days else None,
        timed=True,
    )
    return epochs, truths[0]

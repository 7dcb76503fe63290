"""A simulated cohort: people who do the same task, and differ as people and their recordings do."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.simulation.design import Design, check_count
from bcisearch.simulation.head import Cap, cap_of
from bcisearch.simulation.sources import Truth
from bcisearch.simulation.subject import SimulatedSubject

_SHARE_OF_NON_RESPONDERS = 0.2
_MOST_DEPTH_OF_A_NON_RESPONDER = 0.05


class Cohort(Mapping[str, EpochSet]):
    """Each member's epochs by name. They are made at every look-up, and never kept."""

    def __init__(self, members: Sequence[SimulatedSubject]) -> None:
        self._members = {member.name: member for member in members}

    def __getitem__(self, name: str) -> EpochSet:
        return self._members[name].epochs()

    def __contains__(self, name: object) -> bool:
        # Mapping's own would simulate the member to find out.
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"<simulated cohort of {len(self)}>"

    def truth(self, name: str) -> Truth:
        """What is planted in one member."""
        return self._members[name].truth()


def simulate_cohort(
    size: int, seed: int = 0, *, sessions: int | Sequence[int] = 1, **options: Any
) -> Cohort:
    """Simulated people who share a task and channel names, as a mapping from names to epochs.

    They differ in anatomy, rhythms, the depth of their response (one in five has next to none),
    the place and the gains of their electrodes, their noise, and how much their sessions differ.
    A member's epochs are made when they are looked up, so a large cohort takes no memory.

    Parameters
    ----------
    size : int
        The number of members, named sim000, sim001 and so on. A member does not depend on it.
    seed : int
        Decides the people.
    sessions : int or list of int
        Every member's number of sessions, or numbers that the members take in turn.
    **options
        Any other argument of `simulate`, for all members. `depth=0` gives a cohort of noise.

    Returns
    -------
    cohort : Mapping
        It can be the `data` of `run`. `cohort.truth(name)` is what was planted in a member.

    Examples
    --------
    >>> from bcisearch import simulate_cohort
    >>> cohort = simulate_cohort(100, n_epochs=10, channels=6, sessions=[1, 2])
    >>> len(cohort), cohort["sim000"].X.shape, cohort["sim001"].sessions
    (100, (10, 6, 512), ('day1', 'day2'))
    """
    check_count("size", size)
    check_count("seed", seed, least=0)
    session_counts = list(sessions) if isinstance(sessions, Sequence) else [sessions]
    if not session_counts:
        raise InputError("sessions must be a number or a list of numbers, not an empty list")
    design, planted = _design_and_planted(options)
    designs = [replace(design, sessions=count) for count in session_counts]
    members = []
    for number in range(size):
        rng = np.random.default_rng([seed, number])
        own_design = designs[number % len(designs)]
        members.append(_draw_member(f"sim{number:03d}", own_design, planted, rng))
    return Cohort(members)


def _design_and_planted(options: Mapping[str, Any]) -> tuple[Design, dict[str, Any]]:
    """The options sorted into a design and fields of the truth, and checked before any look-up."""
    of_design = [field.name for field in fields(Design)]
    of_truth = [field.name for field in fields(Truth)]
    for name in options:
        if name not in of_design + of_truth:
            allowed = ", ".join(of_design + of_truth)
            raise InputError(f"simulate_cohort has no option {name!r}. It has {allowed}")
    design = Design(**{name: options[name] for name in of_design if name in options})
    cap_of(design.channels)  # refuses unknown channels
    planted = {name: options[name] for name in of_truth if name in options}
    return design, planted


def _draw_member(
    name: str, design: Design, planted: Mapping[str, Any], rng: np.random.Generator
) -> SimulatedSubject:
    """One person. Their seed decides their anatomy and rhythms, as it does for `simulate`."""

    def factor(typical: float) -> float:
        """A random factor around 1, which is `typical` at one standard deviation."""
        return rng.lognormal(0, np.log(typical))

    seed = int(rng.integers(2**32))
    cap = Cap(
        offset=(rng.normal(0, 0.04), rng.normal(0, 0.04)),
        turn=rng.normal(0, np.deg2rad(3)),
        stretch=factor(1.04),
        scatter=0.013,
        gain=factor(1.5),
        gain_scatter=np.log(1.15),
        seed=int(rng.integers(2**32)),
    )
    design = replace(
        design, artifacts=design.artifacts * factor(1.5), shift=design.shift * factor(1.5)
    )
    background = factor(1.2)
    sensor_noise = factor(1.5)
    if rng.random() < _SHARE_OF_NON_RESPONDERS:
        # A depth that the caller has set wins.
        planted = {"depth": rng.uniform(0, _MOST_DEPTH_OF_A_NON_RESPONDER), **planted}
    return SimulatedSubject(name, seed, design, planted, cap, background, sensor_noise)

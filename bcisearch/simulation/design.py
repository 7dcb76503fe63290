"""The design of a simulated experiment: its cues, sessions and files, and the flaws in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array

CLASSES = ("left", "right", "feet", "tongue")


def check_count(name: str, count: object, least: int = 1) -> None:
    """Raise an InputError that names the argument, unless it is a whole number from `least` up."""
    if not isinstance(count, int | np.integer) or count < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {count!r}")


@dataclass(frozen=True)
class Design:
    """How a subject is recorded. The fields are arguments of `simulate`, which describes them."""

    n_epochs: int = 60
    channels: int | Sequence[str] = 32
    sfreq: float = 128.0
    duration: float = 4.0
    artifacts: float = 1.0
    draw: int = 0
    classes: int = 2
    sessions: int = 1
    runs: int = 3
    shift: float = 1.0
    drift: float = 0.0
    blocks: int | None = None
    eyes: float = 0.0
    muscle: float = 0.0

    def __post_init__(self) -> None:
        if self.classes not in (2, 3, 4):
            raise InputError(f"classes must be 2, 3 or 4, not {self.classes!r}")
        check_count("n_epochs", self.n_epochs)
        check_count("sessions", self.sessions)
        check_count("runs", self.runs)
        if self.blocks is None:
            return
        check_count("blocks", self.blocks)
        if self.blocks * self.classes > self.n_epochs:
            raise InputError(
                f"{self.n_epochs} epochs cannot fill {self.blocks} blocks for each of "
                f"{self.classes} classes"
            )

    @property
    def session_names(self) -> tuple[str, ...]:
        """day1, day2 and so on. A lone session has no name."""
        if self.sessions == 1:
            return ()
        return tuple(f"day{day + 1}" for day in range(self.sessions))

    @property
    def file_names(self) -> tuple[str, ...]:
        """A name for each run of each session, in the order of recording."""
        runs = [f"run{run + 1}" for run in range(self.runs)]
        if not self.session_names:
            return tuple(runs)
        names: list[str] = []
        for session in self.session_names:
            names.extend(f"{session}/{run}" for run in runs)
        return tuple(names)

    def cues(self, rng: np.random.Generator) -> Array:
        """The class of each epoch of a session: in random order, or in blocks that take turns."""
        epochs = np.arange(self.n_epochs)
        if self.blocks is None:
            return rng.permutation(epochs % self.classes)
        block = epochs * (self.blocks * self.classes) // self.n_epochs
        return block % self.classes

"""How the cache decides that two trials' stages are the same.

A stage's functions get only the parameters that they name as keyword-only arguments. So its output
is decided by its input, by the stage itself, and by the values of those parameters. A `StageKey`
holds just these three, with the key of the stage before it standing for the input. Two trials
therefore share all their stages up to the first that reads a parameter in which they differ:

    stage         reads     {band: mu, t1: 0.5}   {band: mu, t1: 1}
    band_pass     band      computed              the same key: found
    crop          t1, t2    computed              another value: computed
    covariances             computed              another input: computed

The other keys add whose epochs went in: which person's, or which inner folds'. None names the study
or the subject, as the cache forgets what belongs to those when the next one begins.
"""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bcisearch.methods.base import Family
from bcisearch.methods.borrowing import BORROW, lender_settings
from bcisearch.methods.stages import Settings, Stage, State, count_per_epoch, parameters_of


class StageKey(NamedTuple):
    """All that decides what a stage makes of given epochs. A tuple, since it is hashed often."""

    source: "StageKey | None"
    """The key of the stage before it; None for the first."""
    stage: Stage
    """Compared by identity: a family that builds a new `Stage` for each trial shares nothing."""
    values: tuple[Any, ...]
    """Of the parameters that it reads."""


class Chain:
    """One trial's stages, each with its settings and its key.

    `ceilings` has the largest searched value of each number. A stage whose result at a large value
    holds those at all smaller ones (`Stage.up_to`) runs at the ceiling, so that trials share it.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        settings: Settings,
        ceilings: Settings,
        lenders: "Chain | None" = None,
    ) -> None:
        if lenders is None and BORROW in stages:
            raise ValueError("a chain that borrows needs its lenders' chain")
        self.stages = stages
        self.lenders = lenders
        """If the trial borrows: the chain whose per-epoch stages the lenders go through."""
        self.settings: list[Settings] = []
        self.keys: list[StageKey] = []
        key = None
        for stage in stages:
            # Each key holds the one before it, so a change upstream changes all keys after it.
            raised = {name: ceilings[name] for name in stage.up_to if name in ceilings}
            own_settings = {**settings, **raised} if raised else settings
            values = [own_settings[name] for name in parameters_of(stage)]
            key = StageKey(key, stage, tuple(values))
            self.settings.append(own_settings)
            self.keys.append(key)
        self.n_per_epoch = stages.index(BORROW) if lenders else count_per_epoch(stages)
        """The number of stages that each person's epochs go through alone, before the folds."""

    @classmethod
    def of(cls, family: type[Family], settings: Settings, ceilings: Settings) -> "Chain":
        """A family's chain for these settings."""
        lenders = None
        if settings.get("borrow"):
            lenders = cls.of(family, lender_settings(settings), ceilings)
        return cls(family.stages(settings), settings, ceilings, lenders)

    @property
    def per_epoch_key(self) -> StageKey | None:
        """The key of the last per-epoch stage, if there is any."""
        return self.keys[self.n_per_epoch].source


@dataclass(frozen=True, slots=True)
class PersonKey:
    """A per-epoch stage's output for all of one person's epochs."""

    person: Hashable
    stage: StageKey | None


@dataclass(frozen=True, slots=True)
class TrainingKey:
    """A per-epoch stage's output for the study's training epochs, and perhaps the lenders'."""

    stage: StageKey | None
    with_lenders: bool


@dataclass(frozen=True, slots=True)
class OutputsKey:
    """A later stage's outputs in all the inner folds of one rung of the pruner."""

    rung: int
    stage: StageKey


@dataclass(frozen=True, slots=True)
class StateKey:
    """What a stage learned in one inner fold."""

    rung: int
    fold: int
    stage: StageKey


@dataclass(frozen=True, slots=True)
class SummaryKey:
    """A stage's summary of one inner fold. `stage` has only the values that `summarise` reads."""

    rung: int
    fold: int
    stage: StageKey


@dataclass(frozen=True, slots=True)
class AppliedKey:
    """A stage's output, named by what it learned and not by the parameters that led there.

    `stage` has only the values that `apply` reads.
    """

    stage: StageKey
    state_digest: bytes


def digest_of(state: State) -> bytes:
    """A hash of a state's content."""
    digest = hashlib.sha256()
    for name, values in state.items():
        digest.update(f"{name}{values.dtype}{values.shape}".encode() + values.tobytes())
    return digest.digest()

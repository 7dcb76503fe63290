"""What workers report and the store keeps. Everything here is plain JSON."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Decision = float | list[float]
"""Of two classes one score, positive for the second. Of more, a score for each."""

HELD_OUT = "held_out"
"""The name under which a final study's `HeldOut` is stored, beside its models' stages."""


@dataclass(frozen=True)
class Trial:
    """One configuration, evaluated on a study's inner folds."""

    params: dict[str, Any]
    """The searched parameters, under their spec keys."""
    score: float | None = None
    """The mean of the search's metric over the inner folds; None if the trial failed."""
    auc: float | None = None
    n_features: float | None = None
    seconds: float = 0.0
    error: str | None = None
    pruned: bool = False
    """Dropped after some inner folds, and so without a score."""
    margin: float | None = None
    """The mean share of its vote that went to the true class; where an ensemble or rule asks."""
    scale: float | None = None
    """What its scores are divided by before it votes."""
    rungs: list[float] | None = None
    """Under a pruner: its score so far, each time that the pruner looked."""
    folds: int | None = None
    """The inner folds behind its score, if it was left without a rival before it had run all."""


@dataclass(frozen=True)
class MemberRecord:
    """One of a study's best trials, refitted, which the study offers to its fold's ensemble."""

    number: int
    """The trial's number in its study."""
    params: dict[str, Any]
    """Its searched and fixed parameters."""
    margin: float
    """Its margin on the inner folds, which decides its weight."""
    scale: float
    """What its scores are divided by before it votes."""
    decisions: list[Decision] | None
    """On the outer-test epochs; None if it failed on them."""


@dataclass(frozen=True)
class StudyResult:
    """A finished study. `repeat` and `fold` are None in the final one, which has no test epochs."""

    id: str
    log: str
    """The name of the log that holds its trials. Studies that differ only in sampler, budget or
    selection rule share one."""
    subject: str
    method: str
    repeat: int | None
    fold: int | None
    n_trials: int
    order: list[int] | None = None
    """Its trials' places in the log; None if they are the log's first `n_trials`."""
    failures: dict[str, int] = field(default_factory=dict)
    """Failed trials, counted by reason."""
    error: str | None = None
    """Why the study has no model or no test scores."""
    winner: int | None = None
    """The number of the chosen trial."""
    params: dict[str, Any] | None = None
    """The winner's searched and fixed parameters."""
    inner_score: float | None = None
    """The score that the winner was chosen by: its own, or under `smooth` its neighbourhood's,
    under `margin` its margin."""
    top_score: float | None = None
    """The highest score of any trial: what a search without nesting would report."""
    n_features: float | None = None
    test: list[int] = field(default_factory=list)
    """The outer-test epochs' numbers."""
    decisions: list[Decision] = field(default_factory=list)
    metrics: dict[str, float | None] = field(default_factory=dict)
    """On the outer-test epochs; None where a metric is undefined, as AUC is on one class."""
    started: float = 0.0
    finished: float = 0.0
    method_seconds: float = 0.0
    """Processor time spent in the method itself."""
    members: list[MemberRecord] = field(default_factory=list)
    """What it offers an ensemble."""
    repeats: bool | None = None
    """Whether a user's estimator gave the same model when fitted twice. Only a final study asks."""

    def to_json(self) -> dict[str, Any]:
        """The result as the store keeps it."""
        return vars(self) | {"members": [vars(member) for member in self.members]}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "StudyResult":
        """The result that `to_json` stored. Those of the first format have no members."""
        members = [MemberRecord(**member) for member in content.get("members", ())]
        return cls(**{**content, "members": members})


@dataclass(frozen=True)
class Check:
    """One line of checks.csv, without its subject."""

    name: str
    """`order`, `source`, `before_cue` or `permutation`."""
    verdict: str
    """`pass`, `warn` or `skipped`."""
    value: float | None
    detail: str


def member_stage(number: int, stage: str) -> str:
    """The name under which a stage of an ensemble's member is stored beside other models."""
    return f"{number}#{stage}"


def member_states(states: Mapping[str, Any], number: int | None) -> dict[str, Any]:
    """One member's stages, under their own names. With None, those of no member."""
    prefix = "" if number is None else member_stage(number, "")
    own = {}
    for stored_name, state in states.items():
        if stored_name == HELD_OUT or not stored_name.startswith(prefix):
            continue
        stage = stored_name.removeprefix(prefix)
        is_another_members = re.match(r"\d+#", stage)
        if not is_another_members:
            own[stage] = state
    return own


def winning_class(decision: Decision) -> int:
    """The number of the class that a decision predicts."""
    return decision.index(max(decision)) if isinstance(decision, list) else int(decision > 0)


def best_of(results: list[StudyResult]) -> StudyResult:
    """Among one fold's studies: the highest inner score, then the fewest features, then the first.

    Nothing that was measured on test epochs, not even a failure there, takes part.
    """
    scored = [result for result in results if result.inner_score is not None]
    if not scored:
        return results[0]
    return min(scored, key=lambda result: (-(result.inner_score or 0), result.n_features or 0))

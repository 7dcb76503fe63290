"""Fitted models that vote together, and a live session through one model or many."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcisearch.maths import voting
from bcisearch.methods.base import Family
from bcisearch.methods.inputs import as_fitted, probabilities, winning_classes
from bcisearch.methods.stages import Array, Signals, apply_chain, count_per_epoch, parameters_of
from bcisearch.methods.steps.alignment import ALIGNMENTS

Memory = dict[Hashable, dict[str, Any]]
"""What a live session's epochs so far have left behind, for each alignment."""


_EPOCHS_AT_A_TIME = 16


def _decide(
    model: Family, x: Signals, shared: dict[Hashable, Any], memory: Memory | None = None
) -> Array:
    """One model's scores. Its per-epoch stages leave their outputs in `shared` for the next model.

    As in the search, an output's key is its input's key, its stage, and the values that it reads.
    """
    settings, stages = model.settings_, model.stages(model.settings_)
    n_per_epoch = count_per_epoch(stages)
    key: Hashable = None
    for stage in stages[:n_per_epoch]:
        values = [settings[name] for name in parameters_of(stage)]
        key = (key, stage, *values)
        if key not in shared:
            if memory is not None and stage in ALIGNMENTS:
                x = replace(x, memory=memory.setdefault(key, {}))
            shared[key] = stage.run(x, {}, settings)
        x = shared[key]
    return apply_chain(stages[n_per_epoch:], x, model.states_, settings)


@dataclass(frozen=True)
class Member:
    """A model in an ensemble. Its scores over `scale` become a vote, which counts `weight`."""

    model: Family
    weight: float
    scale: float


class Ensemble:
    """A weighted vote of fitted models. It predicts as a fitted family does."""

    name = "ensemble"

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = list(members)
        self.layout_, self.classes_ = members[0].model.layout_, members[0].model.classes_

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self.members)} models>"

    def decision_function(self, X: Any, sessions: Any = None) -> Array:
        """Of two classes the log odds of the votes; of more, the logarithms of their shares."""
        return decisions(self, as_fitted(X, self.layout_, sessions))

    def predict(self, X: Any, sessions: Any = None) -> Array:
        """The class of each epoch."""
        return self.classes_[winning_classes(self.decision_function(X, sessions))]

    def predict_proba(self, X: Any, sessions: Any = None) -> Array:
        """(epochs, classes): each class's share of the votes."""
        return probabilities(self.decision_function(X, sessions))


def decisions(model: Family | Ensemble, x: Signals, memory: Memory | None = None) -> Array:
    """A model's scores. With a `memory`, the epochs continue its session, and are added to it."""
    if not isinstance(model, Ensemble):
        return _decide(model, x, {}, memory)
    sessions = x.sessions or [np.arange(len(x.data))]
    scores = []
    for rows in sessions:
        session_so_far = {} if memory is None else memory
        # Filtered copies of a long recording would be large, so epochs go through a few at a time.
        for chunk in np.array_split(rows, math.ceil(len(rows) / _EPOCHS_AT_A_TIME)):
            scores.append(_vote(model, x[chunk], session_so_far))
    given_order = np.argsort(np.concatenate(sessions))
    return np.concatenate(scores)[given_order]


def _vote(ensemble: Ensemble, x: Signals, memory: Memory) -> Array:
    """The ensemble's scores for the next epochs of a session."""
    shared: dict[Hashable, Any] = {}
    scores = [_decide(member.model, x, shared, memory) for member in ensemble.members]
    scales = [member.scale for member in ensemble.members]
    weights = [member.weight for member in ensemble.members]
    return voting.tally(scores, scales, weights, len(ensemble.classes_))

"""Fitted models that vote together, and a live session through one model or many."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcisearch.maths import voting
from bcisearch.methods.base import Family
from bcisearch.methods.inputs import as_fitted, probabilities, winning_classes
from bcisearch.methods.stages import Array, Signals, apply_chain, parameters_of
from bcisearch.methods.steps.alignment import ALIGNMENTS

Memory = dict[Hashable, dict[str, Any]]
"""What a live session's epochs so far have left behind, for each alignment."""


def _decide(
    model: Family, x: Signals, shared: dict[Hashable, Any], memory: Memory | None = None
) -> Array:
    """Stages before the first learned one keep their outputs in `shared`, for the next model."""
    settings, stages = model.settings_, model.stages(model.settings_)
    key: Hashable = None
    while stages[0].per_epoch:
        stage = stages.pop(0)
        key = (key, stage, *(settings[name] for name in parameters_of(stage)))
        if key not in shared:
            if memory is not None and stage in ALIGNMENTS:
                x = replace(x, memory=memory.setdefault(key, {}))
            shared[key] = stage.run(x, {}, settings)
        x = shared[key]
    return apply_chain(stages, x, model.states_, settings)


@dataclass(frozen=True)
class Member:
    """`model`'s scores are divided by `scale`, squashed into a vote, and counted with `weight`."""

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
    """With a `memory`, the epochs continue the session that it holds, and are added to it."""
    if not isinstance(model, Ensemble):
        return _decide(model, x, {}, memory)
    members, parts = model.members, []
    # Filtered copies of a long recording would be large, so epochs go through a few at a time.
    for rows in x.sessions or [np.arange(len(x.data))]:
        so_far = {} if memory is None else memory
        for some in np.array_split(rows, -(-len(rows) // 16)):
            shared: dict[Hashable, Any] = {}
            chunk = x[some]
            scores = [_decide(member.model, chunk, shared, so_far) for member in members]
            scales, weights = [m.scale for m in members], [m.weight for m in members]
            parts.append(voting.tally(scores, scales, weights, len(model.classes_)))
    order = np.argsort(np.concatenate(x.sessions)) if x.sessions else slice(None)
    return np.concatenate(parts)[order]

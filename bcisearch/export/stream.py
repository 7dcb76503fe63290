"""A live session: one epoch after another."""

from collections.abc import Callable
from typing import Any

from bcisearch.errors import InputError
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble, Memory, decisions
from bcisearch.methods.inputs import as_fitted, probabilities, winning_classes
from bcisearch.methods.stages import Array


class Stream:
    """One session of an export, made by `Model.stream`.

    A model with `align: running` remembers the epochs that it has been given, so give each once,
    in the order of recording, and take a new stream for a new session.

    Attributes
    ----------
    score, probabilities
        Of the last epoch, as `Model.decision_function` and `Model.predict_proba` give them.
    """

    def __init__(self, estimator: Family | Ensemble, prepare: Callable[[Any], Array]) -> None:
        self._estimator, self._prepare = estimator, prepare
        self._memory: Memory = {}
        self.score: Any = None
        self.probabilities: Any = None

    def predict(self, epoch: Any) -> str:
        """The class name of the session's next epoch, which is (channels, times)."""
        x = as_fitted(self._prepare(epoch), self._estimator.layout_)
        if len(x.data) != 1:
            raise InputError(f"a stream takes one epoch at a time, not {len(x.data)}")
        scores = decisions(self._estimator, x, self._memory)
        self.score, self.probabilities = scores[0], probabilities(scores)[0]
        return str(self._estimator.classes_[winning_classes(scores)[0]])

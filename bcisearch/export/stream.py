"""A live session: one epoch after another."""

import warnings
from typing import Any

from bcisearch.errors import InputError
from bcisearch.export.config import ExportConfig
from bcisearch.export.inputs import batch_from_memory
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble, Memory, decisions
from bcisearch.methods.inputs import as_fitted, winning_classes


class Stream:
    """One session of an export, made by `Model.stream`.

    A model with `align: running` remembers the epochs that it has been given, so give each once,
    in the order of recording, and take a new stream for a new session.

    Attributes
    ----------
    score, probabilities, over_limit
        Of the last epoch, as `Model.decision_function`, `Model.predict_proba` and
        `Model.over_limit` give them.
    """

    def __init__(self, config: ExportConfig, estimator: Family | Ensemble) -> None:
        self._config = config
        self._estimator = estimator
        self._memory: Memory = {}
        self._unit_factor: float | None = None
        self._warned: set[str] = set()
        self.score: Any = None
        self.probabilities: Any = None
        self.over_limit = False

    def predict(self, epoch: Any) -> str:
        """The class name of the session's next epoch, which is (channels, times)."""
        batch = batch_from_memory(self._config, epoch, self._unit_factor)
        if len(batch.X) != 1:
            raise InputError(f"a stream takes one epoch at a time, not {len(batch.X)}")
        for message in batch.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, stacklevel=2)
        signals = as_fitted(batch.X, self._estimator.layout_)
        scores = decisions(self._estimator, signals, self._memory)
        self.score = scores[0]
        self.probabilities = self._config.probabilities(scores)[0]
        self.over_limit = bool(batch.over_limit[0])
        # A sound epoch settles the unit, so that no later artifact passes for another unit.
        is_flat = not batch.X.std(axis=-1).any()
        if not self.over_limit and not is_flat:
            self._unit_factor = batch.unit_factor
        return str(self._estimator.classes_[winning_classes(scores)[0]])

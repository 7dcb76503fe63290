"""Apply an export to new epochs or recordings."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch import data as readers
from bcisearch.data.units import unit_factor
from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.export.building import assemble, unfitted_models
from bcisearch.export.config import ARRAYS, ExportConfig, read_config
from bcisearch.export.stream import Stream
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble
from bcisearch.methods.inputs import probabilities, winning_classes
from bcisearch.methods.stages import Array, State
from bcisearch.search.records import member_states
from bcisearch.spec import DataSpec
from bcisearch.store.files import read_states


@dataclass(frozen=True)
class Predictions:
    """One entry for each cue of a recording."""

    onsets: list[float]
    predicted: list[str]
    scores: list[float]
    """Of two classes, positive for the second. Of more, the predicted class's."""
    labels: list[str | None]
    """The true class, where the recording tells it."""
    notes: list[str]
    """Warnings, such as cues that gave no epoch."""
    probabilities: list[list[float]] = field(default_factory=list)
    """In the order of `Model.classes`."""


class Model:
    """An exported decoder, as `load_model` and `refit` return it.

    Parameters
    ----------
    config
        The content of its config.yaml.
    estimator
        The fitted family; or an ensemble, whose `members` each have a `model` and a `weight`.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> model = bcisearch.load_model(sweep.export("best")[epochs.subject])
    >>> model.predict_proba(epochs.X[:3]).shape
    (3, 2)
    >>> model.stream().predict(epochs.X[0]) in model.classes
    True
    """

    def __init__(self, config: dict[str, Any], estimator: Family | Ensemble) -> None:
        self.config = config
        self.estimator = estimator

    def __repr__(self) -> str:
        return f"<Model {self.estimator.name} of subject {self.config.get('subject')}>"

    @property
    def classes(self) -> list[str]:
        """The class names, in the order of the scores."""
        return list(self.config["classes"])

    @property
    def channels(self) -> list[str]:
        """The channels that the model needs, in its order."""
        return list(self.config["channels"])

    def decision_function(self, X: Any) -> Array:
        """Of two classes a score an epoch, positive for `classes[1]`; else (epochs, classes).

        `X` is MNE Epochs, whose channels are matched by name, or unfiltered epochs as an array
        (epochs, channels, times) or one epoch (channels, times). An array has the training rate
        and window, and either `channels` or all the training channels, in their order.
        A model with `align: running` takes each call's epochs as one session, from its start.
        """
        return self.estimator.decision_function(self._prepared(X))

    def predict(self, X: Any) -> Array:
        """The class names."""
        return np.array(self.classes)[winning_classes(self.decision_function(X))]

    def predict_proba(self, X: Any) -> Array:
        """(epochs, classes). The probabilities are not calibrated."""
        return probabilities(self.decision_function(X))

    def stream(self) -> Stream:
        """Start a session whose epochs come one at a time, as they do in a live decoder."""
        return Stream(self.estimator, self._prepared)

    def predict_file(self, path: str | Path, cues: Sequence[str] = ()) -> Predictions:
        """Cut a recording as the training ones were, and classify each cue.

        `cues` are further event labels that mark a cue without telling its class.
        """
        training = self._typed_config.training
        epochs = readers.load_for_prediction(path, training.data_spec, cues=cues, **self._cut())
        scores = self.estimator.decision_function(epochs.X, epochs.session_of)
        notes = [f"{count} cues left out: {why}" for why, count in epochs.dropped.items()]
        seen = (Path(training.folder or "", name) for name in training.files)
        if Path(path).expanduser().resolve() in seen:
            notes.append(f"the model was trained on {path}, so its accuracy there is too high")
        return Predictions(
            onsets=epochs.onsets.tolist(),
            predicted=[self.classes[code] for code in winning_classes(scores)],
            scores=(scores if scores.ndim == 1 else scores.max(axis=1)).tolist(),
            labels=[None if code < 0 else self.classes[code] for code in epochs.y],
            notes=[*notes, *epochs.notes],
            probabilities=probabilities(scores).tolist(),
        )

    @property
    def _typed_config(self) -> ExportConfig:
        # Not kept: `config` is public and may be edited, and saved models hold nothing else.
        return ExportConfig.from_dict(self.config)

    def _cut(self) -> dict[str, Any]:
        config = self._typed_config
        return {
            "channels": config.channels,
            "classes": config.classes,
            **config.preprocessing.to_dict(),
        }

    def _prepared(self, X: Any) -> Array:
        """With the model's channels, in the unit of its training epochs."""
        if not isinstance(X, np.ndarray | list):
            return readers.from_memory_for_prediction(X, DataSpec(), **self._cut()).X
        X = np.asarray(X, dtype=float)
        X = X[np.newaxis] if X.ndim == 2 else X
        config = self._typed_config
        recorded = config.training.channels
        if X.ndim == 3 and X.shape[1] == len(recorded) and recorded != self.channels:
            X = X[:, pick(recorded, self.channels)]
        if X.ndim == 3 and X.size:
            reference = config.preprocessing.amplitude
            X = X * unit_factor(readers.amplitude(X), reference, "the training epochs")
        return X


def load_model(path: str | Path) -> Model:
    """Open one subject's export. This never imports or runs code that the export names.

    Parameters
    ----------
    path
        The subject's folder in an export, or its config.yaml.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> bcisearch.load_model(sweep.export("best")[epochs.subject]).classes
    ['left', 'right']
    """
    config, folder = read_config(path)
    if config.user_estimators:
        names = ", ".join(repr(name) for name in config.user_estimators.values())
        raise InputError(
            f"{folder} uses the estimator {names}, and so holds a "
            "config but no fitted model. If you trust that code, fit it again: "
            "`bcisearch predict --trust-code`, or `bcisearch.refit(path, trust_code=True)`"
        )
    states = _read_arrays(folder / ARRAYS, config)
    models = unfitted_models(config)
    for number, model in enumerate(models):
        own_states = member_states(states, number if config.is_ensemble else None)
        model.restore(config.layout, list(config.classes), own_states)
    return Model(config.to_dict(), assemble(config, models))


def _read_arrays(path: Path, config: ExportConfig) -> dict[str, State]:
    """The fitted stages in model.npz, once its hash shows that it belongs to the config."""
    if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != config.model_sha256:
        raise InputError(f"{path} is missing, damaged or of another export. Export it again")
    return read_states(path)

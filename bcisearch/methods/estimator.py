"""The family that wraps a user's own scikit-learn classifier of (epochs, channels, times)."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline

from bcisearch.methods.base import Family, family
from bcisearch.methods.inputs import winning_classes
from bcisearch.methods.parameters import Band, BandValue, Kind, Parameter, param
from bcisearch.methods.recipe import unfitted
from bcisearch.methods.stages import Array, Layout, Settings, Signals, Stage, reading, reads
from bcisearch.methods.steps.alignment import with_alignment
from bcisearch.methods.steps.preprocessing import BAND_PASS, CHANNELS, CROP

PREFIX = "params."
"""Begins the keys of the classifier's own parameters, which so cannot clash with ours."""
_OURS = ("estimator", "channels", "band", "t1", "t2", "align")
_NUDGE = 1e-9


class _Anything(Kind):
    def clean(self, value: Any) -> Any:
        return value

    def __str__(self) -> str:
        return "a scikit-learn classifier, or its import path"


def _fit(x: Signals, y: Array, *, estimator: Any, params: Any, random_state: int) -> Any:
    model = unfitted(estimator).set_params(**dict(params))
    unseeded = [
        key
        for key, value in model.get_params().items()
        if key.rpartition("__")[2] == "random_state" and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, random_state))
    return {"model": model.fit(x.data.copy(), y.copy()), "n_classes": y.max() + 1}


def _scores(x: Signals, state: Any) -> Array:
    """Its `decision_function`, or else its log probabilities. Its `predict` has the last word."""
    model, data = state["model"], x.data.copy()
    if type(model) is Pipeline and len(model) > 1:
        model, data = model[-1], model[:-1].transform(data)
    said = np.asarray(model.predict(data), dtype=int)
    if hasattr(model, "decision_function"):
        scores = np.array(model.decision_function(data), dtype=float)
    elif hasattr(model, "predict_proba"):
        scores = np.log(np.maximum(model.predict_proba(data), 1e-300))
    else:
        scores = np.eye(state["n_classes"])[said]
    if scores.shape[1:] == (2,):
        scores = scores[:, 1] - scores[:, 0]
    if scores.shape[1:] != (() if state["n_classes"] == 2 else (state["n_classes"],)):
        raise ValueError(f"the estimator gave scores of shape {scores.shape}, not one a class")
    odd = np.flatnonzero(winning_classes(scores) != said)
    if scores.ndim == 1:
        scores[odd] = np.where(said[odd], _NUDGE, -_NUDGE)
    else:
        scores[odd, said[odd]] = scores[odd].max(axis=1) + _NUDGE
    return scores


def _folds(xs: Sequence[Signals], y: Array, train: Array, **settings: Any) -> list[Array]:
    """Spares each fold the prediction of its own training epochs, which nothing reads."""
    outputs = []
    for x, rows in zip(xs, train, strict=True):
        held_out = _scores(x[~rows], _fit(x[rows], y[rows], **settings))
        outputs.append(np.zeros((len(y), *held_out.shape[1:])))
        outputs[-1][~rows] = held_out
    return outputs


_ESTIMATOR = Stage(
    "estimator", _scores, _fit, fit_folds=reading(reads(_fit), _folds), any_classes=True
)


@family
class Estimator(Family):
    """Any scikit-learn classifier of epochs, after a choice of channels, band and window."""

    name = "estimator"
    cost = 100.0

    estimator: Any = param(None, _Anything(), "the classifier")
    params: Mapping[str, Any] | None = None
    band: BandValue | None = param(None, Band(), "the pass band; null: the epochs are not filtered")

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        known = super().parameters()
        return {name: known[name] for name in _OURS}

    @classmethod
    def from_spec(cls, params: Mapping[str, Any], **arguments: Any) -> Self:
        ours = {key: value for key, value in params.items() if not key.startswith(PREFIX)}
        return super().from_spec(ours, **arguments).set_params(params=dict(_theirs(params)))

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        super().adapt(settings, layout)
        settings["params"] = _theirs(settings)

    @classmethod
    def stages(cls, settings: Settings) -> list[Stage]:
        chain = [CHANNELS, *([BAND_PASS] if settings["band"] else []), CROP, _ESTIMATOR]
        return with_alignment(chain) if settings["align"] == "running" else chain

    def _settings(self, layout: Layout, n_classes: int) -> dict[str, Any]:
        return super()._settings(layout, n_classes) | {"params": tuple((self.params or {}).items())}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _theirs(params: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
    keys = [key for key in params if key.startswith(PREFIX)]
    return tuple((key.removeprefix(PREFIX), _frozen(params[key])) for key in keys)


class Plain(Kind):
    """A value of one of the classifier's own parameters: what JSON can hold."""

    def clean(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(self.clean, value))
        if not (value is None or isinstance(value, int | float | str)) or value != value:
            raise ValueError
        return value

    def __str__(self) -> str:
        return "a number, text, true, false, null or a list of those"

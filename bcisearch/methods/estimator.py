"""The family that wraps a user's own scikit-learn classifier of (epochs, channels, times)."""

import math
from collections.abc import Mapping
from typing import Any, Self

from bcisearch.methods.base import Family, family
from bcisearch.methods.borrowing import with_alignment_and_borrowing
from bcisearch.methods.parameters import Band, BandValue, Choice, Kind, Parameter, param
from bcisearch.methods.recipe import Recipe
from bcisearch.methods.stages import Layout, Settings, Stage
from bcisearch.methods.steps.own_estimator import (
    OWN_ESTIMATOR,
    Params,
    configured,
    weight_arguments,
)
from bcisearch.methods.steps.preprocessing import BAND_PASS, CHANNELS, CROP

PREFIX = "params."
"""Begins the keys of the classifier's own parameters, which so cannot clash with ours."""
DOES_NOT_REPEAT = (
    "gives another model each time it is fitted on the same epochs, although Python's, NumPy's and "
    "torch's generators are seeded. Its scores will change from run to run"
)
_OURS = ("estimator", "channels", "band", "t1", "t2", "align", "borrow", "dtype", "unit")


class _Classifier(Kind):
    """The classifier itself, which is checked when it is built."""

    def clean(self, value: Any) -> Any:
        return value

    def __str__(self) -> str:
        return "a scikit-learn classifier, or its import path"


class Plain(Kind):
    """A value of one of the classifier's own parameters: what JSON can hold, or a packed object."""

    def clean(self, value: Any) -> Any:
        if not (isinstance(value, Recipe) or is_plain(value)):
            raise ValueError
        return _hashable(value)

    def __str__(self) -> str:
        return "a number, text, true, false, null or a list of those"


def is_plain(value: Any) -> bool:
    """Whether JSON can hold the value, as a number, text, truth value, null or list of those."""
    if isinstance(value, list | tuple):
        return all(is_plain(item) for item in value)
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or isinstance(value, int | str)


@family
class Estimator(Family):
    """Any scikit-learn classifier of epochs, after a choice of channels, band and window."""

    name = "estimator"
    cost = 100.0

    estimator: Any = param(None, _Classifier(), "the classifier")
    params: Mapping[str, Any] | None = None
    band: BandValue | None = param(None, Band(), "the pass band; null: the epochs are not filtered")
    dtype: str = param("float64", Choice("float64", "float32"), "the epochs' type of number")
    unit: str = param("recorded", Choice("recorded", "microvolts"), "the epochs' unit")

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        known = super().parameters()
        return {name: known[name] for name in _OURS}

    @classmethod
    def from_spec(cls, params: Mapping[str, Any], **arguments: Any) -> Self:
        ours = {key: value for key, value in params.items() if not key.startswith(PREFIX)}
        model = super().from_spec(ours, **arguments)
        return model.set_params(params=dict(_classifiers_params(params)))

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        super().adapt(settings, layout)
        settings["params"] = _classifiers_params(settings)

    @classmethod
    def stages(cls, settings: Settings) -> list[Stage]:
        chain = [CHANNELS]
        if settings["band"]:
            chain.append(BAND_PASS)
        chain += [CROP, OWN_ESTIMATOR]
        # A stored model names its classifier as text, which must not be imported unasked.
        if settings.get("borrow") and isinstance(settings["estimator"], Recipe):
            weight_arguments(configured(settings["estimator"], settings["params"]))
        return with_alignment_and_borrowing(chain, settings)

    def _settings(self, layout: Layout, n_classes: int) -> dict[str, Any]:
        params = tuple((self.params or {}).items())
        return super()._settings(layout, n_classes) | {"params": params}


def _hashable(value: Any) -> Any:
    """The value with its lists as tuples."""
    if isinstance(value, list | tuple):
        return tuple(_hashable(item) for item in value)
    return value


def _classifiers_params(params: Mapping[str, Any]) -> Params:
    """Those of the parameters that are the classifier's own, without their prefix."""
    pairs = []
    for key, value in params.items():
        if key.startswith(PREFIX):
            pairs.append((key.removeprefix(PREFIX), _hashable(value)))
    return tuple(pairs)

"""The stage that fits and applies a user's own scikit-learn classifier."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from bcisearch.errors import InputError
from bcisearch.maths.weighted import Weights
from bcisearch.methods.inputs import winning_classes
from bcisearch.methods.recipe import Recipe, unfitted
from bcisearch.methods.seeding import call_seeded, seed_from, seeded
from bcisearch.methods.stages import Array, Signals, Stage, reading, reads

Params = tuple[tuple[str, Any], ...]
"""The classifier's own parameters as pairs of name and value, which can be part of a cache key."""

_NUDGE = 1e-9  # the least lead that a score gives the class which `predict` names
_LEAST_PROBABILITY = 1e-300
_LARGEST_SCORE = 1e30  # stands for an infinite one, and can still be squared
_USUAL_MICROVOLTS = 16.0  # so that a spread from 0.5 to 500 is taken to be in microvolts


def configured(estimator: Any, params: Params) -> Any:
    """A fresh classifier with these parameters."""
    values = {}
    for name, value in params:
        values[name] = value.build() if isinstance(value, Recipe) else value
    model = unfitted(estimator)
    model.set_params(**values)
    return model


def weight_arguments(model: Any) -> list[str]:
    """The arguments of `fit` that take the epochs' weights: in a pipeline, each step's that can.

    Raises InputError if the classifier itself takes none, since `borrow` would then mean nothing.
    """
    classifier = model
    while isinstance(classifier, Pipeline):
        classifier = classifier[-1]
    if not has_fit_parameter(classifier, "sample_weight"):
        raise InputError(
            f"`borrow` cannot be used, since {type(classifier).__name__}.fit takes no sample_weight"
        )
    return _sample_weights_of(model)


def _sample_weights_of(model: Any) -> list[str]:
    if not isinstance(model, Pipeline):
        takes_weights = hasattr(model, "fit") and has_fit_parameter(model, "sample_weight")
        return ["sample_weight"] if takes_weights else []
    arguments = []
    for name, step in model.steps:
        arguments += [f"{name}__{argument}" for argument in _sample_weights_of(step)]
    return arguments


def _factor_to_microvolts(data: Array) -> float:
    """The power of 1000 that gives the epochs the size of EEG in microvolts.

    Arrays and many files do not state their unit, so it is told from the amplitude.
    """
    spreads = data.std(axis=2)
    if not spreads.any():
        return 1.0
    typical = np.median(spreads[spreads > 0])
    return 1000.0 ** round(math.log10(_USUAL_MICROVOLTS / typical) / 3)


def _fit(
    x: Signals,
    y: Array,
    weights: Weights = None,
    *,
    estimator: Any,
    params: Params,
    dtype: str,
    unit: str,
    random_state: int,
) -> Any:
    """The fitted classifier, and what is needed to give it other epochs in the same form."""
    factor = _factor_to_microvolts(x.data) if unit == "microvolts" else 1.0
    # Built before seeding, since on a new worker it is this that imports torch.
    template = configured(estimator, params)
    unseeded = {}
    for name, value in template.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            unseeded[name] = random_state
    template.set_params(**unseeded)

    def fitted_copy() -> Any:
        model = clone(template)
        weighing = {} if weights is None else dict.fromkeys(weight_arguments(model), weights.copy())
        # All are copies, which the classifier may change. torch wants its labels as int64.
        model.fit(_converted(x.data, factor, dtype), y.astype(np.int64), **weighing)
        return model

    # The labels tell one fold from another, in any process and on any machine. A fold's trials
    # share the seed, so that they differ by their parameters and not by their luck.
    model = call_seeded(fitted_copy, seed_from(random_state, y.tolist()))
    state = {"model": model, "n_classes": y.max() + 1}
    if unit == "microvolts":
        state["factor"] = np.float64(factor)
    return state


def _converted(data: Array, factor: float, dtype: str) -> Array:
    return np.ascontiguousarray(data * factor, dtype=dtype)


def _scores(x: Signals, state: Any, *, dtype: str, random_state: int) -> Array:
    """The classifier's scores, changed just enough that the class it predicts has the highest."""
    data = _converted(x.data, state.get("factor", 1.0), dtype)
    with seeded(random_state):
        classifier, features = _through_transformers(state["model"], data)
        predicted = np.asarray(classifier.predict(features), dtype=int).reshape(len(data))
        scores = _scores_by_class(classifier, features, predicted, int(state["n_classes"]))

    overruled = np.flatnonzero(winning_classes(scores) != predicted)
    if scores.ndim == 1:
        scores[overruled] = np.where(predicted[overruled], _NUDGE, -_NUDGE)
    else:
        scores[overruled, predicted[overruled]] = scores[overruled].max(axis=1) + _NUDGE
    return scores


def _through_transformers(model: Any, data: Array) -> tuple[Any, Any]:
    """A pipeline's classifier and its input, so that the steps before it run only once."""
    if type(model) is not Pipeline:
        return model, data
    # A slice of the pipeline would ask its last step to prove that it is fitted, which a
    # transformer that learns nothing cannot.
    *transformers, classifier = (step for _, step in model.steps)
    for transformer in transformers:
        if transformer is not None and not isinstance(transformer, str):  # "passthrough"
            data = transformer.transform(data)
    return classifier, data


def _scores_by_class(classifier: Any, features: Any, predicted: Array, n_classes: int) -> Array:
    """Of two classes a score an epoch, and else (epochs, classes).

    They are the `decision_function`, or else the log probabilities, or else the predictions.
    """
    by_pairs = n_classes > 2 and getattr(classifier, "decision_function_shape", None) == "ovo"
    scores = None
    if hasattr(classifier, "decision_function") and not by_pairs:
        decisions = np.array(classifier.decision_function(features), dtype=float)
        scores = _one_a_class(decisions.clip(-_LARGEST_SCORE, _LARGEST_SCORE), n_classes)
    if scores is None and hasattr(classifier, "predict_proba"):
        probabilities = np.array(classifier.predict_proba(features), dtype=float)
        if probabilities.shape[1:] == (n_classes,):
            scores = _one_a_class(np.log(np.maximum(probabilities, _LEAST_PROBABILITY)), n_classes)
    if scores is None:
        return 2.0 * predicted - 1 if n_classes == 2 else np.eye(n_classes)[predicted]
    return scores


def _one_a_class(scores: Array, n_classes: int) -> Array | None:
    """The scores in our shape, or None if they are not one for each class."""
    columns = scores.reshape(len(scores), -1)
    if n_classes == 2 and columns.shape[1] == 1:
        return columns[:, 0]
    if columns.shape[1] != n_classes:
        return None
    return columns[:, 1] - columns[:, 0] if n_classes == 2 else columns


def _fit_folds(xs: Sequence[Signals], y: Array, train: Array, **settings: Any) -> list[Array]:
    """Each fold's scores. Those of its own training epochs, which nothing reads, are left at 0."""
    applying = {name: settings[name] for name in reads(_scores)}
    outputs = []
    for x, is_training in zip(xs, train, strict=True):
        state = _fit(x[is_training], y[is_training], **settings)
        held_out = _scores(x[~is_training], state, **applying)
        scores = np.zeros((len(y), *held_out.shape[1:]))
        scores[~is_training] = held_out
        outputs.append(scores)
    return outputs


OWN_ESTIMATOR = Stage(
    "estimator",
    _scores,
    _fit,
    fit_folds=reading(reads(_fit), _fit_folds),
    any_classes=True,
    weighted=True,
)

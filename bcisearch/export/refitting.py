"""Fit an export again from its config."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch import data as readers
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.export.building import assemble, unfitted_models
from bcisearch.export.config import Decoder, ExportConfig, Preprocessing, Training, read_config
from bcisearch.export.model import Model
from bcisearch.methods import Family
from bcisearch.methods.recipe import IMPORT_PATH, Recipe, make_recipe
from bcisearch.methods.stages import Array
from bcisearch.search.aligning import aligned_sessions
from bcisearch.search.trials import layout_of
from bcisearch.spec import CvSpec, DataSpec


def refit(
    path: str | Path, data: Any = None, *, estimator: Any = None, trust_code: bool = False
) -> Model:
    """Fit an export's model again from its config.yaml alone. An ensemble keeps its weights.

    On other epochs than the sweep's, the model has no estimate and is not calibrated.

    Parameters
    ----------
    path
        The subject's folder in an export, or its config.yaml.
    data
        By default the files that the config names are read. This is the folder that they have
        moved to, or other epochs in any form that `run` takes.
    estimator
        For an export of your own scikit-learn classifier: that classifier; or where an ensemble
        has several, a mapping from the methods' names to them.
    trust_code
        Import the classifier by the path that the config names. This runs its code.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> more, _ = bcisearch.simulate(0, channels=8, draw=1)
    >>> bcisearch.refit(sweep.export("best")[epochs.subject], more).classes
    ['left', 'right']
    """
    config, _ = read_config(path)
    recipes = _recipes(config, estimator, trust_code)
    models = unfitted_models(config)
    epochs = _training_epochs(config, data)
    X = np.take(epochs.X, pick(epochs.channels, config.channels), axis=1)
    for model, decoder in zip(models, config.decoders, strict=True):
        if decoder.method in recipes:
            _use_recipe(model, decoder, recipes[decoder.method])
        _fit(model, X, epochs, config.training.cv_spec)
    if epochs.fingerprint() != config.training.fingerprint:
        config = _for_other_epochs(config, epochs)
    return Model(config.to_dict(), assemble(config, models))


def _training_epochs(config: ExportConfig, data: Any) -> EpochSet:
    """The epochs to fit on: `data` itself, or the config's files in their old or new folder."""
    training = config.training
    spec = DataSpec.model_validate(training.data | {"subjects": None, "classes": config.classes})
    if isinstance(data, EpochSet):
        # These epochs know their classes by name, whatever events they were cut at.
        by_name = {name: (name,) for name in config.classes}
        spec = spec.model_copy(update={"classes": by_name})
    if data is not None and not isinstance(data, str | Path):
        return readers.from_memory(config.subject, data, spec)
    folder = data or training.folder
    if folder is None:
        raise InputError("this model was fitted on epochs in memory: pass them as `data`")
    base = Path(folder).expanduser().resolve()
    files = [base / name for name in training.files]
    return readers.load_subject(config.subject, files, spec, base)


def _recipes(config: ExportConfig, given: Any, trust_code: bool) -> dict[str, Recipe]:
    """By method, how to build each of the user's own estimators.

    Only with `trust_code` is anything imported that the config names.
    """
    named = config.user_estimators
    given_by_method = _by_method(given, list(named))
    recipes = {}
    for method, name in named.items():
        if method in given_by_method:
            recipes[method] = make_recipe(given_by_method[method])
        elif not IMPORT_PATH.fullmatch(name):
            raise InputError(f"{method} was a Python object, {name!r}: pass it as `estimator`")
        elif trust_code:
            folder = config.training.folder
            recipes[method] = make_recipe(name, [Path(folder)] if folder else [])
        else:
            raise InputError(
                f"fitting {method} would import and run {name!r}. Pass trust_code=True if you "
                "trust it, or the classifier itself as `estimator`"
            )
    return recipes


def _by_method(given: Any, methods: list[str]) -> Mapping[str, Any]:
    """`refit`'s argument `estimator`, as a mapping from the methods' names."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return given
    if len(methods) != 1:
        raise InputError(f"this export uses {len(methods)} estimators, of the methods {methods}")
    return {methods[0]: given}


def _use_recipe(model: Family, decoder: Decoder, recipe: Recipe) -> None:
    """Give the model the user's estimator, with a warning if the sweep scored another."""
    model.set_params(estimator=recipe.build())
    if recipe.digest != decoder.estimator_digest:
        warnings.warn(
            f"the estimator of {decoder.method} is not the one that was scored: "
            "its code, settings or libraries differ",
            stacklevel=3,
        )


def _fit(model: Family, X: Array, epochs: EpochSet, cv: CvSpec) -> None:
    """Fit as the sweep's final study did. `X` holds the model's channels of `epochs`."""
    model.set_params(sfreq=epochs.sfreq, tmin=epochs.tmin)
    sessions = aligned_sessions(epochs, cv) if model.align == "running" else ()
    if sessions:
        in_time = np.concatenate(sessions)
        lengths = [len(session) for session in sessions]
        session_of = np.repeat(np.arange(len(sessions)), lengths)
        model.fit(X[in_time], epochs.y[in_time], session_of)
    else:
        model.fit(X, epochs.y)
    model.classes_ = np.array(epochs.classes)


def _for_other_epochs(config: ExportConfig, epochs: EpochSet) -> ExportConfig:
    """The config of a model that was fitted on other epochs than its sweep's."""
    amplitude = readers.amplitude(epochs.X)
    preprocessing = Preprocessing.of(layout_of(epochs), amplitude, epochs.preparation)
    training = Training(channels=list(epochs.channels), data=config.training.data)
    if config.training.aligned_by:
        training = training.model_copy(update={"aligned_by": config.training.aligned_by})
    # What was measured on the old epochs says nothing of this model.
    unmeasured = config.without("calibration", "estimate", "checks", "learned")
    return unmeasured.model_copy(update={"preprocessing": preprocessing, "training": training})

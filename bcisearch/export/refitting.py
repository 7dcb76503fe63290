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
from bcisearch.export import building
from bcisearch.export.config import read_config
from bcisearch.export.model import Model
from bcisearch.methods.recipe import IMPORT_PATH, Recipe, make_recipe
from bcisearch.search.aligning import aligned_sessions
from bcisearch.spec import CvSpec, DataSpec


def _training_epochs(config: Mapping[str, Any], data: Any) -> EpochSet:
    subject, training = config["subject"], config["training"]
    spec = DataSpec.model_validate(
        training["data"] | {"subjects": None, "classes": config["classes"]}
    )
    if isinstance(data, EpochSet):
        spec = spec.model_copy(update={"classes": {name: (name,) for name in config["classes"]}})
    if data is not None and not isinstance(data, str | Path):
        return readers.from_memory(subject, data, spec)
    if data is None and training["folder"] is None:
        raise InputError("this model was fitted on epochs in memory: pass them as `data`")
    base = Path(data or training["folder"]).expanduser().resolve()
    return readers.load_subject(subject, [base / name for name in training["files"]], spec, base)


def _recipes(config: Mapping[str, Any], given: Any, trust_code: bool) -> dict[str, Recipe]:
    """By method. Only with `trust_code` is anything imported that the config names."""
    own, recipes = building.own_code(config), {}
    if given is not None and not isinstance(given, Mapping):
        if len(own) != 1:
            raise InputError(f"this export uses {len(own)} estimators, of the methods {list(own)}")
        given = dict.fromkeys(own, given)
    for method, name in own.items():
        if method in (given or {}):
            recipes[method] = make_recipe(given[method])
        elif not IMPORT_PATH.fullmatch(name):
            raise InputError(f"{method} was a Python object, {name!r}: pass it as `estimator`")
        elif trust_code:
            folder = config["training"].get("folder")
            recipes[method] = make_recipe(name, [Path(folder)] if folder else [])
        else:
            raise InputError(
                f"fitting {method} would import and run {name!r}. Pass trust_code=True if you "
                "trust it, or the classifier itself as `estimator`"
            )
    return recipes


def refit(
    path: str | Path, data: Any = None, *, estimator: Any = None, trust_code: bool = False
) -> Model:
    """Fit an export's model again from its config.yaml alone. An ensemble keeps its weights.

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
    recipes, models = _recipes(config, estimator, trust_code), building.unfitted(config)
    epochs = _training_epochs(config, data)
    X = np.take(epochs.X, pick(epochs.channels, config["channels"]), axis=1)
    groups = aligned_sessions(epochs, CvSpec.model_validate(config["training"].get("cv", {})))
    in_time = np.concatenate(groups) if groups else np.arange(len(X))
    sessions = np.repeat(np.arange(len(groups)), list(map(len, groups))) if groups else None
    for model, entry in zip(models, building.entries(config), strict=True):
        if recipe := recipes.get(entry.get("method", "")):
            model.set_params(estimator=recipe.build())
            if recipe.digest != entry.get("estimator_digest"):
                message = f"the estimator of {entry['method']} is not the one that was scored"
                warnings.warn(f"{message}: its code, settings or libraries differ", stacklevel=2)
        model.set_params(sfreq=epochs.sfreq, tmin=epochs.tmin)
        if model.align == "running":
            model.fit(X[in_time], epochs.y[in_time], sessions)
        else:
            model.fit(X, epochs.y)
        model.classes_ = np.array(epochs.classes)
    if epochs.fingerprint() != config["training"]["fingerprint"]:
        # What was measured on the old epochs says nothing of this model.
        stale = ("estimate", "checks", "learned")
        config = {key: value for key, value in config.items() if key not in stale}
        cut = {"sfreq": epochs.sfreq, "tmin": epochs.tmin, "n_times": epochs.X.shape[2]}
        config["preprocessing"] = cut | {"amplitude": readers.amplitude(epochs.X)}
        config["training"] = {"channels": list(epochs.channels), "data": config["training"]["data"]}
    return Model(config, building.assembled(config, models))

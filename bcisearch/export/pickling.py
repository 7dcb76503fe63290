"""Fit a user's estimators and add them to an export as a pickle, as `export --pickle` asks."""

import hashlib
from collections.abc import Iterable, Sequence
from importlib.metadata import packages_distributions, version
from pathlib import Path
from typing import Any

from bcisearch.errors import InputError
from bcisearch.export.config import CONFIG, PICKLE, Pickled, read_config
from bcisearch.export.refitting import refit
from bcisearch.export.user_code import changed_estimators, estimator_recipes
from bcisearch.methods.ensemble import Ensemble
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.identity import Identity
from bcisearch.methods.recipe import Recipe, pickled_with_code
from bcisearch.store.files import write_bytes


def add_pickle(folder: Path, data: Any, estimator: Any, objects: Sequence[Any]) -> None:
    """Give one subject's export its fitted estimators. One that has none of the user's is left.

    A sweep stores no pickle, so they are fitted again here. That imports and runs what the config
    names, unless `estimator` is given. The arguments are those of `refit`.
    """
    config, _ = read_config(folder)
    if not config.user_estimators:
        return
    recipes = estimator_recipes(config, estimator, trust_code=True)
    # The config's scores and calibration must be those of the model that it comes with.
    for change in changed_estimators(config, recipes):
        raise InputError(f"{change}. Run the sweep again, and then export it")
    refitted = refit(folder, data, estimator=recipes, objects=objects)
    if "estimate" not in refitted.config:
        raise InputError(f"the epochs of {config.subject} are not those that the sweep had")

    fitted = refitted.estimator
    models = [m.model for m in fitted.members] if isinstance(fitted, Ensemble) else [fitted]
    own = {number: model for number, model in enumerate(models) if isinstance(model, Estimator)}
    code = Identity([_unfitted_parts(model) for model in own.values()])
    content = pickled_with_code({n: model.states_ for n, model in own.items()}, code.modules)

    write_bytes(folder / PICKLE, content)
    sha256 = hashlib.sha256(content).hexdigest()
    pickled = Pickled(sha256=sha256, requirements=_requirements(code.packages))
    write_bytes(folder / CONFIG, config.model_copy(update={"pickle": pickled}).to_yaml().encode())


def _unfitted_parts(model: Estimator) -> list[Any]:
    """The user's estimator, and the objects that were chosen for it."""
    chosen = [value for value in (model.params or {}).values() if isinstance(value, Recipe)]
    return [model.estimator, *(recipe.build() for recipe in chosen)]


def _requirements(packages: Iterable[str]) -> list[str]:
    """The installed distributions that these imported packages come from, with their versions."""
    distributions = packages_distributions()
    names = {"cloudpickle"}
    for package in packages:
        names.update(distributions.get(package, ()))
    names.discard("bcisearch")
    # An index does not know a build's local label, such as torch's `+cpu`.
    return [f"{name}=={version(name).partition('+')[0]}" for name in sorted(names)]

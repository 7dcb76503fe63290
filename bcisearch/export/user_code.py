"""The user's own code that an export names: their estimators, and objects that were choices."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcisearch.errors import InputError
from bcisearch.export.config import Decoder, ExportConfig
from bcisearch.methods import Family
from bcisearch.methods.estimator import PREFIX
from bcisearch.methods.recipe import IMPORT_PATH, Recipe, make_recipe, packed


def needs_python(config: ExportConfig) -> bool:
    """Whether the export can be used only with objects or epochs that its folder does not hold."""
    if config.pickle or not config.user_estimators:
        return False
    are_importable = all(IMPORT_PATH.fullmatch(name) for name in config.user_estimators.values())
    has_objects = any(decoder.objects for decoder in config.decoders)
    return has_objects or not are_importable or config.training.folder is None


def estimator_recipes(config: ExportConfig, given: Any, trust_code: bool) -> dict[str, Recipe]:
    """By method, how to build each of the user's own estimators.

    Only with `trust_code` is anything imported that the config names.
    """
    named = config.user_estimators
    given_by_method = _by_method(given, list(named))
    folders = (config.training.code_folder, config.training.folder)
    recipes = {}
    for method, name in named.items():
        if method in given_by_method:
            recipes[method] = make_recipe(given_by_method[method])
        elif not IMPORT_PATH.fullmatch(name):
            raise InputError(
                f"{method} was a Python object, {name!r}: pass it as `estimator`, from Python"
            )
        elif trust_code:
            recipes[method] = make_recipe(name, [Path(folder) for folder in folders if folder])
        else:
            raise InputError(
                f"fitting {method} would import and run {name!r}. Pass trust_code=True if you "
                "trust it, or the classifier itself as `estimator`"
            )
    return recipes


def _by_method(given: Any, methods: list[str]) -> Mapping[str, Any]:
    """The argument `estimator`, as a mapping from the methods' names."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return given
    if len(methods) != 1:
        raise InputError(f"this export uses {len(methods)} estimators, of the methods {methods}")
    return {methods[0]: given}


def changed_estimators(config: ExportConfig, recipes: Mapping[str, Recipe]) -> list[str]:
    """A sentence on each estimator that differs from the one which the sweep scored."""
    scored = {decoder.method: decoder.estimator_digest for decoder in config.decoders}
    return [
        f"the estimator of {method} is not the one that was scored: "
        "its code, settings or libraries differ"
        for method, recipe in recipes.items()
        if recipe.digest != scored[method]
    ]


def supply(model: Family, decoder: Decoder, recipe: Recipe, objects: Sequence[Any]) -> None:
    """Give an unfitted model its estimator, and its chosen objects from among `objects`."""
    by_digest = {}
    for candidate in objects:
        candidate_recipe = candidate if isinstance(candidate, Recipe) else packed(candidate)
        by_digest[candidate_recipe.digest] = candidate_recipe

    params = dict(model.get_params(deep=False)["params"])
    for key, digest in decoder.objects.items():
        if digest not in by_digest:
            raise InputError(
                f"{decoder.method} chose the Python object {decoder.params[key]} for {key}: pass "
                "it in the list `objects`, from Python, just as the sweep had it"
            )
        params[key.removeprefix(PREFIX)] = by_digest[digest]
    model.set_params(estimator=recipe.build(), params=params)

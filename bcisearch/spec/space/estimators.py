"""Read the `params` of a user's estimator, whose names and kinds only the estimator knows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bcisearch.errors import unknown
from bcisearch.methods.estimator import PREFIX, Plain, is_plain
from bcisearch.methods.parameters import Int, Kind, Parameter, Real
from bcisearch.methods.recipe import Recipe, packed
from bcisearch.methods.steps.own_estimator import configured
from bcisearch.spec.space.dimensions import ends_of
from bcisearch.spec.space.method import MethodSpace
from bcisearch.text.json_values import plain


def estimator_parameter(key: str, values: Any, default: Any) -> tuple[Parameter, Any]:
    """One of `params` as a parameter of ours, and its values with any objects packed."""
    if isinstance(values, Mapping):
        kind = _range_kind(values, default)
    else:
        kind = Plain()
        values = _packed_choices(values)
    return Parameter(PREFIX + key, PREFIX + key, None, kind, ""), values


def _range_kind(given: Mapping[str, Any], default: Any) -> Kind:
    """Whole numbers if the range has no others, and the parameter's default is no float."""
    numbers = [given[key] for key in ("low", "high", "step") if given.get(key) is not None]
    is_whole = all(isinstance(number, int) for number in numbers)
    # Only whole numbers can have both a step and a log scale.
    asks_for_whole = bool(given.get("log") and given.get("step"))
    if is_whole and (asks_for_whole or not isinstance(default, float)):
        return Int(-(2**31), 2**31)
    return Real()


def _packed_choices(values: Any) -> list[Any]:
    """The choices, in which what JSON cannot hold is a `Recipe` with a name of its own."""
    if isinstance(values, range) or getattr(values, "ndim", 0) > 0:
        values = list(values)
    choices: list[Any] = []
    for value in values if isinstance(values, list | tuple) else [values]:
        # A class such as np.float32 has a `tolist` too, which `plain` would call.
        if not isinstance(value, type) and is_plain(plain(value)):
            value = plain(value)
            if not _has_twin(value, choices):
                choices.append(value)
                continue
        recipe = packed(value)
        if any(isinstance(c, Recipe) and c.digest == recipe.digest for c in choices):
            continue
        if recipe.name in plain(choices):
            recipe = replace(recipe, name=f"{recipe.name} #{len(choices) + 1}")
        choices.append(recipe)
    return choices


def _has_twin(value: Any, choices: list[Any]) -> bool:
    """Whether a choice equals the value but is of another type, as 1 and 1.0 are.

    To `max_features` those are one feature and all of them. A grid, the cache and Optuna would take
    them for one value, unless the second is packed.
    """
    return any(choice == value and repr(choice) != repr(value) for choice in choices)


def require_settable(space: MethodSpace, name: str) -> None:
    """Raise ValueError unless the estimator takes this parameter wherever the space sets it."""
    key = name.removeprefix(PREFIX)
    recipe = space.fixed["estimator"]
    dimension = space.dimensions[name]
    example = dimension[0] if isinstance(dimension, tuple) else (ends_of(dimension) or (0,))[0]

    # `clf__C` belongs to whichever step is chosen for `clf`.
    owners = [other for other in space.extra if name.startswith(f"{other}__")]
    if len(owners) > 1:
        return  # choices within choices: a trial that cannot be set says so
    if not owners:
        if not _takes(configured(recipe, ()), key, example):
            raise ValueError(unknown("estimator parameter", key, recipe.build().get_params()))
        return

    (owner,) = owners
    owner_key = owner.removeprefix(PREFIX)
    for step in _choices_under(space, name, owner):
        if not _takes(configured(recipe, ((owner_key, step),)), key, example):
            raise ValueError(
                f"{plain(step)} has no parameter {key.removeprefix(f'{owner_key}__')!r}. If only "
                f"some choices have, name them: {{values: ..., when: {{{owner_key}: ...}}}}"
            )


def _choices_under(space: MethodSpace, name: str, owner: str) -> list[Any]:
    """Those of the owner's choices that are allowed by `name`'s condition, and by its deciders'."""
    dimension = space.dimensions[owner]
    choices = list(dimension) if isinstance(dimension, tuple) else []
    for decider, wanted in space.conditions.get(name, {}).items():
        allowed = wanted if decider == owner else _choices_under(space, decider, owner)
        choices = [choice for choice in choices if choice in allowed]
    return choices


def _takes(estimator: Any, key: str, value: Any) -> bool:
    """Whether `set_params` takes the key. skorch's takes `module__F` without listing it."""
    if key in estimator.get_params():
        return True
    try:
        estimator.set_params(**{key: value.build() if isinstance(value, Recipe) else value})
    except (ValueError, TypeError, AttributeError):
        return False
    return True

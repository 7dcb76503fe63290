"""Load a user's own Optuna sampler or pruner, and make a seeded copy of it for each study."""

import copy
import inspect
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.errors import InputError
from bcisearch.methods.recipe import imported, packed
from bcisearch.methods.seeding import seeded
from bcisearch.spec.plugins import Plugin, plugin_name


def build_plugin(plugin: Plugin, seed: int) -> Any:
    """A fresh sampler or pruner that draws from this seed."""
    return _made(plugin.recipe.build(), seed)


def load_plugin(role: str, given: Any, folders: Sequence[Path] = ()) -> Plugin:
    """The `sampler` or `pruner` given as an object, a class or function of a seed, or their path.

    This imports and runs the user's code.
    """
    import optuna  # late, as most sweeps have no plugin and a grid needs no Optuna

    if isinstance(given, Plugin):
        return given
    name = None
    if isinstance(given, str):
        name = plugin_name(given)
        if ":" not in name:
            raise InputError(f"{name} was a Python object, which a sweep does not store")
        given = imported(name, folders)

    try:
        example = _made(copy.deepcopy(given), seed=0)
    except Exception as error:
        raise InputError(f"it gives no {role}: {type(error).__name__}: {error}") from None
    base = optuna.samplers.BaseSampler if role == "sampler" else optuna.pruners.BasePruner
    if not isinstance(example, base):
        raise InputError(f"expected an Optuna {role}, got a {type(example).__name__}")
    # An object is packed once it is seeded, so that its digest holds no entropy.
    source = given if _is_maker(given) else example
    return Plugin.of(packed(source, name or type(example).__name__))


def _is_maker(source: Any) -> bool:
    """Whether this is a class or a function, and not yet a sampler or pruner."""
    is_made = hasattr(source, "sample_independent") or hasattr(source, "prune")
    return isinstance(source, type) or (callable(source) and not is_made)


def _made(source: Any, seed: int) -> Any:
    """The seeded sampler or pruner. If `source` is one already, it is changed."""
    if _is_maker(source):
        arguments = inspect.signature(source).parameters
        with seeded(seed):
            if "seed" in arguments:
                return source(seed=seed)
            if not isinstance(source, type) and _needs_an_argument(list(arguments.values())):
                return source(seed)
            source = source()
    _reseed(source, seed, visited=set())
    return source


def _needs_an_argument(arguments: list[inspect.Parameter]) -> bool:
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return any(a.kind in positional and a.default is a.empty for a in arguments)


def _reseed(value: Any, seed: int, visited: set[int]) -> None:
    """Seed every random generator that an object holds, however deep.

    Optuna's own `reseed_rng` takes no seed, and draws one from the operating system.
    """
    is_definition = inspect.isclass(value) or inspect.ismodule(value) or inspect.isroutine(value)
    if is_definition or id(value) in visited:
        return
    visited.add(id(value))
    if isinstance(value, np.random.RandomState | random.Random):
        value.seed(seed)
    elif isinstance(value, np.random.Generator):
        value.bit_generator.state = type(value.bit_generator)(seed).state
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _reseed(item, seed, visited)
    elif hasattr(value, "__dict__"):
        # Optuna's samplers make their generator when `rng` is first read.
        _reseed(getattr(value, "rng", None), seed, visited)
        for name, attribute in vars(value).items():
            if name in ("seed", "_seed") and not callable(attribute):  # as in QMCSampler
                vars(value)[name] = seed
            else:
                _reseed(attribute, seed, visited)

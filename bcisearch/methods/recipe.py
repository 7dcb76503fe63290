"""A user's unfitted scikit-learn classifier: found, checked, and packed for the workers."""

import importlib
import pickle
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any

from sklearn.base import clone

from bcisearch.errors import InputError
from bcisearch.methods.identity import Identity

IMPORT_PATH = re.compile(r"[\w.]+:[\w.]+")


@dataclass(frozen=True)
class Recipe:
    """Only `name` and `digest` are ever stored. The pickle goes from a driver to its workers."""

    name: str
    """The import path, or else a description of the object."""
    digest: str
    pickled: bytes = field(repr=False, compare=False)

    def build(self) -> Any:
        return clone(_unpickled(self.pickled))

    def tolist(self) -> str:
        """What `records.plain` stores."""
        return self.name


_unpickled = lru_cache(maxsize=16)(pickle.loads)


def imported(path: str, folders: Sequence[Path] = ()) -> Any:
    """What `package.module:name` names. The module may also lie in one of `folders`, or here."""
    if not IMPORT_PATH.fullmatch(path):
        raise InputError(f"expected an import path such as mypackage.decoders:make, got {path!r}")
    module, name = path.split(":")
    added = [str(folder.resolve()) for folder in (*folders, Path())]
    sys.path += added
    try:
        importlib.invalidate_caches()
        return reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(f"cannot import {path}: {type(error).__name__}: {error}") from None
    finally:
        for folder in added:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def unfitted(given: Any, folders: Sequence[Path] = ()) -> Any:
    """A fresh classifier from one, from a class or function that makes one, or from their path."""
    if isinstance(given, Recipe):
        return given.build()
    found = imported(given, folders) if isinstance(given, str) else given
    try:
        if callable(found) and (isinstance(found, type) or not hasattr(found, "fit")):
            found = found()
        if not all(hasattr(found, name) for name in ("fit", "predict", "get_params")):
            raise TypeError(f"{type(found).__name__} lacks fit, predict or get_params")
        return clone(found)
    except Exception as error:
        raise InputError(f"{given!r} gives no scikit-learn classifier: {error}") from None


def make_recipe(given: Any, folders: Sequence[Path] = ()) -> Recipe:
    import cloudpickle

    estimator = unfitted(given, folders)
    identity = Identity(estimator)
    already = cloudpickle.list_registry_pickle_by_value()
    loose = [sys.modules[name] for name in identity.modules if name not in already]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled = cloudpickle.dumps(estimator)
    except Exception as error:
        raise InputError(f"the estimator cannot be sent to the workers: {error}") from None
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)
    steps = [step for _, step in getattr(estimator, "steps", [(None, estimator)])]
    name = given if isinstance(given, str) else " + ".join(type(s).__name__ for s in steps)
    return Recipe(name, identity.digest, pickled)

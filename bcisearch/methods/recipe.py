"""A user's unfitted classifier, or another object of theirs: found, checked, and packed."""

import importlib
import io
import pickle
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any

import cloudpickle
from sklearn.base import clone

from bcisearch.errors import InputError
from bcisearch.methods.identity import Identity
from bcisearch.methods.seeding import call_seeded

IMPORT_PATH = re.compile(r"[\w.]+:[\w.]+")
_LONGEST_NAME = 80  # characters


@dataclass(frozen=True)
class Recipe:
    """A user's object, packed so that any worker can make fresh copies of it.

    Only `name` and `digest` are ever stored. The pickle goes from a driver to its workers.
    """

    name: str
    """The import path, or else a description of the object."""
    digest: str
    pickled: bytes = field(repr=False, compare=False)
    original: Any = field(default=None, repr=False, compare=False)
    """In the process that packed it, the object itself. Its functions are the user's own and not
    copies, so that what is made from it can be saved with the standard pickler."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": None}

    def build(self) -> Any:
        """A fresh copy, unfitted if it is an estimator."""
        source = _unpickled(self.pickled) if self.original is None else self.original
        return clone(source, safe=False)

    def tolist(self) -> str:
        """The text that stands for it in JSON: `plain` calls this, as it does an array's."""
        return self.name


_unpickled = lru_cache(maxsize=16)(pickle.loads)


@contextmanager
def _importable_from(folders: Iterable[Path]) -> Iterator[None]:
    """Let modules be imported from these folders too, after all the usual places."""
    added = [str(folder.resolve()) for folder in folders]
    added = [folder for folder in dict.fromkeys(added) if folder not in sys.path]
    sys.path += added
    importlib.invalidate_caches()
    try:
        yield
    finally:
        for folder in added:
            sys.path.remove(folder)


def imported(path: str, folders: Sequence[Path] = ()) -> Any:
    """What `package.module:name` names. The module may also lie in one of `folders`, or here."""
    if not IMPORT_PATH.fullmatch(path):
        raise InputError(f"expected an import path such as mypackage.decoders:make, got {path!r}")
    module, name = path.split(":")
    try:
        with _importable_from([*folders, Path()]):
            return reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(f"cannot import {path}: {type(error).__name__}: {error}") from None


def unfitted(given: Any, folders: Sequence[Path] = ()) -> Any:
    """A fresh classifier from one, from a class or function that makes one, or from their path."""
    if isinstance(given, Recipe):
        return given.build()
    found = imported(given, folders) if isinstance(given, str) else given
    is_maker = callable(found) and (isinstance(found, type) or not hasattr(found, "fit"))
    try:
        if is_maker:
            # A function may make a net with random weights, which must be the same every time.
            found = call_seeded(found, seed=0)
        if not all(hasattr(found, name) for name in ("fit", "predict", "get_params")):
            raise TypeError(f"{type(found).__name__} lacks fit, predict or get_params")
        return clone(found)
    except Exception as error:
        raise InputError(f"{given!r} gives no scikit-learn classifier: {error}") from None


def make_recipe(given: Any, folders: Sequence[Path] = ()) -> Recipe:
    """The recipe of a classifier, given in any form that `unfitted` takes."""
    if isinstance(given, Recipe):
        return given
    estimator = unfitted(given, folders)
    if isinstance(given, str):
        name = given
    elif hasattr(estimator, "steps"):
        name = " + ".join(type(step).__name__ for _, step in estimator.steps)
    else:
        name = type(estimator).__name__
    identity = Identity(estimator)
    pickled = pickled_with_code(estimator, identity.modules)
    return Recipe(name, identity.digest, pickled, estimator)


def packed(value: Any, name: str | None = None) -> Recipe:
    """The recipe of any object, such as a step of a pipeline or a sampler."""
    try:
        value = clone(value, safe=False)
    except Exception as error:
        raise InputError(f"{_describe(value)} cannot be copied for the workers: {error}") from None
    identity = Identity(value, thorough=True)
    pickled = pickled_with_code(value, identity.modules)
    return Recipe(name or _describe(value), identity.digest, pickled, value)


def _describe(value: Any) -> str:
    """One short line that is the same in every process."""
    text = getattr(value, "__qualname__", None) or repr(value)
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."


class _Pickler(cloudpickle.Pickler):
    """cloudpickle's pickler, which also sends a skorch net's module by value."""

    def reducer_override(self, value: Any) -> Any:
        # skorch pickles a net's module apart, with the standard pickler. That only names the
        # module's class, which another process may be unable to import.
        if not isinstance(value, type) and hasattr(type(value), "cuda_dependent_attributes_"):
            return object.__new__, (type(value),), vars(value), None, None, _set_attributes
        return super().reducer_override(value)


def _set_attributes(instance: Any, attributes: dict[str, Any]) -> None:
    vars(instance).update(attributes)


def pickled_with_code(value: Any, modules: Iterable[str]) -> bytes:
    """A pickle that holds the code it needs from these loose modules, and does not import them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    loose = [sys.modules[name] for name in modules if name not in registered]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    file = io.BytesIO()
    try:
        _Pickler(file).dump(value)
    except Exception as error:
        what = type(value).__name__
        raise InputError(f"{what} cannot be pickled, as the workers need it: {error}") from None
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()

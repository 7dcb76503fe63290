"""What a user's estimator is made of, so that a change to it is noticed and it can be sent on."""

import hashlib
import site
import sys
import sysconfig
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, range, slice, Path)
_DEEPEST = 40


@cache
def _library_folders() -> tuple[Path, ...]:
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return (*(Path(folder).resolve() for folder in folders), Path(__file__).resolve().parents[1])


def _file_of(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__file__", None)
    return Path(name).resolve() if name and Path(name).is_file() else None


def _is_users(module: str | None) -> bool:
    """Code in a script, a notebook or a loose module, which other machines will not have."""
    if module in (None, "__main__"):
        return True
    file = _file_of(str(module))
    return file is not None and not any(map(file.is_relative_to, _library_folders()))


def _names(code: CodeType) -> list[str]:
    nested = (name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c))
    return sorted({*code.co_names, *nested})


class Identity:
    """A digest of an estimator's classes and parameters, and the user's modules that it needs.

    The user's own code counts by what it does, with all that it refers to. A library's counts by
    its name, its version and its module's source.
    """

    def __init__(self, estimator: Any) -> None:
        self.modules: set[str] = set()
        self._hash = hashlib.sha256()
        self._seen: set[Any] = set()
        self._add(estimator, 0)
        self.digest = self._hash.hexdigest()[:20]

    def _add(self, value: Any, depth: int) -> None:
        if isinstance(value, _PLAIN):
            self._hash.update(repr(value).encode() + b",")
        elif depth < _DEEPEST:
            self._hash.update(b"(")
            for part in self._parts(value):
                self._add(part, depth + 1)
            self._hash.update(b")")

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, type | FunctionType | ModuleType):
            return self._definition(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, np.ndarray):
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, content]
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget]
        if hasattr(value, "__func__"):
            return [value.__func__]
        if hasattr(value, "get_params"):
            return [type(value), value.get_params(deep=False)]
        if isinstance(value, np.random.RandomState):
            return list(value.get_state())
        own = (
            vars(value) if hasattr(value, "__dict__") and _is_users(type(value).__module__) else {}
        )
        return [type(value), getattr(value, "__name__", None), own]

    def _definition(self, value: Any) -> list[Any]:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        name = getattr(value, "__qualname__", module)
        if value in self._seen:
            return [name]
        self._seen.add(value)
        if users := _is_users(module):
            self.modules |= {module} - {None, "__main__"}
        if isinstance(value, ModuleType) or not users:
            file, package = _file_of(module), sys.modules.get(module.partition(".")[0])
            version = str(getattr(package, "__version__", ""))
            return [module, name, version, file.read_bytes() if file else None]
        if isinstance(value, type):
            members = {
                key: member
                for key, member in vars(value).items()
                if isinstance(member, FunctionType) or not key.startswith(("__", "_abc"))
            }
            return [name, value.__bases__, members]
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]

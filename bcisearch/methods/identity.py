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
_DEEPEST = 40  # levels of nesting, which also ends the walk through objects that hold each other


@cache
def _library_folders() -> tuple[Path, ...]:
    """Where installed packages, the standard library and bcisearch itself lie."""
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    own_folder = Path(__file__).resolve().parents[1]
    return (*(Path(folder).resolve() for folder in folders), own_folder)


def _file_of(module: str) -> Path | None:
    """The file that an imported module came from, if it came from one."""
    name = getattr(sys.modules.get(module), "__file__", None)
    return Path(name).resolve() if name and Path(name).is_file() else None


def _is_users(module: str | None) -> bool:
    """Whether this is a script, a notebook or a loose module, which other machines will lack."""
    if module is None or module == "__main__":
        return True
    file = _file_of(module)
    if file is None:
        return False
    return not any(file.is_relative_to(folder) for folder in _library_folders())


def _names_used(code: CodeType) -> list[str]:
    """The global and attribute names in a function's code, nested functions included."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names.update(_names_used(constant))
    return sorted(names)


class Identity:
    """A digest of an estimator's classes and parameters, and the user's modules that it needs.

    The user's own code counts by what it does, with all that it refers to. A library's counts by
    its name, its version and its module's source. Study ids are made from the digest.

    If `thorough`, the attributes of libraries' objects count too, as a sampler's settings must.
    """

    def __init__(self, estimator: Any, thorough: bool = False) -> None:
        self.modules: set[str] = set()
        """The user's loose modules that it uses."""
        self.packages: set[str] = set()
        """The installed packages that it names, as they are imported."""
        self._thorough = thorough
        self._open: set[int] = set()
        self._hash = hashlib.sha256()
        self._seen: set[Any] = set()
        self._add(estimator, depth=0)
        self.digest = self._hash.hexdigest()[:20]

    def _add(self, value: Any, depth: int) -> None:
        """Hash a plain value by its text, and any other by its parts."""
        if isinstance(value, _PLAIN):
            self._hash.update(repr(value).encode() + b",")
        elif depth < _DEEPEST:
            if self._thorough and id(value) in self._open:
                return  # it holds itself
            self._open.add(id(value))
            self._hash.update(b"(")
            for part in self._parts(value):
                self._add(part, depth + 1)
            self._open.discard(id(value))
            self._hash.update(b")")

    def _parts(self, value: Any) -> list[Any]:
        """What decides the behaviour of a value that is not plain."""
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
        if hasattr(value, "__func__"):  # a bound, class or static method
            return [value.__func__]
        if hasattr(value, "get_params"):
            return [type(value), value.get_params(deep=False)]
        if isinstance(value, np.random.RandomState):
            return list(value.get_state())
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            return [value.detach().cpu().tolist()]
        if torch and isinstance(value, torch.nn.Module):
            return [type(value), vars(value)]  # its layers, and the weights that it starts from
        # A library's object may hold caches and handles that differ from run to run.
        attributes = {}
        if hasattr(value, "__dict__") and (self._thorough or _is_users(type(value).__module__)):
            attributes = vars(value)
        return [type(value), getattr(value, "__name__", None), attributes]

    def _definition(self, value: Any) -> list[Any]:
        """The parts of a class, a function or a module. One that was met before is only named."""
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        name = getattr(value, "__qualname__", module)
        if value in self._seen:
            return [name]
        self._seen.add(value)

        is_users = _is_users(module)
        if is_users and module not in (None, "__main__"):
            self.modules.add(module)
        if not is_users:
            self.packages.add(module.partition(".")[0])
        if isinstance(value, ModuleType) or not is_users:
            return [module, name, *_version_and_source(module)]
        if isinstance(value, type):
            return [name, value.__bases__, _class_body(value)]
        return _function_parts(value)


def _version_and_source(module: str) -> tuple[str, bytes | None]:
    package = sys.modules.get(module.partition(".")[0])
    file = _file_of(module)
    return str(getattr(package, "__version__", "")), file.read_bytes() if file else None


def _class_body(cls: type) -> dict[str, Any]:
    """A class's methods and attributes, without Python's book-keeping."""
    return {
        name: member
        for name, member in vars(cls).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
    }


def _function_parts(function: FunctionType) -> list[Any]:
    """A function's code, its defaults, and the closed-over and global values that it uses."""
    code, namespace = function.__code__, function.__globals__
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    used_globals = {name: namespace[name] for name in _names_used(code) if name in namespace}
    return [code, function.__defaults__, function.__kwdefaults__, closed_over, used_globals]

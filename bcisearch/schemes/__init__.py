"""Cross-validation schemes: each is a small type that reads, splits and describes itself.

To add one, subclass `Scheme` in a new module of this package. It is found by being here.
"""

import pkgutil
from functools import cache
from importlib import import_module

from bcisearch.schemes.base import Scheme, Split, TooFewError

__all__ = ["Scheme", "Split", "TooFewError", "parse_scheme"]


@cache
def _written_schemes() -> list[type[Scheme]]:
    """The schemes that a spec writes as text, from all modules of this package."""
    found = []
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        for value in vars(import_module(module.name)).values():
            is_scheme = isinstance(value, type) and issubclass(value, Scheme)
            if is_scheme and value.__module__ == module.name and value.example:
                found.append(value)
    return found


def parse_scheme(text: str) -> Scheme:
    """The scheme that `text` stands for, such as `5x5` or `runs`. Raises ValueError if none."""
    spelling = text.strip().lower()
    for kind in _written_schemes():
        scheme = kind.parse(spelling)
        if scheme is not None:
            return scheme
    others = sorted(kind.example for kind in _written_schemes() if kind.example != "5x5")
    raise ValueError(
        f"expected repeats x folds, such as 5x5 or 1x10, or {', '.join(others)} "
        f"or {{train: [...], test: [...]}}; got {text!r}"
    )

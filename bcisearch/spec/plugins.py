"""The samplers and pruners that a spec may name, and the text that stands for a user's own.

Nothing here imports what such a text names. `plugin_code` does, and only for a spec that is run.
"""

import importlib.util
import re
from typing import TYPE_CHECKING, Self

from bcisearch.errors import InputError

if TYPE_CHECKING:
    from bcisearch.methods.recipe import Recipe

SAMPLERS = ("auto", "grid", "tpe", "random", "cmaes", "gp", "qmc")
PRUNERS = ("none", "auto", "median")
_STORED = re.compile(r"(?P<name>.+) \[[0-9a-f]{12}\]")
_NEEDED_PACKAGES = {"cmaes": "cmaes", "gp": "torch"}
"""By the name of a sampler: what Optuna needs for it, and does not install."""


class Plugin(str):
    """A sampler or pruner of the user's. As text it is its name and digest: `lab:make [3fa2…]`.

    That text stands wherever `tpe` or `median` would, and so is all that a study's id and a sweep
    folder hold. The code goes only from the driver to its workers, in `recipe`.
    """

    recipe: "Recipe"

    @classmethod
    def of(cls, recipe: "Recipe") -> Self:
        plugin = cls(f"{recipe.name} [{recipe.digest[:12]}]")
        plugin.recipe = recipe
        return plugin


def plugin_name(text: str) -> str:
    """The import path or the class in a plugin's stored text. Other text comes back as it is."""
    stored = _STORED.fullmatch(text)
    return stored["name"] if stored else text


def is_plugin_text(text: str) -> bool:
    """Whether the text is an import path, or what a plugin is stored as."""
    return ":" in text or _STORED.fullmatch(text) is not None


def require_package(sampler: str) -> None:
    """Raise InputError if the sampler of this name needs a package that is not installed."""
    package = _NEEDED_PACKAGES.get(sampler)
    if package and importlib.util.find_spec(package) is None:
        raise InputError(f"{sampler} needs the package {package}: pip install {package}")

"""One method's search space, and the forms in which it is stored."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bcisearch.methods import Family
from bcisearch.methods.estimator import PREFIX
from bcisearch.methods.parameters import Parameter
from bcisearch.methods.recipe import Recipe
from bcisearch.spec.space.dimensions import Dimension, Range, size_of
from bcisearch.text.json_values import plain


@dataclass(frozen=True)
class MethodSpace:
    """A family with its fixed and searched parameters, by argument name and in the spec's order."""

    name: str
    family: type[Family]
    fixed: dict[str, Any]
    searched: dict[str, Dimension]
    extra: dict[str, Parameter] = field(default_factory=dict)
    """The parameters of a user's estimator that the space names."""
    adapt: bool = False
    """Whether to fit whatever the epochs and the scheme are, without a note."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All that could be set, by argument name."""
        return self.family.parameters() | self.extra

    @property
    def size(self) -> float:
        """The number of points; infinite if a range is continuous."""
        return math.prod(size_of(dimension) for dimension in self.searched.values())

    def keyed(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Parameters under their spec keys, as JSON holds them."""
        known = self.parameters
        return {known[name].key: plain(value) for name, value in params.items()}

    def with_stated_defaults(self, former: bool) -> "MethodSpace":
        """This space, with a value for each parameter in the family's `former_defaults`.

        So a stored result says which it got. `former` chooses the one that gives 0.2.0's results.
        """
        fixed = dict(self.fixed)
        for name, former_default in self.family.former_defaults.items():
            if name not in fixed and name not in self.searched:
                fixed[name] = former_default if former else self.parameters[name].default
        return replace(self, fixed=fixed)

    def without(self, names: Collection[str]) -> "MethodSpace":
        """This space with these parameters left at their defaults."""
        fixed = {name: value for name, value in self.fixed.items() if name not in names}
        searched = {name: values for name, values in self.searched.items() if name not in names}
        return replace(self, fixed=fixed, searched=searched)

    def to_spec(self) -> dict[str, Any]:
        """The entry under a spec's `methods` that gives this space."""
        searched = {}
        for name, dimension in self.searched.items():
            searched[name] = dimension.to_spec() if isinstance(dimension, Range) else dimension
        entry = {"family": self.family.name, **self.keyed(self.fixed | searched)}
        for key in self.extra:
            value = entry.pop(key)
            if key in self.fixed and isinstance(value, list):
                value = [value]  # a bare list would be read as a choice
            entry.setdefault("params", {})[key.removeprefix(PREFIX)] = value
        return entry

    def to_json(self) -> dict[str, Any]:
        """The space as study ids are made from it, order included."""
        content: dict[str, Any] = {"family": self.family.name, "version": self._version()}
        recipe = self.fixed.get("estimator")
        if isinstance(recipe, Recipe):
            content["digest"] = recipe.digest
        searched = {}
        for name, dimension in self.searched.items():
            searched[name] = dimension.to_json() if isinstance(dimension, Range) else dimension
        # What a family did before a parameter existed leaves no trace, so that ids stay the same.
        former = self.family.former_defaults.items()
        fixed = {name: value for name, value in self.fixed.items() if (name, value) not in former}
        content["fixed"] = self.keyed(fixed)
        content["searched"] = self.keyed(searched)
        return content

    def _version(self) -> int:
        """The family's version; or the one before, if its last revision leaves this space alone."""
        revised = set(self.family.revised_by)
        if revised and revised.isdisjoint(self.fixed | self.searched):
            return self.family.version - 1
        return self.family.version

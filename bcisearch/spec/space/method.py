"""One method's search space, and the forms in which it is stored."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bcisearch.methods import Family
from bcisearch.methods.estimator import PREFIX
from bcisearch.methods.parameters import Parameter
from bcisearch.methods.recipe import Recipe
from bcisearch.spec.resources import ONE_CPU, Resources
from bcisearch.spec.space.conditions import Condition, deciders_first, holds
from bcisearch.spec.space.dimensions import Dimension, Range, size_of, values_of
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
    conditions: dict[str, Condition] = field(default_factory=dict)
    """For a searched parameter that has one, when it is set. Otherwise it keeps its default."""
    resources: Resources = ONE_CPU
    """What each of its workers has. That is no part of any study's id."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All that could be set, by argument name."""
        return self.family.parameters() | self.extra

    @property
    def dimensions(self) -> dict[str, Dimension]:
        """The fixed parameters, each as a choice of one, and then the searched ones."""
        return {name: (value,) for name, value in self.fixed.items()} | self.searched

    @property
    def size(self) -> float:
        """The number of points that differ; infinite if a range is continuous."""
        deciders = {name for condition in self.conditions.values() for name in condition}
        # Only the deciding parameters are walked through. Each other one multiplies the count.
        values = {}
        for name, dimension in self.searched.items():
            values[name] = values_of(dimension) if name in deciders else (None,)
        total: float = 0
        for point in self.points(values):
            others = [self.searched[name] for name in point if name not in deciders]
            total += math.prod(size_of(dimension) for dimension in others)
        return total

    def is_active(self, name: str, point: Mapping[str, Any]) -> bool:
        """Whether a searched parameter is set, given the values of those that decide on it."""
        return name not in self.conditions or holds(self.conditions[name], {**self.fixed, **point})

    def point(self, value_of: Callable[[str, Dimension], Any]) -> dict[str, Any]:
        """One point. `value_of` is asked for each parameter that is active, deciders first."""
        point: dict[str, Any] = {}
        for name in deciders_first(self.searched, self.conditions):
            if self.is_active(name, point):
                point[name] = value_of(name, self.searched[name])
        return self._in_spec_order(point)

    def points(self, values: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
        """Every combination of these values of the searched parameters, without inactive ones."""

        def completions(point: dict[str, Any], names: list[str]) -> Iterator[dict[str, Any]]:
            if not names:
                yield self._in_spec_order(point)
            elif not self.is_active(names[0], point):
                yield from completions(point, names[1:])
            else:
                for value in values[names[0]]:
                    yield from completions(point | {names[0]: value}, names[1:])

        return completions({}, deciders_first(self.searched, self.conditions))

    def _in_spec_order(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {name: point[name] for name in self.searched if name in point}

    @property
    def objects(self) -> dict[str, list[Recipe]]:
        """The values that are Python objects, such as steps of a pipeline, by parameter."""
        found = {}
        for name in self.extra:
            dimension = self.dimensions.get(name)
            choices = dimension if isinstance(dimension, tuple) else ()
            recipes = [choice for choice in choices if isinstance(choice, Recipe)]
            if recipes:
                found[name] = recipes
        return found

    def keyed(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Parameters under their spec keys, as JSON holds them."""
        known = self.parameters
        return {known[name].key: plain(value) for name, value in params.items()}

    def with_objects(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Parameters as `keyed` gave them, with each of the user's objects in its text's place."""
        params = dict(stored)
        if "estimator" in self.fixed:
            params["estimator"] = self.fixed["estimator"]
        for key, recipes in self.objects.items():
            for recipe in recipes:
                if params.get(key) == recipe.name:
                    params[key] = recipe
        return params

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
        entry: dict[str, Any] = {"family": self.family.name}
        params = {}
        for name in self.dimensions:
            key = self.parameters[name].key
            if name in self.extra:
                params[key.removeprefix(PREFIX)] = self._written(name)
            else:
                entry[key] = self._written(name)
        if params:
            entry["params"] = params
        if self.resources != ONE_CPU:
            entry["resources"] = self.resources.model_dump()
        return entry

    def _written(self, name: str) -> Any:
        """One parameter as a spec writes it."""
        if name in self.fixed:
            value = plain(self.fixed[name])
            # Under `params`, a bare list would be read as a choice.
            return [value] if name in self.extra and isinstance(value, list) else value
        dimension = self.searched[name]
        if name not in self.conditions:
            return dimension.to_spec() if isinstance(dimension, Range) else plain(dimension)
        when = {"when": self.keyed(self.conditions[name])}
        if isinstance(dimension, Range):
            return dimension.to_spec() | when
        return {"values": plain(dimension)} | when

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
        for name, condition in self.conditions.items():
            content.setdefault("conditions", {})[self.parameters[name].key] = self.keyed(condition)
        for name, recipes in self.objects.items():
            digests = {recipe.name: recipe.digest for recipe in recipes}
            content.setdefault("objects", {})[name] = digests
        return content

    def _version(self) -> int:
        """The family's version; or the one before, if its last revision leaves this space alone."""
        revised = set(self.family.revised_by)
        if revised and revised.isdisjoint(self.fixed | self.searched):
            return self.family.version - 1
        return self.family.version

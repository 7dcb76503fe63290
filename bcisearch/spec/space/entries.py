"""Read the entries under `methods`, each into a `MethodSpace`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from bcisearch.errors import InputError, unknown
from bcisearch.methods import Family, get_family
from bcisearch.methods.estimator import PREFIX, Estimator
from bcisearch.methods.parameters import Parameter
from bcisearch.methods.recipe import make_recipe
from bcisearch.spec.document import Document
from bcisearch.spec.reserved import BEST
from bcisearch.spec.resources import ONE_CPU, Resources
from bcisearch.spec.space.conditions import Condition, deciders_first
from bcisearch.spec.space.dimensions import Dimension, size_of, values_of
from bcisearch.spec.space.estimators import estimator_parameter, require_settable
from bcisearch.spec.space.method import MethodSpace
from bcisearch.spec.space.values import read_deciding_values, read_dimension, values_and_when


def read_methods(entries: Any, document: Document) -> dict[str, MethodSpace]:
    """Each method's space, by name. `document` places an error in the file."""
    if not isinstance(entries, Mapping) or not entries:
        where = document.where("methods")
        raise InputError(f"{where}: name at least one family, as in `csp: {{}}`")
    methods = {}
    for name, entry in entries.items():
        methods[str(name)] = _EntryReader(str(name), document).read(entry or {})
    return methods


class _EntryReader:
    """Reads one method's entry. What it has read is held by argument name."""

    def __init__(self, method: str, document: Document) -> None:
        self._method = method
        self._document = document
        self._parameters: dict[str, Parameter] = {}
        self._dimensions: dict[str, Dimension] = {}
        self._whens: dict[str, Mapping[str, Any]] = {}

    @contextmanager
    def _at(self, *keys: str) -> Iterator[None]:
        """Give a ValueError the place in the spec of these keys of the entry."""
        try:
            yield
        except ValueError as error:
            where = self._document.where("methods", self._method, *keys)
            raise InputError(f"{where}: {error}") from None

    def read(self, entry: Any) -> MethodSpace:
        with self._at():
            if not isinstance(entry, Mapping):
                raise ValueError(f"expected parameters with their values, got {entry!r}")
            if self._method == BEST:
                raise ValueError(f"{BEST!r} names the choice among all methods. Use another name")
        family = self._family_of(entry)
        given = {key: value for key, value in entry.items() if key != "family"}
        resources = ONE_CPU
        # A family of another package may have had a parameter of this name first.
        if "resources" in given and "resources" not in family.parameters():
            resources = self._read_resources(given.pop("resources"))
        if family is Estimator:
            self._read_estimator(given)
        else:
            self._read_parameters(family, given)

        space = self._space(family, self._read_conditions())
        for name in space.extra:
            with self._at(*self._keys_of(name)):
                require_settable(space, name)
        return replace(space, resources=resources)

    def _read_resources(self, given: Any) -> Resources:
        with self._at("resources"):
            if not isinstance(given, Mapping | None):
                raise ValueError(f"expected {{cpus: 2, gpus: 1}}, got {given!r}")
        for key in given or {}:
            with self._at("resources", key):
                if key not in Resources.model_fields:
                    raise ValueError(unknown("key", key, Resources.model_fields))
        try:
            return Resources.model_validate(given or {})
        except ValidationError as error:
            fault = error.errors()[0]
            with self._at("resources", *map(str, fault["loc"])):
                text = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
                raise ValueError(text) from None

    def _family_of(self, entry: Mapping[str, Any]) -> type[Family]:
        """The family that the entry names; else that of a user's estimator; else its namesake."""
        if "family" in entry:
            with self._at("family"):
                return get_family(str(entry["family"]))
        with self._at():
            try:
                return get_family(Estimator.name if "estimator" in entry else self._method)
            except InputError as error:
                advice = "A method of another name needs `family:` or `estimator:`"
                raise ValueError(f"{error}. {advice}") from None

    def _read_parameters(self, family: type[Family], given: Mapping[str, Any]) -> None:
        by_key = {parameter.key: parameter for parameter in family.parameters().values()}
        for key, written in given.items():
            with self._at(key):
                if key not in by_key:
                    raise ValueError(unknown(f"{family.name} parameter", key, by_key))
                self._add(by_key[key], *values_and_when(written))

    def _read_estimator(self, given: dict[str, Any]) -> None:
        """Our parameters, with a recipe in the estimator's place, and then its own `params`."""
        path = self._document.path
        with self._at("estimator"):
            recipe = make_recipe(given.get("estimator"), [path.parent] if path else [])
        params = given.pop("params", None) or {}
        self._read_parameters(Estimator, given | {"estimator": recipe})

        with self._at("params"):
            if not isinstance(params, Mapping):
                advice = ". In place of a list of grids, give the parameters `when` conditions"
                hint = advice if isinstance(params, list) else ""
                raise ValueError(f"expected parameters with their values, got {params!r}{hint}")
        defaults = recipe.build().get_params()
        for key, written in params.items():
            with self._at("params", key):
                values, when = values_and_when(written)
                parameter, values = estimator_parameter(str(key), values, defaults.get(key))
                self._add(parameter, values, when)

    def _add(self, parameter: Parameter, values: Any, when: Mapping[str, Any] | None) -> None:
        self._parameters[parameter.name] = parameter
        self._dimensions[parameter.name] = read_dimension(parameter, values)
        if when:
            self._whens[parameter.name] = when

    def _keys_of(self, name: str) -> list[str]:
        """Where the entry has this parameter."""
        key = self._parameters[name].key
        return ["params", key.removeprefix(PREFIX)] if key.startswith(PREFIX) else [key]

    def _read_conditions(self) -> dict[str, Condition]:
        conditions: dict[str, Condition] = {}
        for name, when in self._whens.items():
            conditions[name] = {}
            with self._at(*self._keys_of(name), "when"):
                for key, values in when.items():
                    decider = self._decider(str(key), name)
                    dimension = self._dimensions[decider.name]
                    wanted = read_deciding_values(decider, dimension, values)
                    conditions[name][decider.name] = wanted
        with self._at():
            deciders_first(conditions, conditions)
        return conditions

    def _decider(self, key: str, dependent: str) -> Parameter:
        """The parameter that a `when` names. Under `params`, its neighbours there come first."""
        by_key = {parameter.key: parameter for parameter in self._parameters.values()}
        spellings = [PREFIX + key, key] if dependent.startswith(PREFIX) else [key, PREFIX + key]
        for spelling in spellings:
            if spelling in by_key:
                return by_key[spelling]
        others = [p.key.removeprefix(PREFIX) for p in by_key.values() if p.name != dependent]
        raise ValueError(f"takes what this method sets: {unknown('parameter', key, others)}")

    def _space(self, family: type[Family], conditions: dict[str, Condition]) -> MethodSpace:
        fixed, searched = {}, {}
        for name, dimension in self._dimensions.items():
            if size_of(dimension) == 1 and name not in conditions:
                fixed[name] = values_of(dimension)[0]
            else:
                searched[name] = dimension
        extra = {name: p for name, p in self._parameters.items() if name.startswith(PREFIX)}
        return MethodSpace(self._method, family, fixed, searched, extra, conditions=conditions)

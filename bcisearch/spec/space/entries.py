"""Read the entries under `methods`, each into a `MethodSpace`."""

from collections.abc import Mapping
from typing import Any

from bcisearch.errors import InputError, unknown
from bcisearch.methods import Family, get_family
from bcisearch.methods.estimator import PREFIX, Estimator, Plain
from bcisearch.methods.parameters import Int, Kind, Parameter, Real
from bcisearch.methods.recipe import make_recipe
from bcisearch.spec.document import Document
from bcisearch.spec.reserved import BEST
from bcisearch.spec.space.dimensions import size_of, values_of
from bcisearch.spec.space.method import MethodSpace
from bcisearch.spec.space.values import read_dimension


def read_methods(entries: Any, document: Document) -> dict[str, MethodSpace]:
    """Each method's space, by name. `document` places an error in the file."""
    if not isinstance(entries, Mapping) or not entries:
        where = document.where("methods")
        raise InputError(f"{where}: name at least one family, as in `csp: {{}}`")
    methods = {}
    for name, entry in entries.items():
        methods[str(name)] = _read_method(str(name), entry or {}, document)
    return methods


def _read_method(name: str, entry: Any, document: Document) -> MethodSpace:
    where = document.where("methods", name)
    if not isinstance(entry, Mapping):
        raise InputError(f"{where}: expected parameters with their values, got {entry!r}")
    if name == BEST:
        raise InputError(f"{where}: {BEST!r} names the choice among all methods. Use another name")
    family = _family_of(name, entry, document)
    given = {key: value for key, value in entry.items() if key != "family"}
    extra = _unpack_estimator(name, given, document) if family is Estimator else {}
    by_key = {parameter.key: parameter for parameter in family.parameters().values()} | extra

    fixed, searched = {}, {}
    for key, values in given.items():
        try:
            if key not in by_key:
                raise ValueError(unknown(f"{family.name} parameter", key, by_key))
            dimension = read_dimension(by_key[key], values)
        except ValueError as error:
            keys = key.split(".", 1) if key in extra else [key]
            raise InputError(f"{document.where('methods', name, *keys)}: {error}") from None
        if size_of(dimension) == 1:
            fixed[by_key[key].name] = values_of(dimension)[0]
        else:
            searched[by_key[key].name] = dimension
    return MethodSpace(name, family, fixed, searched, extra)


def _family_of(name: str, entry: Mapping[str, Any], document: Document) -> type[Family]:
    """The family that the entry names; else that of a user's estimator; else its namesake."""
    implied = Estimator.name if "estimator" in entry else name
    try:
        return get_family(str(entry.get("family", implied)))
    except InputError as error:
        if "family" in entry:
            raise InputError(f"{document.where('methods', name, 'family')}: {error}") from None
        advice = "A method of another name needs `family:` or `estimator:`"
        raise InputError(f"{document.where('methods', name)}: {error}. {advice}") from None


def _unpack_estimator(name: str, given: dict[str, Any], document: Document) -> dict[str, Parameter]:
    """Put a recipe in the estimator's place, and its `params` beside ours. Returns those."""
    folders = [document.path.parent] if document.path else []
    try:
        recipe = make_recipe(given.get("estimator"), folders)
    except InputError as error:
        raise InputError(f"{document.where('methods', name, 'estimator')}: {error}") from None
    given["estimator"] = recipe
    params = given.pop("params", None) or {}
    if not isinstance(params, Mapping):
        where = document.where("methods", name, "params")
        raise InputError(f"{where}: expected parameters with their values, got {params!r}")

    defaults = recipe.build().get_params()
    extra = {}
    for key, values in params.items():
        if key not in defaults:
            where = document.where("methods", name, "params", key)
            raise InputError(f"{where}: {unknown('estimator parameter', key, defaults)}")
        kind = _kind_of(values, defaults[key])
        extra[PREFIX + key] = Parameter(PREFIX + key, PREFIX + key, None, kind, "")
        given[PREFIX + key] = values
    return extra


def _kind_of(values: Any, default: Any) -> Kind:
    """What an estimator's parameter takes. A range's ends and its default have to tell."""
    if not isinstance(values, Mapping):
        return Plain()
    numbers = [values.get(key) or 1 for key in ("low", "high", "step")]
    if all(isinstance(number, int) for number in numbers) and not isinstance(default, float):
        return Int(-(2**31), 2**31)
    return Real()

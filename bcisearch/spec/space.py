"""Search spaces: for each method, a family with the parameters that are fixed and searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bcisearch.errors import InputError, unknown
from bcisearch.methods import Family, get_family
from bcisearch.methods.estimator import PREFIX, Estimator, Plain
from bcisearch.methods.parameters import Int, Kind, Parameter, Real
from bcisearch.methods.recipe import Recipe, make_recipe
from bcisearch.spec.document import Document, read_yaml
from bcisearch.spec.models import SearchSpec, Spec
from bcisearch.spec.reserved import BEST
from bcisearch.spec.shipped import shipped
from bcisearch.text.json_values import plain

_RANGE_KEYS = ("low", "high", "step", "log")
_OPTIONS: dict[str, tuple[Any, ...]] = {
    "selection": ("top", "smooth", "margin"),
    "ensemble": (False, True),
    "pruner": ("none", "auto", "median"),
    "adapt": (False, True),
}
"""What a space file may set beside its methods, the default first."""
_FILE_KEYS = ("description", *_OPTIONS, "methods")


@dataclass(frozen=True)
class Range:
    """As Optuna's: whole numbers if `integer`, and continuous where there is no `step`."""

    low: float
    high: float
    step: float | None
    log: bool
    integer: bool

    @property
    def size(self) -> float:
        if self.step is None:
            return math.inf
        return math.floor((self.high - self.low) / self.step + 1e-9) + 1

    def at(self, index: int) -> float:
        value = self.low + index * (self.step or 0)
        return int(value) if self.integer else round(value, 12)

    def within(self, low: float, high: float) -> "Range":
        """The part inside the bounds. Its `low` exceeds its `high` where there is none."""
        if self.step is None:
            return replace(self, low=max(self.low, low), high=min(self.high, high))
        first = max(0, math.ceil((low - self.low) / self.step - 1e-9))
        last = min(int(self.size) - 1, math.floor((high - self.low) / self.step + 1e-9))
        return replace(self, low=self.at(first), high=self.at(last))


Dimension = Range | tuple[Any, ...]


def size_of(dimension: Dimension) -> float:
    return dimension.size if isinstance(dimension, Range) else len(dimension)


def values_of(dimension: Dimension) -> tuple[Any, ...]:
    if isinstance(dimension, Range):
        return tuple(dimension.at(i) for i in range(int(dimension.size)))
    return dimension


@dataclass(frozen=True)
class MethodSpace:
    """Parameters go by their argument names here, in the spec's order."""

    name: str
    family: type[Family]
    fixed: dict[str, Any]
    searched: dict[str, Dimension]
    extra: dict[str, Parameter] = field(default_factory=dict)
    """The parameters of a user's estimator that the space names."""
    adapt: bool = False
    """Whether to fit whatever the epochs and the scheme are, without a word."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self.family.parameters() | self.extra

    @property
    def size(self) -> float:
        return math.prod(size_of(dimension) for dimension in self.searched.values())

    def keyed(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Parameters under their spec keys, as JSON holds them."""
        known = self.parameters
        return {known[name].key: plain(value) for name, value in params.items()}

    def to_spec(self) -> dict[str, Any]:
        """The entry under a spec's `methods` that gives this space."""
        searched = {
            name: {k: getattr(d, k) for k in _RANGE_KEYS} if isinstance(d, Range) else d
            for name, d in self.searched.items()
        }
        entry = {"family": self.family.name, **self.keyed(self.fixed | searched)}
        for key in self.extra:
            value = entry.pop(key)
            listed = [value] if key in self.fixed and isinstance(value, list) else value
            entry.setdefault("params", {})[key.removeprefix(PREFIX)] = listed
        return entry

    def to_json(self) -> dict[str, Any]:
        searched = {
            name: vars(d) if isinstance(d, Range) else d for name, d in self.searched.items()
        }
        recipe, revised = self.fixed.get("estimator"), set(self.family.revised_by)
        untouched = bool(revised) and revised.isdisjoint(self.fixed | self.searched)
        return {
            "family": self.family.name,
            "version": self.family.version - untouched,
            **({"digest": recipe.digest} if isinstance(recipe, Recipe) else {}),
            "fixed": self.keyed(self.fixed),
            "searched": self.keyed(searched),
        }


@dataclass(frozen=True)
class Space:
    methods: dict[str, MethodSpace]
    selection: str = "top"
    description: str = ""
    ensemble: bool = False
    pruner: str = "none"

    def settled(self, search: SearchSpec) -> SearchSpec:
        """With this space's own setting wherever the spec gives none."""
        unset = [key for key in ("selection", "ensemble", "pruner") if getattr(search, key) is None]
        own = {key: getattr(self, key) for key in unset}
        if own.get("selection") == "margin" and search.metric != "accuracy":
            own["selection"] = "smooth"  # a metric that was asked for must decide
        return search.model_copy(update=own)


def shipped_spaces() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("search_spaces").glob("*.yaml"))}


def spaces() -> dict[str, str]:
    """The shipped search spaces, each with its description.

    Examples
    --------
    >>> "default" in spaces()
    True
    """
    return {name: read_space(path).description for name, path in shipped_spaces().items()}


def shipped_specs() -> dict[str, Path]:
    protocols = shipped("search_spaces") / "protocols"
    return {path.stem: path for path in sorted(protocols.glob("*.yaml"))}


def space_of(spec: Spec, document: Document, default: str = "default") -> Space:
    """The space that a spec holds or names, or else the default one."""
    if spec.methods is not None:
        return Space(_methods(spec.methods, document))
    name, known = default if spec.space in (None, "default") else str(spec.space), shipped_spaces()
    path = (document.path.parent if document.path else Path()) / Path(name).expanduser()
    if name not in known and not path.is_file():
        message = unknown("space", name, known)
        raise InputError(f"{document.where('space')}: {message}, or the path of a space file")
    return read_space(known.get(name, path))


def read_space(path: Path) -> Space:
    document = read_yaml(path)
    content = document.data
    if not isinstance(content, dict) or "methods" not in content:
        raise InputError(f"{document.where()}: a space file lists its families under `methods`")
    for key in content:
        if key not in _FILE_KEYS:
            raise InputError(f"{document.where(key)}: {unknown('key', key, _FILE_KEYS)}")
    options = {key: content.get(key, allowed[0]) for key, allowed in _OPTIONS.items()}
    for key, value in options.items():
        if value not in _OPTIONS[key]:
            raise InputError(f"{document.where(key)}: {unknown('value', value, _OPTIONS[key])}")
    adapt, found = options.pop("adapt"), _methods(content["methods"], document)
    methods = {name: replace(method, adapt=adapt) for name, method in found.items()}
    return Space(methods, description=str(content.get("description", "")).strip(), **options)


def _methods(entries: Any, document: Document) -> dict[str, MethodSpace]:
    if not isinstance(entries, Mapping) or not entries:
        raise InputError(
            f"{document.where('methods')}: name at least one family, as in `csp: {{}}`"
        )
    return {str(name): _method(str(name), entry or {}, document) for name, entry in entries.items()}


def _method(name: str, entry: Any, document: Document) -> MethodSpace:
    where = document.where("methods", name)
    if not isinstance(entry, Mapping):
        raise InputError(f"{where}: expected parameters with their values, got {entry!r}")
    if name == BEST:
        raise InputError(f"{where}: {BEST!r} names the choice among all methods. Use another name")
    family = _family(name, entry, document)
    given = {key: value for key, value in entry.items() if key != "family"}
    extra = _unpack_estimator(name, given, document) if family is Estimator else {}
    parameters = {p.key: p for p in family.parameters().values()} | extra
    fixed, searched = {}, {}
    for key, values in given.items():
        try:
            if key not in parameters:
                raise ValueError(unknown(f"{family.name} parameter", key, parameters))
            dimension = _dimension(parameters[key], values)
        except ValueError as error:
            keys = key.split(".", 1) if key in extra else [key]
            raise InputError(f"{document.where('methods', name, *keys)}: {error}") from None
        if size_of(dimension) == 1:
            fixed[parameters[key].name] = values_of(dimension)[0]
        else:
            searched[parameters[key].name] = dimension
    return MethodSpace(name, family, fixed, searched, extra)


def _family(name: str, entry: Mapping[str, Any], document: Document) -> type[Family]:
    try:
        return get_family(str(entry.get("family", "estimator" if "estimator" in entry else name)))
    except InputError as error:
        if "family" in entry:
            raise InputError(f"{document.where('methods', name, 'family')}: {error}") from None
        advice = "A method of another name needs `family:` or `estimator:`"
        raise InputError(f"{document.where('methods', name)}: {error}. {advice}") from None


def _unpack_estimator(name: str, given: dict[str, Any], document: Document) -> dict[str, Parameter]:
    """Put a recipe in the estimator's place, and its `params` beside ours. Returns those."""
    try:
        recipe = make_recipe(
            given.get("estimator"), [document.path.parent] if document.path else []
        )
    except InputError as error:
        raise InputError(f"{document.where('methods', name, 'estimator')}: {error}") from None
    given["estimator"], theirs = recipe, given.pop("params", None) or {}
    if not isinstance(theirs, Mapping):
        where = document.where("methods", name, "params")
        raise InputError(f"{where}: expected parameters with their values, got {theirs!r}")
    known, extra = recipe.build().get_params(), {}
    for key, values in theirs.items():
        if key not in known:
            where = document.where("methods", name, "params", key)
            raise InputError(f"{where}: {unknown('estimator parameter', key, known)}")
        kind: Kind = Plain()
        if isinstance(values, Mapping):
            ends = [values.get(end) or 1 for end in ("low", "high", "step")]
            whole = all(isinstance(v, int) for v in ends) and not isinstance(known[key], float)
            kind = Int(-(2**31), 2**31) if whole else Real()
        extra[PREFIX + key] = Parameter(PREFIX + key, PREFIX + key, None, kind, "")
        given[PREFIX + key] = values
    return extra


def _dimension(parameter: Parameter, given: Any) -> Dimension:
    if isinstance(given, Mapping):
        return _range(parameter, given)
    if isinstance(given, Recipe):
        return (given,)
    given = plain(list(given) if isinstance(given, range) else given)
    if given == []:
        raise ValueError(f"the list is empty. {parameter.key} takes {parameter.kind}")
    if not isinstance(given, list) or parameter.kind.is_one_value(given):
        return (parameter.clean(given),)
    return tuple(dict.fromkeys(parameter.clean(value) for value in given))


def _range(parameter: Parameter, given: Mapping[str, Any]) -> Dimension:
    if not isinstance(parameter.kind, Int | Real):
        raise ValueError(f"takes no range, but {parameter.kind}, or a list of those")
    for key in given:
        if key not in _RANGE_KEYS:
            raise ValueError(unknown("range key", key, _RANGE_KEYS))
    if given.get("low") is None or given.get("high") is None:
        raise ValueError("a range needs both low and high")
    low, high = parameter.clean(given["low"]), parameter.clean(given["high"])
    integer, log, step = isinstance(parameter.kind, Int), given.get("log", False), given.get("step")
    if isinstance(low, str) or isinstance(high, str) or low > high:
        raise ValueError(f"a range runs from a lower number to a higher, not from {low} to {high}")
    if not isinstance(log, bool):
        raise ValueError(f"log must be true or false, not {log!r}")
    if log and (step not in (None, 1 if integer else None) or low <= 0):
        raise ValueError("a log range takes no step, and must lie above 0")
    if step is not None:
        kind = Int() if integer else Real(1e-9)
        step = Parameter("step", "step", 1, kind, "").clean(step)
    if low == high:
        return (low,)
    whole = Range(low, high, step or (1 if integer else None), log, integer)
    return whole.within(low, high)

"""Fit a method's space to one recording: cut what it cannot carry, and list what is left."""

import itertools
import json
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.methods.parameters import Choice
from bcisearch.methods.stages import Layout, parameters_of
from bcisearch.search.adapting import adapted
from bcisearch.spec import SearchSpec
from bcisearch.spec.space import Dimension, MethodSpace, Range, size_of, values_of
from bcisearch.text.json_values import plain

MAX_GRID = 250_000
_CHEAP_TRIALS = 20  # `auto` enumerates up to this many points a fit, since they share it
_STARTS, _ENDS = ("t1", "fmin"), ("t2", "fmax")


@dataclass(frozen=True)
class FittedSpace:
    space: MethodSpace
    sampler: str
    n_trials: int
    n_fits: int
    """How many of the trials need a fit of their own, and not only a new read-out."""
    notes: tuple[str, ...]
    seeded: bool = False
    """Whether a fit can depend on the seed."""

    @property
    def aligns(self) -> bool:
        return "align" in self.space.searched or self.space.fixed.get("align") == "running"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _ends(dimension: Dimension) -> tuple[float, float] | None:
    if isinstance(dimension, Range):
        return dimension.low, dimension.high
    numbers = [value for value in dimension if _is_number(value)]
    return (min(numbers), max(numbers)) if numbers else None


def ceilings(space: MethodSpace) -> dict[str, Any]:
    """The largest value of each searched number."""
    return {name: ends[1] for name, d in space.searched.items() if (ends := _ends(d))}


def settle(space: MethodSpace, params: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """A point's settings. Raises InputError if it is impossible, or only repeats a smaller one."""
    settings = space.family.settle(space.fixed | params, layout)
    for name, (_, high) in space.family.bounds(settings, layout).items():
        value: Any = params.get(name)
        if _is_number(value) and value > high and value > (_ends(space.searched[name]) or (0,))[0]:
            raise InputError(f"{name} is too large for the other parameters")
    return settings


def _usable_channels(choices: Dimension, layout: Layout, notes: list[str]) -> Dimension:
    """The sets that exist here. Of two that are the same channels, the first stays."""
    usable: dict[Any, Any] = {}
    faults = []
    for choice in values_of(choices):
        try:
            usable.setdefault(choice and tuple(sorted(pick(layout.channels, choice))), choice)
        except InputError as error:
            faults.append(str(error))
            notes.append(f"channels {json.dumps(plain(choice))} left out: {error}")
    if not usable:
        raise InputError(faults[0])
    return tuple(usable.values())


def _within(name: str, dimension: Dimension, low: float, high: float) -> Dimension:
    """Move the values beyond a bound onto it. A start past the end, or the reverse, is dropped."""
    if isinstance(dimension, Range):
        cut = dimension.within(low, high)
        if cut.low <= cut.high:
            return cut if cut.low < cut.high else (cut.low,)
        dimension = (dimension.low,)
    kept = []
    for value in dimension:
        if not _is_number(value):
            kept.append(value)
        elif not ((value > high and name in _STARTS) or (value < low and name in _ENDS)):
            kept.append(type(value)(min(max(value, low), high)))
    if not kept:
        fault = f"{name} lies outside what the epochs hold, {low:g} to {high:g}"
        if name in ("t1", "t2"):
            fault += ". Use a longer data.window, or the space default, which fits any"
        raise InputError(fault)
    return tuple(dict.fromkeys(kept))


def _widest_bounds(space: MethodSpace, dimensions: dict[str, Dimension], layout: Layout) -> Any:
    """Each parameter's bounds under the most generous values of the others."""
    numbers = {name: ends[1] for name, d in dimensions.items() if (ends := _ends(d))}
    for name in _STARTS + _ENDS:
        numbers.pop(name, None)
    deciding = [name for name in ("channels", "clean", "bands") if name in dimensions]
    widest: dict[str, tuple[float, float]] = {}
    for values in itertools.product(*(values_of(dimensions[name]) for name in deciding)):
        params = numbers | dict(zip(deciding, values, strict=True))
        try:
            bounds = space.family.bounds(space.family.settle(params, layout), layout)
        except InputError:
            continue
        for name, (low, high) in bounds.items():
            known = widest.get(name, (low, high))
            widest[name] = (min(low, known[0]), max(high, known[1]))
    return widest


def _describe(dimension: Dimension) -> str:
    if isinstance(dimension, Range):
        return f"{dimension.low:g} to {dimension.high:g}"
    return ", ".join(json.dumps(plain(value)) for value in dimension)


def cut_space(space: MethodSpace, layout: Layout) -> tuple[MethodSpace, list[str]]:
    notes: list[str] = []
    dimensions: dict[str, Dimension] = {n: (v,) for n, v in space.fixed.items()} | space.searched
    if "channels" in dimensions:
        dimensions["channels"] = _usable_channels(dimensions["channels"], layout, notes)
    before = dict(dimensions)
    if "band" in space.searched:
        bands = values_of(dimensions["band"])
        dimensions["band"] = tuple(b for b in bands if b[0] < layout.sfreq / 2) or bands
    for name, (low, high) in _widest_bounds(space, dimensions, layout).items():
        if name in dimensions:
            dimensions[name] = _within(name, dimensions[name], low, high)
    for name, dimension in dimensions.items():
        if dimension != before[name]:
            notes.append(f"{name} is cut to {_describe(dimension)}, all that the epochs can carry")
    if "band" in dimensions and any(b[1] > layout.sfreq / 2 for b in values_of(dimensions["band"])):
        notes.append(f"a band ends past Nyquist, {layout.sfreq / 2:g} Hz, and is open there")
    fixed = {name: values_of(d)[0] for name, d in dimensions.items() if size_of(d) == 1}
    searched = {name: d for name, d in dimensions.items() if name not in fixed}
    return replace(space, fixed=fixed, searched=searched), notes


@dataclass(frozen=True)
class Grid:
    points: list[dict[str, Any]]
    """In an order that keeps the points which share a stage's output next to each other."""
    n_fits: int
    impossible: Counter[str]
    idle: list[str]
    """Searched parameters that nothing reads."""


def make_grid(space: MethodSpace, layout: Layout) -> Grid:
    """Every possible point. Of those that give the same model, only the first is listed."""
    names = list(space.searched)
    found: dict[Any, dict[str, Any]] = {}
    impossible: Counter[str] = Counter()
    first_seen: dict[Any, int] = {}
    places, fits = {}, set()
    for values in itertools.product(*map(values_of, space.searched.values())):
        params = dict(zip(names, values, strict=True))
        try:
            settings = settle(space, params, layout)
        except InputError as error:
            impossible[str(error)] += 1
            continue
        stages = space.family.stages(settings)
        prefix, place, fit = -1, [], -1
        for stage in stages:
            for name in (None, *(n for n in parameters_of(stage) if n not in stage.up_to)):
                step = (prefix, stage if name is None else settings[name])
                prefix = first_seen.setdefault(step, len(first_seen))
                place.append(prefix)
            if stage.fit and (stage is not stages[-1] or fit < 0):
                fit = prefix
        found.setdefault(prefix, params)
        places[prefix] = place
        fits.add(fit)
    points = [found[key] for key in sorted(found, key=places.__getitem__)]
    idle = [name for name in names if points and len({point[name] for point in points}) == 1]
    return Grid(points, len(fits), impossible, idle)


def _some_point_is_possible(space: MethodSpace, layout: Layout) -> None:
    corners = [_ends(d) if isinstance(d, Range) else d for d in space.searched.values()]
    fault = None
    for values in itertools.islice(itertools.product(*(c or () for c in corners)), MAX_GRID):
        try:
            settle(space, dict(zip(space.searched, values, strict=True)), layout)
        except InputError as error:
            fault = error
        else:
            return
    raise InputError(f"no setting is possible: {fault}")


def _is_seeded(space: MethodSpace, layout: Layout) -> bool:
    """A chain's stages are decided by the parameters that are words, not by the numbers."""
    words = {
        name: values
        for name, values in space.searched.items()
        if isinstance(space.parameters[name].kind, Choice) and isinstance(values, tuple)
    }
    for values in itertools.product(*words.values()):
        try:
            settings = settle(space, dict(zip(words, values, strict=True)), layout)
        except InputError:
            continue
        if any("random_state" in parameters_of(stage) for stage in space.family.stages(settings)):
            return True
    return False


def fit_space(
    space: MethodSpace, layout: Layout, search: SearchSpec, unalignable: str | None = None
) -> FittedSpace:
    """Cut the space to the recording, and decide how it will be searched.

    `unalignable` says why `align: running` may not be used, if it may not.
    """
    if space.adapt:
        space = adapted(space, layout, may_align=unalignable is None)
    if unalignable and "running" in (
        space.fixed.get("align"),
        *values_of(space.searched.get("align", ())),
    ):
        raise InputError(f"`align: running` cannot be used: {unalignable}")
    fitted = _fit(*cut_space(space, layout), layout, search)
    notes = () if space.adapt else fitted.notes
    return replace(fitted, notes=notes, seeded=_is_seeded(fitted.space, layout))


def _fit(space: MethodSpace, notes: list[str], layout: Layout, search: SearchSpec) -> FittedSpace:
    if search.sampler == "grid" and space.size > MAX_GRID:
        endless = [name for name, d in space.searched.items() if size_of(d) == math.inf]
        raise InputError(
            f"a grid needs a step for {', '.join(endless)}"
            if endless
            else f"the grid has {space.size:,} points, and the limit is {MAX_GRID:,}. "
            "Use coarser steps, or search.sampler: tpe"
        )
    may_enumerate = search.sampler == "auto" and space.size <= min(MAX_GRID, 50 * search.trials)
    if search.sampler == "grid" or may_enumerate or not space.searched:
        grid = make_grid(space, layout)
        if not grid.points:
            raise InputError(f"no setting is possible: {'; '.join(grid.impossible)}")
        cheap = grid.n_fits <= search.trials and len(grid.points) <= _CHEAP_TRIALS * search.trials
        if search.sampler == "grid" or cheap:
            notes += [f"{n} settings left out: {why}" for why, n in grid.impossible.items()]
            notes += [f"{name} is searched but changes nothing here" for name in grid.idle]
            return FittedSpace(space, "grid", len(grid.points), grid.n_fits, tuple(notes))
    _some_point_is_possible(space, layout)
    sampler = "random" if search.sampler == "random" else "tpe"
    return FittedSpace(space, sampler, search.trials, search.trials, tuple(notes))

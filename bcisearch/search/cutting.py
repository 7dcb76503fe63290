"""Cut a method's space to what one recording's channels, rate and length can carry."""

import itertools
import json
from dataclasses import replace
from typing import Any

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.methods.stages import Layout
from bcisearch.spec.space import Dimension, MethodSpace, Range, ends_of, size_of, values_of
from bcisearch.spec.space.conditions import Condition, deciders_first
from bcisearch.text.formatting import is_number
from bcisearch.text.json_values import plain

_STARTS = ("t1", "fmin")
_ENDS = ("t2", "fmax")
_SETTING_BOUNDS = ("channels", "clean", "bands")
"""The choices that the numbers' bounds depend on."""


def cut_space(space: MethodSpace, layout: Layout) -> tuple[MethodSpace, list[str]]:
    """The space without what the epochs cannot carry, and a note on each change."""
    notes: list[str] = []
    dimensions = space.dimensions
    if "channels" in dimensions:
        dimensions["channels"] = _usable_channels(dimensions["channels"], layout, notes)

    uncut = dict(dimensions)
    nyquist = layout.sfreq / 2
    if "band" in space.searched:
        bands = values_of(dimensions["band"])
        # If no band is possible they all stay, for the family to say why.
        dimensions["band"] = tuple(band for band in bands if band[0] < nyquist) or bands
    for name, (low, high) in _widest_bounds(space, dimensions, layout).items():
        if name in dimensions:
            dimensions[name] = _within(name, dimensions[name], low, high)
    for name, dimension in dimensions.items():
        if dimension != uncut[name]:
            notes.append(f"{name} is cut to {_describe(dimension)}, all that the epochs can carry")
    if any(band[1] > nyquist for band in values_of(dimensions.get("band", ()))):
        notes.append(f"a band ends past Nyquist, {nyquist:g} Hz, and is open there")

    conditions = _open_conditions(space, dimensions, notes)
    fixed, searched = {}, {}
    for name, dimension in dimensions.items():
        if size_of(dimension) == 1 and name not in conditions:
            fixed[name] = values_of(dimension)[0]
        else:
            searched[name] = dimension
    return replace(space, fixed=fixed, searched=searched, conditions=conditions), notes


def _open_conditions(
    space: MethodSpace, dimensions: dict[str, Dimension], notes: list[str]
) -> dict[str, Condition]:
    """The conditions that hold for some points and not for others, now that values are cut.

    A parameter whose condition can never hold is taken out of `dimensions`.
    """
    conditions: dict[str, Condition] = {}
    for name in deciders_first(dimensions, space.conditions):
        condition = {}
        for decider, wanted in space.conditions.get(name, {}).items():
            own = values_of(dimensions.get(decider, ()))
            possible = tuple(value for value in own if value in wanted)
            always_holds = own and possible == own and decider not in conditions
            if not always_holds:
                condition[decider] = possible
        if not all(condition.values()):
            del dimensions[name]
            notes.append(f"{name} is left out, as its `when` never holds")
        elif condition:
            conditions[name] = condition
    return conditions


def _usable_channels(choices: Dimension, layout: Layout, notes: list[str]) -> Dimension:
    """The channel sets that exist here. Of two that are the same channels, the first stays."""
    usable: dict[tuple[int, ...], Any] = {}
    faults = []
    for choice in values_of(choices):
        try:
            picked = tuple(sorted(pick(layout.channels, choice)))
        except InputError as error:
            faults.append(str(error))
            notes.append(f"channels {json.dumps(plain(choice))} left out: {error}")
        else:
            usable.setdefault(picked, choice)
    if not usable:
        raise InputError(faults[0])
    return tuple(usable.values())


def _widest_bounds(
    space: MethodSpace, dimensions: dict[str, Dimension], layout: Layout
) -> dict[str, tuple[float, float]]:
    """Each parameter's bounds under the most generous values of the others."""
    largest = {}
    for name, dimension in dimensions.items():
        ends = ends_of(dimension)
        # Windows and bands keep their defaults, since their largest values may be impossible.
        if ends and name not in _STARTS + _ENDS:
            largest[name] = ends[1]

    deciding = {name: values_of(dimensions[name]) for name in _SETTING_BOUNDS if name in dimensions}
    for name in deciding.keys() & space.conditions.keys():
        deciding[name] += (space.parameters[name].default,)
    widest: dict[str, tuple[float, float]] = {}
    for values in itertools.product(*deciding.values()):
        params = largest | dict(zip(deciding, values, strict=True))
        try:
            bounds = space.family.bounds(space.family.settle(params, layout), layout)
        except InputError:
            continue
        for name, (low, high) in bounds.items():
            lowest, highest = widest.get(name, (low, high))
            widest[name] = (min(low, lowest), max(high, highest))
    return widest


def _within(name: str, dimension: Dimension, low: float, high: float) -> Dimension:
    """Move the values beyond a bound onto it. A start past the end, or the reverse, is dropped."""
    if isinstance(dimension, Range):
        cut = dimension.within(low, high)
        if cut.low < cut.high:
            return cut
        if cut.low == cut.high:
            return (cut.low,)
        # The whole range lies outside, and fares as one of its values would.
        dimension = (dimension.low,)

    kept = []
    for value in dimension:
        if not is_number(value):
            kept.append(value)
            continue
        starts_too_late = name in _STARTS and value > high
        ends_too_early = name in _ENDS and value < low
        if not (starts_too_late or ends_too_early):
            moved = min(max(value, low), high)
            kept.append(type(value)(moved))
    if not kept:
        fault = f"{name} lies outside what the epochs hold, {low:g} to {high:g}"
        if name in ("t1", "t2"):
            fault += ". Use a longer data.window, or the space default, which fits any"
        raise InputError(fault)
    return tuple(dict.fromkeys(kept))


def _describe(dimension: Dimension) -> str:
    if isinstance(dimension, Range):
        return f"{dimension.low:g} to {dimension.high:g}"
    return ", ".join(json.dumps(plain(value)) for value in dimension)

"""Fit a space with `adapt: true`, which was written for no recording in particular, to one."""

from dataclasses import replace
from typing import Any

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.methods.stages import Layout
from bcisearch.spec.space import MethodSpace, Range

_SPAN = 3.0  # seconds after the cue, below which the windows shrink with the epoch
_FIRST_START = 0.5  # seconds after the cue: the windows move with epochs that start later


def _moved(time: float | None, layout: Layout) -> float | None:
    """A window's edge, moved and scaled so that it keeps its place in a late or short epoch."""
    if time is None:
        return None
    ends_after_cue = layout.tmax > 0
    origin = max(layout.tmin - _FIRST_START, 0.0) if ends_after_cue else layout.tmin
    shrinkage = min(1.0, (layout.tmax - origin) / _SPAN)
    return round(origin + time * shrinkage, 3)


def _existing(channels: Any, layout: Layout) -> Any:
    """The channel set if the recording has it, and else all channels."""
    try:
        pick(layout.channels, channels or "all")
    except InputError:
        return "all"
    return channels


def adapted(space: MethodSpace, layout: Layout, may_align: bool) -> MethodSpace:
    """The space as this recording can carry it.

    Windows shrink with short epochs, missing channel sets become `all`, and alignment goes where
    it is not allowed.
    """
    changes = {
        "t1": lambda time: _moved(time, layout),
        "t2": lambda time: _moved(time, layout),
        "channels": lambda channels: _existing(channels, layout),
        "align": lambda align: align if may_align else "none",
    }
    fixed, searched = dict(space.fixed), dict(space.searched)
    for name, change in changes.items():
        choices = searched.get(name)
        if name in fixed:
            fixed[name] = change(fixed[name])
        elif isinstance(choices, tuple):
            changed = [change(choice) for choice in choices]
            searched[name] = tuple(dict.fromkeys(changed))

    # A condition follows the times that it names. One on a value that has gone never holds.
    conditions = {name: dict(condition) for name, condition in space.conditions.items()}
    for condition in conditions.values():
        for name in condition.keys() & {"t1", "t2"}:
            if not isinstance(searched.get(name), Range):
                condition[name] = tuple(_moved(time, layout) for time in condition[name])
    return replace(space, fixed=fixed, searched=searched, conditions=conditions)

"""Fit a space with `adapt: true`, which was written for no recording in particular, to one."""

from dataclasses import replace
from typing import Any

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.methods.stages import Layout
from bcisearch.spec.space import MethodSpace, Range

_SPAN = 3.0  # seconds after the cue, below which the windows shrink with the epoch
_FIRST_START = 0.5


def _moved(time: float | None, layout: Layout) -> float | None:
    if time is None:
        return None
    origin = max(layout.tmin - _FIRST_START, 0.0) if layout.tmax > 0 else layout.tmin
    return round(origin + time * min(1.0, (layout.tmax - origin) / _SPAN), 3)


def _existing(channels: Any, layout: Layout) -> Any:
    try:
        pick(layout.channels, channels or "all")
    except InputError:
        return "all"
    return channels


def adapted(space: MethodSpace, layout: Layout, may_align: bool) -> MethodSpace:
    """Windows shrink with short epochs, missing channel sets become `all`, and alignment goes
    where it is not allowed."""
    changes = {
        "t1": lambda time: _moved(time, layout),
        "t2": lambda time: _moved(time, layout),
        "channels": lambda channels: _existing(channels, layout),
        "align": lambda align: align if may_align else "none",
    }
    fixed, searched = dict(space.fixed), dict(space.searched)
    for name, change in changes.items():
        if name in fixed:
            fixed[name] = change(fixed[name])
        elif not isinstance(values := searched.get(name), Range | None):
            searched[name] = tuple(dict.fromkeys(map(change, values)))
    return replace(space, fixed=fixed, searched=searched)

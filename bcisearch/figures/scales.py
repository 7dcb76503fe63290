"""A searched parameter as an axis, and a sheet with a panel for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcisearch.figures.canvas import TOP, Panel, Sheet, Ticks, ticks
from bcisearch.maths.arrays import Array
from bcisearch.text.formatting import is_number, value_text

_MOST_STEPS, _BINS = 16, 8
_LEFT, _ROOM, _GAP, _HEIGHT = 60, 640, 30, 130


def _key(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    return round(value, 12) if isinstance(value, float) else value


class Scale:
    """Places a parameter's values from -0.5 to `n - 0.5`, in `n` groups one unit wide.

    A group is a choice, a step of a short range, or an equal part of any other range.
    """

    def __init__(self, name: str, dimension: Any) -> None:
        self.name, self.dimension = name, dimension
        self.choices: list[Any] | None = None
        if isinstance(dimension, list):
            self.choices = sorted(dimension) if all(map(is_number, dimension)) else dimension
        elif self.n_values <= _MOST_STEPS:
            low, step = dimension["low"], dimension["step"]
            self.choices = [round(low + k * step, 12) for k in range(int(self.n_values))]
        self.n = _BINS if self.choices is None else len(self.choices)

    @property
    def n_values(self) -> float:
        d = self.dimension
        if isinstance(d, list):
            return len(d)
        return int((d["high"] - d["low"]) / d["step"] + 1e-9) + 1 if d["step"] else np.inf

    def place(self, values: Sequence[Any]) -> Array:
        if isinstance(self.dimension, list):
            index = {_key(choice): k for k, choice in enumerate(self.choices or ())}
            return np.array([index[_key(value)] for value in values], dtype=float)
        at = np.array([self.dimension["low"], self.dimension["high"], *values], dtype=float)
        if self.choices is not None:
            return np.rint((at[2:] - at[0]) / self.dimension["step"])
        at = np.log(at) if self.dimension["log"] else at
        return (at[2:] - at[0]) / (at[1] - at[0]) * self.n - 0.5

    def groups(self, places: Array) -> Array:
        return np.floor(places + 0.5).clip(0, self.n - 1).astype(int)

    @property
    def width(self) -> float:
        """What its labels need."""
        longest = max((len(value_text(choice)) for choice in self.choices or ()), default=2)
        return min(_ROOM, max(100, self.n * (6 * min(longest, 24) + 6)))

    def marks(self, width: float) -> Ticks:
        if self.choices is not None:
            every = int(np.ceil(self.n * 30 / width)) if self.width >= _ROOM else 1
            return [(k, value_text(choice)) for k, choice in enumerate(self.choices)][::every]
        low, high = self.dimension["low"], self.dimension["high"]
        values = [v for v, _ in ticks(low, high, 4, self.dimension["integer"])]
        if self.dimension["log"]:
            powers = [10.0**p for p, _ in ticks(np.log10(low), np.log10(high), 4, integer=True)]
            values = powers if high / low >= 100 else [low, high]
        return list(zip(self.place(values), map(value_text, values), strict=True))


def panels_for(
    scales: Sequence[Scale], heading: tuple[str, str, str], label: str, limits: tuple[float, float]
) -> tuple[Sheet, list[Panel]]:
    """Panels flow into rows that share a y axis. A line at the foot is left for a key."""
    rows: list[list[Scale]] = [[]]
    for scale in scales:
        if rows[-1] and sum(s.width + _GAP for s in rows[-1]) + scale.width > _ROOM:
            rows.append([])
        rows[-1].append(scale)
    sheet, panels = Sheet(TOP + len(rows) * (_HEIGHT + 50) + 20, *heading), []
    for j, row in enumerate(rows):
        left = float(_LEFT)
        stretch = min(2.0, (_ROOM - _GAP * (len(row) - 1)) / sum(s.width for s in row))
        for scale in row:
            box = (left, TOP + 4 + j * (_HEIGHT + 50), scale.width * stretch, _HEIGHT)
            panel = Panel(sheet, box, (-0.5, scale.n - 0.5), limits)
            panel.y_axis(label if scale is row[0] else "", numbers=scale is row[0])
            panel.x_axis(scale.name, scale.marks(panel.width))
            panels.append(panel)
            left += panel.width + _GAP
    return sheet, panels

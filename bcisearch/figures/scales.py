"""A searched parameter as an axis, and rows with a panel for each."""

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from bcisearch.figures.plot import PAGE_WIDTH, Panels, wrapped
from bcisearch.maths.arrays import Array
from bcisearch.text.formatting import is_number, value_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS, _BINS = 16, 8
_LONGEST_LABEL = 18  # characters on a line
_UNSET = {"t1": "start", "t2": "end"}  # of the epoch

# In inches.
_CHARACTER, _NARROWEST, _GAP = 0.062, 0.5, 0.1
_AXIS_AND_LEGEND = 1.7
_ROOM = PAGE_WIDTH - _AXIS_AND_LEGEND
_ROW_HEIGHT = 2.0


def _key(value: Any) -> Any:
    """A choice in a form that can be looked up, whatever its last bits."""
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    if isinstance(value, dict):
        return value_text(value)
    return round(value, 12) if isinstance(value, float) else value


class Scale:
    """Places a parameter's values from -0.5 to `n_groups - 0.5`, in groups one unit wide.

    A group is a choice, a step of a short range, or an equal part of any other range.
    `dimension` is as the manifest stores it: a list of choices, or a range.
    """

    def __init__(self, name: str, dimension: Any) -> None:
        self.name, self.dimension = name, dimension
        self.choices: list[Any] | None = None
        if isinstance(dimension, list):
            self.choices = sorted(dimension) if all(map(is_number, dimension)) else dimension
        elif self.n_values <= _MOST_STEPS:
            low, step = dimension["low"], dimension["step"]
            self.choices = [round(low + k * step, 12) for k in range(int(self.n_values))]
        self.n_groups = _BINS if self.choices is None else len(self.choices)

    @property
    def n_values(self) -> float:
        """How many values the parameter can take."""
        if isinstance(self.dimension, list):
            return len(self.dimension)
        low, high, step = (self.dimension[key] for key in ("low", "high", "step"))
        return int((high - low) / step + 1e-9) + 1 if step else np.inf

    def place(self, values: Sequence[Any]) -> Array:
        """Where the values lie on the axis."""
        if isinstance(self.dimension, list):
            index = {_key(choice): k for k, choice in enumerate(self.choices or ())}
            return np.array([index[_key(value)] for value in values], dtype=float)
        low, high = self.dimension["low"], self.dimension["high"]
        numbers = np.array(values, dtype=float)
        if self.choices is not None:
            return np.rint((numbers - low) / self.dimension["step"])
        if self.dimension["log"]:
            low, high, numbers = np.log(low), np.log(high), np.log(numbers)
        return (numbers - low) / (high - low) * self.n_groups - 0.5

    def groups(self, places: Array) -> Array:
        """The group that each place lies in."""
        return np.floor(places + 0.5).clip(0, self.n_groups - 1).astype(int)

    def _labels(self) -> list[str]:
        labels = []
        for choice in self.choices or ():
            text = _UNSET.get(self.name, "none") if choice is None else value_text(choice)
            labels.append(wrapped(text, _LONGEST_LABEL, 3))
        return labels

    def _width_for_all_labels(self) -> float:
        lines = "\n".join(self._labels()).splitlines()
        longest = max(map(len, lines), default=1)
        return self.n_groups * _CHARACTER * (longest + 1.5)

    @property
    def width(self) -> float:
        """The inches that its panel needs."""
        for_name = 1.2 * _CHARACTER * min(len(self.name), 24)
        return min(_ROOM, max(_NARROWEST, for_name, self._width_for_all_labels()))

    def _round_values(self) -> list[float]:
        """A few values of a range, for its ticks."""
        from matplotlib.ticker import MaxNLocator  # late, with Matplotlib

        low, high = self.dimension["low"], self.dimension["high"]
        if not self.dimension["log"]:
            values = MaxNLocator(4, integer=self.dimension["integer"]).tick_values(low, high)
        elif high / low >= 100:
            powers = MaxNLocator(3, integer=True).tick_values(np.log10(low), np.log10(high))
            values = 10.0 ** np.array(powers)
        else:
            return [low, high]
        slack = 1e-9 * abs(low)
        return [round(float(v), 12) for v in values if low - slack <= v <= high + 1e-9 * abs(high)]

    def label_axis(self, panel: "Axes") -> None:
        """Make this scale the panel's x axis."""
        if self.choices is None:
            values = self._round_values()
            panel.set_xticks(self.place(values), map(value_text, values), fontsize="small")
        else:
            every = ceil(self._width_for_all_labels() / _ROOM)
            places = range(0, self.n_groups, every)
            panel.set_xticks(places, self._labels()[::every], fontsize="small")
        # A range's end has room for half a label and half a dot.
        margin = 0.5 if self.choices else 1.0
        panel.set_xlim(-margin, self.n_groups - 1 + margin)
        panel.set_xlabel(wrapped(self.name, 24, 3))


class ScaleRows:
    """A panel for each scale, flowing into rows that share one y axis."""

    def __init__(self, scales: Sequence[Scale]) -> None:
        self.scales = scales
        self.widths: list[list[float]] = [[]]
        for scale in scales:
            row = self.widths[-1]
            if row and sum(row) + _GAP * len(row) + scale.width > _ROOM:
                self.widths.append([])
            self.widths[-1].append(scale.width)

    @property
    def size(self) -> tuple[float, float]:
        """Of the figure, in inches."""
        widest = max(sum(row) + _GAP * len(row) for row in self.widths)
        width = min(PAGE_WIDTH, _AXIS_AND_LEGEND + max(1.8, 1.3 * widest))
        return width, _ROW_HEIGHT * len(self.widths) + 0.2

    def label_axes(self, panels: Panels, label: str, limits: tuple[float, float]) -> None:
        """Label the panels' axes. Only a row's first has the y axis's label and numbers."""
        row_starts = np.cumsum([0, *map(len, self.widths)])
        for k, (scale, panel) in enumerate(zip(self.scales, panels, strict=True)):
            scale.label_axis(panel)
            panel.set_ylim(limits)
            if k in row_starts:
                panel.set_ylabel(label)
            else:
                panel.tick_params(labelleft=False)

    def legend_panel(self, panels: Panels) -> "Axes":
        """The last panel of the first row."""
        return panels[len(self.widths[0]) - 1]

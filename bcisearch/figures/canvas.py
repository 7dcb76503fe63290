"""A page of fixed layout, and panels with axes on it.

A sweep draws thousands of figures, and the smallest sweep must be over in seconds. Matplotlib
takes longer to import than that one's figures take to draw, so a sheet is a plain list of marks.
"""

from collections.abc import Iterable, Sequence
from math import ceil, floor, log10
from typing import Any

import numpy as np

from bcisearch.figures.colours import INK, LEVELS, MUTED, RULE, hex_of, signed
from bcisearch.figures.lettering import fitted
from bcisearch.figures.marks import SCALE, WIDTH, Bitmap, Disc, Line, Mark, Polygon, Text
from bcisearch.figures.png import to_png
from bcisearch.figures.svg import to_svg
from bcisearch.maths.arrays import Array

MARGIN, TOP = 16, 56
_SHAPES: dict[str, list[tuple[float, float]]] = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "^": [(0, -1.1), (1.1, 0.9), (-1.1, 0.9)],
    "D": [(0, -1.4), (1.4, 0), (0, 1.4), (-1.4, 0)],
    "_": [(-1, -0.2), (1, -0.2), (1, 0.2), (-1, 0.2)],
}

Ticks = Sequence[tuple[float, str]]


class Sheet:
    """Lengths and font sizes are in units, from the top left corner."""

    def __init__(self, height: float, title: str, subtitle: str, unit: str) -> None:
        self.height = round(height / 2) * 2
        self.marks: list[Mark] = []
        self.texts: list[str] = []
        self.text(MARGIN, 17, title, size=14, bold=True)
        self.text(WIDTH - MARGIN, 17, unit, align="right", color=MUTED, room=300)
        self.text(MARGIN, 37, subtitle, color=MUTED, room=WIDTH - 2 * MARGIN)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        *,
        align: str = "left",
        size: float = 10.5,
        color: str = INK,
        bold: bool = False,
        room: float = WIDTH,
        upward: bool = False,
    ) -> None:
        """`y` is the middle of the line. Text lies over all else."""
        shown = fitted(text, size * SCALE, bold, round(room * SCALE))
        self.marks.append(Text(float(x), float(y), shown, align, size, color, bold, upward))
        self.texts.append(text)

    def lines(self, paths: Iterable[Any], color: str = INK, width: float = 1.0) -> None:
        self.marks += [Line(np.array(path, dtype=float), color, width) for path in paths]

    def boxes(
        self, corners: Iterable[Sequence[float]], color: str | Sequence[str], alpha: float = 1.0
    ) -> None:
        """Filled rectangles, each as (x0, y0, x1, y1)."""
        for k, (a, b, c, d) in enumerate(corners):
            points = np.array([(a, b), (c, b), (c, d), (a, d)], dtype=float)
            self.marks.append(Polygon(points, color if isinstance(color, str) else color[k], alpha))

    def dots(
        self, x: Any, y: Any, color: str, size: float, marker: str = "o", alpha: float = 1.0
    ) -> None:
        for at in np.column_stack([x, y]).tolist():
            if marker == "o":
                self.marks.append(Disc(at[0], at[1], size / 2, color, alpha))
            else:
                self.marks.append(
                    Polygon(np.multiply(_SHAPES[marker], size / 2) + at, color, alpha)
                )

    def image(self, x: float, y: float, width: float, height: float, rgba: Array) -> None:
        """Row 0 is at the top."""
        self.marks.append(Bitmap(x, y, width, height, rgba))

    def colour_bar(self, x: float, y: float, low: str, high: str) -> None:
        ramp = [hex_of(colour) for colour in signed(np.linspace(-1, 1, LEVELS))]
        self.boxes([(x + 6 * k, y - 4, x + 6 * k + 6, y + 4) for k in range(LEVELS)], ramp)
        self.text(x - 6, y, low, align="right", color=MUTED, size=9.5)
        self.text(x + 6 * LEVELS + 6, y, high, color=MUTED, size=9.5)

    def legend(self, x: float, y: float, entries: Sequence[tuple[str, str, str]]) -> None:
        """A column of (label, colour, marker)."""
        for k, (label, color, marker) in enumerate(entries):
            self.dots([x], [y + 18 * k], color, 7, marker)
            self.text(x + 10, y + 18 * k, label, room=WIDTH - x - 16)

    def key(self, entries: Sequence[tuple[str, str, str]]) -> None:
        """The same in a row at the foot."""
        x = MARGIN + 48.0
        for entry in entries:
            self.legend(x, self.height - 14, [entry])
            x += 36 + 6 * len(entry[0])

    def png(self) -> bytes:
        return to_png(self.marks, self.height)

    def svg(self) -> bytes:
        return to_svg(self.marks, self.height)


def ticks(low: float, high: float, most: int = 5, integer: bool = False) -> Ticks:
    """Steps of 1, 2 or 5 times a power of ten, which cut the range into at most `most` parts."""
    low, high = sorted((low, high))
    least = max((high - low) / most, 1.0 if integer else 1e-300)
    unit = 10.0 ** floor(log10(least))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k >= least * (1 - 1e-9))
    values = [k * step for k in range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)]
    return [(value, f"{value:.5g}".replace("-", "−")) for value in values]


def padded(values: Any, share: float = 0.06) -> tuple[float, float]:
    """Limits that hold the values with room to spare, also where they are all equal."""
    low, high = float(np.min(values)), float(np.max(values))
    room = share * (high - low) or share * abs(high) or 1.0
    return low - room, high + room


class Panel:
    """A rectangle of a sheet with data coordinates. `x` and `y` turn those into units."""

    def __init__(
        self,
        sheet: Sheet,
        box: tuple[float, float, float, float],
        x_limits: tuple[float, float],
        y_limits: tuple[float, float],
    ) -> None:
        self.sheet, self.x_limits, self.y_limits = sheet, x_limits, y_limits
        self.left, self.top, self.width, self.height = box
        self.right, self.bottom = self.left + self.width, self.top + self.height

    def x(self, value: Any) -> Any:
        low, high = self.x_limits
        return self.left + (np.asarray(value) - low) / (high - low) * self.width

    def y(self, value: Any) -> Any:
        low, high = self.y_limits
        return self.bottom - (np.asarray(value) - low) / (high - low) * self.height

    def path(self, x: Any, y: Any) -> Array:
        return np.column_stack([self.x(x), self.y(y)])

    def x_axis(self, label: str, marks: Ticks | None = None) -> None:
        marks = ticks(*self.x_limits, max(3, int(self.width / 60))) if marks is None else marks
        y, room = self.bottom, self.width / max(1, len(marks))
        stubs = [[(self.x(v), y), (self.x(v), y + 3)] for v, _ in marks]
        self.sheet.lines([[(self.left, y), (self.right, y)], *stubs], MUTED, 0.7)
        for value, text in marks:
            self.sheet.text(
                self.x(value), y + 12, text, align="center", size=9.5, color=MUTED, room=room
            )
        if label:
            middle = self.left + self.width / 2
            self.sheet.text(middle, y + 29, label, align="center", room=self.width)

    def y_axis(
        self, label: str, numbers: bool = True, grid: bool = True, marks: Ticks | None = None
    ) -> None:
        marks = ticks(*self.y_limits) if marks is None else marks
        if grid:
            rules = [[(self.left, self.y(v)), (self.right, self.y(v))] for v, _ in marks]
            self.sheet.lines(rules, RULE, 0.7)
        for value, text in marks if numbers else ():
            self.sheet.text(
                self.left - 5, self.y(value), text, align="right", size=9.5, color=MUTED
            )
        if label:
            x, y = max(10, self.left - 44), self.top + self.height / 2
            self.sheet.text(x, y, label, align="center", upward=True, room=self.height + 40)


def heat_map(
    sheet: Sheet, box: tuple[float, float, float, float], x: Array, y: Array, values: Array
) -> Panel:
    """Of values (y, x) from -1 to 1, at the centres `x` and `y` of evenly spaced cells."""
    sheet.image(*box, signed(values[::-1]))
    return Panel(sheet, box, _outer_edges(x), _outer_edges(y))


def _outer_edges(centres: Array) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half

"""A page of fixed layout, on Matplotlib's Agg canvas.

Matplotlib's Axes spend most of their time on ticks and layout. A sweep draws thousands of
figures, so these place plain artists on the figure instead.
"""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from bcisearch.figures.lettering import line_mask
from bcisearch.methods.stages import Array

WIDTH, MARGIN, TOP = 720, 16, 56
SCALE = 1.5
"""Pixels to a unit. Lengths and font sizes are in units, from the top left corner."""
INK, MUTED, GREY, RULE = "#1c2430", "#5b6675", "#aab2bd", "#e3e7ec"
BLUE, ORANGE = "#1f64a8", "#d55e00"
SERIES = (BLUE, ORANGE, "#009e73", "#b5589a", "#e6a100", "#56b4e9", INK, "#8c6d46")

Ticks = Sequence[tuple[float, str]]


class Sheet:
    def __init__(self, height: float, title: str, subtitle: str, unit: str) -> None:
        self.height = round(height / 2) * 2
        size = (WIDTH / 72, (self.height + 0.01) / 72)
        self._figure = Figure(size, 72 * SCALE, facecolor="white", frameon=True)
        self._figure.set_layout_engine("none")
        self._canvas = FigureCanvasAgg(self._figure)
        self._units = Affine2D().scale(SCALE, -SCALE).translate(0, self.height * SCALE)
        self._ink: list[tuple[str, tuple[int, int], Image.Image]] = []
        self.texts: list[str] = []
        self.text(MARGIN, 17, title, size=14, bold=True)
        self.text(WIDTH - MARGIN, 17, unit, align="right", color=MUTED, room=300)
        self.text(MARGIN, 37, subtitle, color=MUTED, room=WIDTH - 2 * MARGIN)

    def _add(self, artist: Any) -> None:
        artist.set_zorder(1)  # in the order of the calls
        self._figure.add_artist(artist)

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
        mask = line_mask(text, size * SCALE, bold, round(room * SCALE))
        if upward:
            mask = mask.transpose(Image.Transpose.ROTATE_90)
        left = x * SCALE - mask.width * {"left": 0, "center": 0.5, "right": 1}[align]
        self._ink.append((color, (round(left), round(y * SCALE - mask.height / 2)), mask))
        self.texts.append(text)

    def lines(self, paths: Iterable[Any], color: Any = INK, width: float = 1.0) -> None:
        self._add(LineCollection(list(paths), colors=color, lw=width, transform=self._units))

    def boxes(self, corners: Iterable[Sequence[float]], color: Any) -> None:
        """Filled rectangles, each as (x0, y0, x1, y1)."""
        shapes = [[(a, b), (c, b), (c, d), (a, d)] for a, b, c, d in corners]
        self._add(PolyCollection(shapes, facecolors=color, lw=0, transform=self._units))

    def dots(
        self, x: Any, y: Any, color: str, size: float, marker: str = "o", alpha: float = 1.0
    ) -> None:
        style: dict[str, Any] = {"ls": "", "marker": marker, "ms": size, "alpha": alpha}
        style |= {"mew": 1.5 if marker == "_" else 0, "mec": color, "mfc": color}
        self._add(Line2D(x, y, color=color, transform=self._units, **style))

    def image(self, x: float, y: float, width: float, height: float, rgba: Array) -> None:
        """Row 0 is at the top."""
        corners = self._units.transform([(x, y + height), (x + width, y)]).round()
        image = BboxImage(Bbox(corners), interpolation="nearest", origin="upper")
        image.set_data(rgba)
        self._add(image)

    def colour_bar(self, x: float, y: float, colours: Colormap, low: str, high: str) -> None:
        ramp = colours(np.linspace(0, 1, 21))
        self.boxes([(x + 6 * k, y - 4, x + 6 * k + 6, y + 4) for k in range(21)], ramp)
        self.text(x - 6, y, low, align="right", color=MUTED, size=9.5)
        self.text(x + 132, y, high, color=MUTED, size=9.5)

    def legend(self, x: float, y: float, entries: Sequence[tuple[str, str, str]]) -> None:
        """A column of (label, colour, marker)."""
        for k, (label, color, marker) in enumerate(entries):
            self.dots([x], [y + 18 * k], color, 7, marker)
            self.text(x + 10, y + 18 * k, label, room=WIDTH - x - 16)

    def png(self) -> bytes:
        """With a palette, which makes the file a third of the size."""
        self._canvas.draw()
        pixels = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        for color, corner, mask in self._ink:
            pixels.paste(color, corner, mask)
        indexed = pixels.quantize(255, Image.Quantize.FASTOCTREE)
        # The palette averages near-white into the background, which must stay white.
        palette = np.reshape(indexed.getpalette() or [], (-1, 3))
        palette[np.asarray(indexed)[0, 0]] = 255
        indexed.putpalette(palette.ravel().tolist())
        file = io.BytesIO()
        indexed.save(file, "png", compress_level=4, dpi=(72 * SCALE,) * 2)
        return file.getvalue()


def ticks(low: float, high: float, most: int = 5, integer: bool = False) -> Ticks:
    locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)
    slack = 1e-9 * (high - low)
    inside = [v for v in locator.tick_values(low, high) if low - slack <= v <= high + slack]
    return [(v, f"{0 if abs(v) < slack else v:.5g}".replace("-", "−")) for v in inside]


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

    def y_axis(self, label: str, numbers: bool = True, grid: bool = True) -> None:
        marks = ticks(*self.y_limits)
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

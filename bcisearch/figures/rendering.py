"""From a `Plot` to a Matplotlib figure, and from that to a file."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bcisearch.errors import InputError, unknown
from bcisearch.figures import names
from bcisearch.figures.plot import Plot
from bcisearch.text.formatting import counted

SCREEN_DPI = 200
"""Of the PNG files that a sweep writes. Pages show them at half their size in pixels."""

_TEXT_AS_TEXT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    # The usual level takes twice as long, for files that are a tenth smaller.
    "png": {"pil_kwargs": {"compress_level": 3}},
    # Without a date, the same figure is the same file, and MLflow need not take it again.
    "svg": {"metadata": {"Date": None}},
}
_PLANNED_FONT_SIZE = 9
_PADDING = 0.06  # inches around each panel

# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c6d46"]
_SWEEP_STYLE: Any = {
    "font.size": _PLANNED_FONT_SIZE,
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "bcisearch",  # or else the ids in an SVG file are random
}


class PaperFigure(Figure):
    """A figure whose PDF and SVG files keep their text as text.

    Pyplot does not hold it, so it needs no closing, and a notebook shows it once.
    """

    def savefig(self, fname: Any, **options: Any) -> None:
        """As `Figure.savefig`."""
        kind = options.get("format") or _format_of(fname)
        # An SVG file is shown in its reader's fonts, which may have characters that ours lack.
        spelling = names.glyphs_left_to_reader() if kind == "svg" else names.glyphs_spelt(self)
        with matplotlib.rc_context(_TEXT_AS_TEXT), spelling:
            super().savefig(fname, **options)

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and show it as `pyplot.show` does."""
        from matplotlib import pyplot  # late, since it looks for a window system

        if self.canvas.manager is None:
            window = pyplot.figure(figsize=tuple(self.get_size_inches()))
            window.canvas.figure = self
            self.set_canvas(window.canvas)
            self.set_dpi(window.dpi)
        pyplot.show()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """The picture for a notebook, with twice the pixels that it is shown at."""
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=SCREEN_DPI)
        return file.getvalue(), {"width": round(self.get_figwidth() * SCREEN_DPI / 2)}


def _format_of(target: Any) -> str:
    suffix = Path(target).suffix if isinstance(target, str | os.PathLike) else ""
    return suffix.removeprefix(".").lower() or matplotlib.rcParams["savefig.format"]


def _add_panels(figure: Figure, rows: Sequence[Sequence[float]]) -> list[Axes]:
    """Panels row by row. Rows that begin alike share their columns."""
    first = list(rows[0])
    panels = []
    if all(list(row) == first[: len(row)] for row in rows):
        cells = figure.add_gridspec(len(rows), len(first), width_ratios=first)
        for i, row in enumerate(rows):
            panels += [figure.add_subplot(cells[i, j]) for j in range(len(row))]
        return panels
    strips = figure.add_gridspec(len(rows), 1)
    widest = max(map(sum, rows))
    for i, row in enumerate(rows):
        # An empty cell keeps the panels of a short row from being stretched.
        spare = widest - sum(row)
        widths = [*row, spare] if spare > 0.2 * widest else row
        strip = strips[i].subgridspec(1, len(widths), width_ratios=widths)
        panels += [figure.add_subplot(strip[j]) for j in range(len(row))]
    return panels


def _given_panels(ax: Any, needed: int) -> list[Axes]:
    panels = list(np.ravel(ax))
    if not all(isinstance(panel, Axes) for panel in panels):
        raise InputError(f"ax must be Matplotlib's Axes, or a list of them, not {ax!r}")
    if len(panels) != needed:
        raise InputError(
            f"this figure has {counted(needed, 'panel')}, so ax must be {needed} Axes, "
            f"not {len(panels)}"
        )
    return panels


def render(plot: Plot, ax: Any = None) -> Figure:
    """Draw in the current style: in `ax`, which has an Axes for each panel, or on a new figure."""
    if ax is None:
        # The figure grows with the style's text, so that its labels still fit.
        scale = max(1, matplotlib.rcParams["font.size"] / _PLANNED_FONT_SIZE)
        width, height = plot.size
        layout = ConstrainedLayoutEngine(w_pad=_PADDING, h_pad=_PADDING)
        figure: Any = PaperFigure(figsize=(scale * width, scale * height), layout=layout)
        FigureCanvasAgg(figure)
        panels = _add_panels(figure, plot.rows)
    else:
        panels = _given_panels(ax, plot.n_panels)
        figure = panels[0].figure
        while figure.figure is not figure:  # out of any subfigures
            figure = figure.figure
    with names.set_literally(panels):
        plot.draw(panels)
    return figure


@contextmanager
def sweep_style() -> Iterator[None]:
    """The style of the files that a sweep writes, which is the same on every machine."""
    with matplotlib.style.context(["default", _SWEEP_STYLE]):
        yield


def styled_file(plot: Plot, kind: str, styles: Sequence[str], dpi: int) -> bytes:
    """The content of a figure's file, in the user's matplotlibrc and these styles on top of it.

    Without either, it is in a sweep's style.
    """
    for style in styles:
        known = ["default", *matplotlib.style.available]
        if style not in known and not Path(style).is_file():
            raise InputError(unknown("style", style, known))
    shipped = Path(matplotlib.get_data_path())
    has_own_style = styles or not Path(matplotlib.matplotlib_fname()).is_relative_to(shipped)
    file = io.BytesIO()
    with matplotlib.style.context(list(styles)) if has_own_style else sweep_style():
        render(plot).savefig(file, format=kind, dpi=dpi)
    return file.getvalue()


def sweep_files(plot: Plot, formats: Sequence[str] = ("png",)) -> dict[str, bytes]:
    """The content of a figure's file in each format, as a sweep writes them."""
    files = {}
    with sweep_style():
        figure = render(plot)
        figure.set_dpi(SCREEN_DPI)
        # `savefig` would draw each file twice, the first time only to find the layout.
        with names.glyphs_spelt(figure):
            layout: Any = figure.get_layout_engine()
            layout.execute(figure)
        figure.set_layout_engine(None)
        for kind in formats:
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=SCREEN_DPI, **_FILE_OPTIONS[kind])
            files[kind] = file.getvalue()
    return files

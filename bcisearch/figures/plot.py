"""A figure before it is drawn: its caption, its panels, and the function that fills them.

Making a `Plot` is cheap and needs no Matplotlib, so it also tells whether a figure applies.
"""

import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels: TypeAlias = "Sequence[Axes]"

COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.2
"""In inches: one column of a journal's page, and both."""

# The first two colours of the user's style, and a grey that shows on white and on black.
MAIN, ACCENT, GREY = "C0", "C1", "0.65"
SIGNED_COLOURS = "RdBu_r"
FROM_CUE = "Time from the cue (s)"
NOT_MEASURED = "the sweep has not stored the measures of the signals that it needs"

_CHARACTER_WIDTH = 0.074  # inches, on average
_LEGEND_CHARACTERS = 22


class NotAvailable(Exception):
    """A figure does not apply, or the store lacks its data. The message completes "because"."""


@dataclass(frozen=True)
class Plot:
    """One figure. It has no title: what a reader must know of it is in the caption."""

    caption: str
    size: tuple[float, float]
    """Width and height in inches, for text of 9 points."""
    draw: Callable[[Panels], None]
    """Fills the panels, which come row by row."""
    rows: Sequence[Sequence[float]] = ((1,),)
    """The relative widths of the panels in each row."""

    @property
    def n_panels(self) -> int:
        return sum(len(row) for row in self.rows)


def grid(n_panels: int, n_columns: int) -> list[list[float]]:
    """Rows of equal panels, for `Plot.rows`. The last row may be short."""
    starts = range(0, n_panels, n_columns)
    return [[1.0] * min(n_columns, n_panels - start) for start in starts]


def ink() -> str:
    """The colour of text in the current style."""
    from matplotlib import rcParams  # late, as everywhere here: see the module's docstring

    return rcParams["text.color"]


def wrapped(name: str, width: int, lines: int = 2) -> str:
    """A name on at most so many lines, so that a long one cannot squeeze the panels away."""
    if len(name) <= width:
        return name
    pieces = textwrap.wrap(name, width, break_on_hyphens=False)
    if len(pieces) > lines:
        pieces = [*pieces[: lines - 1], " ".join(pieces[lines - 1 :])[: width - 1] + "…"]
    return "\n".join(pieces)


def text_width(texts: Iterable[str]) -> float:
    """About how many inches the longest line of these texts takes, at 9 points."""
    longest = 0
    for line in "\n".join(texts).splitlines():
        # Matplotlib's own font lacks Chinese, Japanese and Korean, so these may be spelt as codes.
        wide = sum(unicodedata.east_asian_width(char) == "W" for char in line)
        longest = max(longest, len(line) + wide * (len("\\u88ab") - 1))
    return _CHARACTER_WIDTH * longest


def legend_width(names: Iterable[str]) -> float:
    """The inches that `add_legend` takes."""
    return 0.4 + text_width(wrapped(name, _LEGEND_CHARACTERS) for name in names)


def add_legend(panel: "Axes", handles: Sequence[Any], names: Sequence[str]) -> None:
    """A legend to the right of a panel, where it hides no data."""
    legend = panel.legend(
        handles,
        ["-"] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        borderpad=0,
        handlelength=1.2,
        handletextpad=0.5,
    )
    # Set afterwards, because Matplotlib leaves out a name that begins with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(wrapped(name, _LEGEND_CHARACTERS))

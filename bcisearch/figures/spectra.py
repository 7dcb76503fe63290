"""Power over time and frequency, as a panel."""

from typing import TYPE_CHECKING

from bcisearch.figures.plot import SIGNED_COLOURS, Panels
from bcisearch.maths.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage


def _edges(centres: Array) -> tuple[float, float]:
    """Where evenly spaced cells begin and end."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def draw_power(
    panel: "Axes", times: Array, frequencies: Array, decibels: Array, limit: float
) -> "AxesImage":
    """`decibels` is (frequencies, times). The colours run from `-limit` to `limit`."""
    panel.grid(False)
    return panel.imshow(
        decibels,
        cmap=SIGNED_COLOURS,
        vmin=-limit,
        vmax=limit,
        origin="lower",
        extent=(*_edges(times), *_edges(frequencies)),
        aspect="auto",
        interpolation="bilinear",
    )


def add_decibel_bar(panels: Panels, image: "AxesImage", label: str) -> None:
    """One colour bar for all the panels."""
    panels[0].figure.colorbar(image, ax=panels, label=label, pad=0.02, fraction=0.03, aspect=25)

"""Values by channel: as MNE's maps of the scalp or, where a map would mislead, as bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from bcisearch.figures.plot import (
    PAGE_WIDTH,
    SIGNED_COLOURS,
    Panels,
    Plot,
    grid,
    ink,
    text_width,
    wrapped,
)
from bcisearch.maths.arrays import Array
from bcisearch.text.formatting import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.path import Path

_FEWEST_PLACED = 5
_MOST_BARS = 10
_FAINT = 0.4  # opacity

# In head radii. Neighbours in the 10-20 system lie 0.4 apart, and its outer ring is at 0.8.
_OUTER_RING = 0.8
_FARTHEST_IN_A_FULL_CAP = 0.33  # from any place inside that ring to the nearest electrode
_BRIDGED = 0.4  # a gap is painted if all of it lies this near to an electrode
_MARGINS = (0.14, 0.26)  # around the electrodes: half their spacing, within these bounds


@dataclass(frozen=True)
class Tile:
    """One panel: a value for each channel. It is scaled to its own largest magnitude."""

    label: str
    values: Array
    channels: Sequence[str]
    positions: Array
    note: str = ""
    """A line below it. A map without one names its peak."""
    faint: bool = False


def can_map(positions: Array) -> bool:
    """Whether most channels have a place, and the places span an area."""
    placed = positions[np.isfinite(positions).all(axis=1)]
    if len(np.unique(placed, axis=0)) < _FEWEST_PLACED or len(placed) < 0.75 * len(positions):
        return False
    _, lesser_spread = np.linalg.svd(placed - placed.mean(axis=0), compute_uv=False)
    return bool(lesser_spread > 0.05 * np.sqrt(len(placed)))


@lru_cache(maxsize=16)
def _covered_area(places: tuple[tuple[float, float], ...]) -> "Path | None":
    """The part of the head that the electrodes cover, or None if they cover all of it.

    MNE's `extrapolate="local"` would fill their convex hull, and so the hole in a ring of them.
    This is a morphological closing: grow a disc around each electrode, and shrink their union.
    """
    from contourpy import contour_generator  # late, with Matplotlib
    from matplotlib.path import Path

    head = max(1.0, 1.01 * np.linalg.norm(places, axis=1).max())  # as far as MNE paints
    axis, step = np.linspace(-head - _BRIDGED, head + _BRIDGED, 201, retstep=True)
    x, y = np.meshgrid(axis, axis)
    radius = np.hypot(x, y)
    to_nearest = cdist(np.column_stack([x.ravel(), y.ravel()]), places).min(axis=1).reshape(x.shape)
    if to_nearest[radius <= _OUTER_RING].max() <= _FARTHEST_IN_A_FULL_CAP:
        return None
    spacing = np.median(np.sort(cdist(places, places), axis=1)[:, 1])
    margin = np.clip(spacing / 2, *_MARGINS)
    depth = step * ndimage.distance_transform_edt(to_nearest < _BRIDGED)
    depth = ndimage.gaussian_filter(depth, 2)  # takes the grid's steps out of the outline
    inside = np.minimum(depth - (_BRIDGED - margin), head - radius)
    contours: Any = contour_generator(x, y, inside, fill_type="ChunkCombinedCode")
    (vertices,), (codes,) = contours.filled(0, np.inf)
    return Path(vertices, codes)


def _draw_map(panel: "Axes", tile: Tile, values: Array) -> None:
    """MNE's own map, less the parts of the head that have no electrodes."""
    from mne.viz import plot_topomap  # late, with Matplotlib

    placed = np.isfinite(tile.positions).all(axis=1)
    # Two channels at one site, as with two references, give their mean.
    places, site = np.unique(tile.positions[placed], axis=0, return_inverse=True)
    at_places = np.bincount(site, values[placed]) / np.bincount(site)
    n_lines = len(panel.lines)
    image, contours = plot_topomap(
        at_places,
        places,
        sphere=1.0,
        extrapolate="head",
        sensors=False,
        cmap=SIGNED_COLOURS,
        vlim=(-1, 1),
        axes=panel,
        show=False,
    )
    # MNE draws the head in the colour of the axes' frame, which some styles hide.
    for outline in panel.lines[n_lines:]:
        outline.set_color(ink())
    # MNE's dots vanish in print. These show what a map rests on.
    size = 1.3 if len(places) > 16 else 2
    panel.plot(*places.T, "o", color="black", markersize=size, markeredgewidth=0, zorder=5)
    area = _covered_area(tuple(map(tuple, places)))
    for layer in filter(None, (image, contours)):
        if area is not None:
            layer.set_clip_path(area, panel.transData)
        if tile.faint:
            layer.set_alpha(_FAINT)
    # Every head has the same size, and its nose and ears stay clear of the labels.
    reach = max(1.0, np.abs(places).max())
    panel.set(xlim=(-reach - 0.12, reach + 0.12), ylim=(-reach - 0.04, reach + 0.17))
    peak = tile.channels[int(np.abs(values).argmax())]
    panel.set_xlabel(tile.note or f"peak at {wrapped(peak, 14, 1)}", fontsize="small")


def _bar_names(tile: Tile) -> list[str]:
    return [wrapped(name, 14, 1) for name in tile.channels]


def _draw_bars(panel: "Axes", tile: Tile, values: Array, quantity: str) -> None:
    """Of many channels, those of the largest magnitude, in the recording's order."""
    from matplotlib import colormaps  # late, with Matplotlib

    shown = np.sort(np.argsort(-np.abs(values), kind="stable")[:_MOST_BARS])
    rows = np.arange(len(shown))
    colours = colormaps[SIGNED_COLOURS](np.where(values[shown] > 0, 0.88, 0.12))
    panel.barh(rows, values[shown], 0.7, color=colours, alpha=_FAINT if tile.faint else None)
    panel.axvline(0, color=ink(), linewidth=0.8)
    panel.set_yticks(rows, np.array(_bar_names(tile))[shown].tolist())
    panel.set(xlim=(-1.05, 1.05), ylim=(len(shown) - 0.4, -0.6), xticks=(-1, 0, 1))
    panel.set_xlabel(tile.note or quantity, fontsize="small")


def _how_to_read(tiles: Sequence[Tile]) -> str:
    """The caption's sentences on the maps and the bars, each said once."""
    sentences = ["Each panel is scaled to its own peak."]
    for tile in tiles:
        unplaced = np.array(tile.channels)[np.isnan(tile.positions).any(axis=1)].tolist()
        if can_map(tile.positions):
            sentences.append("Seen from above, nose up, and blank where there are no electrodes.")
            if unplaced:
                sentences.append(f"Without a position, and so not drawn: {listed(unplaced)}.")
            continue
        why = "the positions are unknown" if unplaced else "there are too few positions for a map"
        sentences.append(f"Bars are drawn because {why}.")
        if len(tile.channels) > _MOST_BARS:
            sentences.append(f"They are the {_MOST_BARS} largest of {len(tile.channels)} channels.")
    return " ".join(dict.fromkeys(sentences))


def tiles_plot(
    tiles: Sequence[Tile], caption: str, quantity: str, n_columns: int | None = None
) -> Plot:
    """A panel for each tile, and one colour bar, labelled `quantity`, for all the maps."""
    is_map = [can_map(tile.positions) for tile in tiles]
    if n_columns is None:
        n_rows = ceil(len(tiles) / (4 if len(tiles) <= 8 else 6))
        n_columns = ceil(len(tiles) / n_rows)
    rows = grid(len(tiles), n_columns)
    colour_bar = 0.7 if any(is_map) else 0.0
    tile_width = min(1.65, (PAGE_WIDTH - colour_bar) / n_columns)
    titles = [wrapped(tile.label, round(13 * tile_width), 3) for tile in tiles]
    # Bars need room for their channels' names, and any panel for a title that cannot be broken.
    for_title = 0.95 * text_width(titles)
    for tile, mapped in zip(tiles, is_map, strict=True):
        needed = for_title if mapped else max(0.9, for_title) + text_width(_bar_names(tile))
        tile_width = max(tile_width, needed)
    title_height = 0.16 * max(title.count("\n") + 1 for title in titles)
    n_bars = max(min(len(tile.channels), _MOST_BARS) for tile in tiles)
    tile_height = 0.95 * tile_width + 0.3 if all(is_map) else 0.65 + 0.16 * n_bars

    def draw(panels: Panels) -> None:
        maps = []
        for panel, tile, title, mapped in zip(panels, tiles, titles, is_map, strict=True):
            values = tile.values / (np.abs(tile.values).max() or 1.0)
            if mapped:
                _draw_map(panel, tile, values)
                maps.append(panel)
            else:
                _draw_bars(panel, tile, values, quantity)
            panel.set_title(title, fontsize="medium", y=1)
        if maps:
            _add_colour_bar(panels, quantity, len(rows))

    size = (n_columns * tile_width + colour_bar, len(rows) * (tile_height + title_height))
    return Plot(f"{caption} {_how_to_read(tiles)}", size, draw, rows)


def _add_colour_bar(panels: Panels, quantity: str, n_rows: int) -> None:
    from matplotlib.cm import ScalarMappable  # late, with Matplotlib
    from matplotlib.colors import Normalize

    scale = ScalarMappable(Normalize(-1, 1), SIGNED_COLOURS)
    panels[0].figure.colorbar(
        scale,
        ax=panels,
        ticks=(-1, 0, 1),
        label=quantity,
        shrink=0.75 / n_rows,
        aspect=14,
        pad=0.02,
    )

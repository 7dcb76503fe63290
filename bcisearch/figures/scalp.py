"""Values by channel, as maps of the scalp or, where a map would mislead, as bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from PIL import Image
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from bcisearch.figures.canvas import MARGIN, TOP, Panel, Sheet
from bcisearch.figures.colours import GREY, INK, MUTED, hex_of, signed
from bcisearch.figures.marks import SCALE, WIDTH
from bcisearch.maths.arrays import Array

_GRID = 56
_FEWEST_PLACED = 5
# In head radii. Neighbours in the 10-20 system lie 0.4 apart, so such a cap has no holes.
_PAST_THE_RIM, _FROM_A_CHANNEL = 0.1, 0.3


@dataclass(frozen=True)
class Tile:
    label: str
    values: Array
    note: str = ""
    faint: bool = False


def can_map(positions: Array) -> bool:
    """Whether most channels have a place, and the places span an area."""
    placed = positions[np.isfinite(positions).all(axis=1)]
    if len(np.unique(placed, axis=0)) < _FEWEST_PLACED or len(placed) < 0.75 * len(positions):
        return False
    return bool(np.linalg.svd(placed - placed.mean(axis=0))[1][1] > 0.05 * np.sqrt(len(placed)))


def _extent(places: Array) -> float:
    return max(1.12, float(np.abs(places).max()) + _PAST_THE_RIM)


def _enlarged(grid: Array, pixels: int) -> Array:
    image = Image.fromarray(grid.reshape(_GRID, _GRID).astype(np.float32))
    return np.asarray(image.resize((pixels, pixels), Image.Resampling.BICUBIC))


@lru_cache(maxsize=8)
def _interpolation(coordinates: bytes) -> tuple[Array, Array]:
    """Thin-plate weights (grid, channels), and how far inside the covered area each point is."""
    places = np.frombuffer(coordinates).reshape(-1, 2)
    axis = ((np.arange(_GRID) + 0.5) / _GRID * 2 - 1) * _extent(places)
    grid = np.column_stack([np.tile(axis, _GRID), np.repeat(-axis, _GRID)])
    # The trace of smoothing lets two channels share a place.
    weights = RBFInterpolator(places, np.eye(len(places)), smoothing=1e-6)(grid)
    around = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    halo = _PAST_THE_RIM * np.column_stack([np.cos(around), np.sin(around)])
    sides = ConvexHull((places[:, np.newaxis] + halo).reshape(-1, 2)).equations
    inside = -(grid @ sides[:, :2].T + sides[:, 2]).max(axis=1)
    return weights, np.minimum(inside, _FROM_A_CHANNEL - cdist(grid, places).min(axis=1))


def scalp_image(places: Array, values: Array, pixels: int) -> Array:
    """RGBA, nose up and left on the left, for values in -1..1. Clear away from the channels."""
    weights, inside = _interpolation(np.ascontiguousarray(places, dtype=float).tobytes())
    rgba = signed(_enlarged(weights @ values, pixels))
    in_pixels = _enlarged(inside, pixels) * pixels / (2 * _extent(places))
    rgba[..., 3] = 255 * (in_pixels + 0.5).clip(0, 1)
    return rgba


def _head() -> list[Array]:
    turn = np.linspace(0, 2 * np.pi, 73)
    half = np.linspace(-np.pi / 2, np.pi / 2, 11)
    ear = np.column_stack([0.99 + 0.07 * np.cos(half), 0.15 * np.sin(half)])
    nose = np.array([(-0.12, 0.993), (0, 1.11), (0.12, 0.993)])
    return [np.column_stack([np.cos(turn), np.sin(turn)]), nose, ear, ear * [-1, 1]]


def _draw_map(
    sheet: Sheet, x: float, y: float, size: int, positions: Array, values: Array, faint: bool
) -> None:
    placed = np.isfinite(positions).all(axis=1)
    places = positions[placed]
    rgba = scalp_image(places, values[placed], round(size * SCALE))
    if faint:
        rgba[..., 3] //= 2
    sheet.image(x, y, size, size, rgba)
    limits = (-_extent(places), _extent(places))
    panel = Panel(sheet, (x, y, size, size), limits, limits)
    sheet.lines([panel.path(*part.T) for part in _head()], GREY if faint else INK, 0.9)
    sheet.dots(
        panel.x(places[:, 0]),
        panel.y(places[:, 1]),
        INK,
        2.2 if len(places) < 40 else 1.5,
        alpha=0.7,
    )


def _draw_bars(
    sheet: Sheet, x: float, y: float, size: int, names: Sequence[str], values: Array, faint: bool
) -> None:
    """Of many channels, those of the largest weight."""
    shown = np.sort(np.argsort(-np.abs(values), kind="stable")[: _most_bars(len(names))])
    panel = Panel(sheet, (x + 44, y + 4, size - 48, 14 * len(shown)), (-1, 1), (len(shown), 0))
    colours = [hex_of(colour) for colour in signed(0.8 * np.sign(values[shown]))]
    rows = enumerate(values[shown])
    bars = [(panel.x(0), panel.y(k + 0.15), panel.x(v), panel.y(k + 0.85)) for k, v in rows]
    sheet.boxes(bars, colours, 0.45 if faint else 1.0)
    sheet.lines([panel.path([0, 0], [0, len(shown)])], MUTED, 0.7)
    for k, channel in enumerate(shown):
        sheet.text(x + 40, panel.y(k + 0.5), names[channel], align="right", size=9, room=50)


def _most_bars(n_channels: int) -> int:
    return min(n_channels, 10)


def draw_tiles(
    tiles: Sequence[Tile], names: Sequence[str], positions: Array, heading: tuple[str, str, str]
) -> Sheet:
    """Each tile is scaled to its own largest magnitude."""
    as_maps = can_map(positions)
    columns = len(tiles) if len(tiles) <= 4 else 4 if len(tiles) in (7, 8) else min(6, len(tiles))
    step = min(220, (WIDTH - 2 * MARGIN) // columns)
    size = min(180, step - 8) // 2 * 2
    row_height = 40 + (size if as_maps else 14 * _most_bars(len(names)) + 8)
    sheet = Sheet(TOP + ceil(len(tiles) / columns) * row_height + 24, *heading)
    for k, tile in enumerate(tiles):
        middle = WIDTH / 2 + (k % columns - (columns - 1) / 2) * step
        x, y = round((middle - size / 2) / 2) * 2, TOP + k // columns * row_height
        peak = int(np.abs(tile.values).argmax())
        values = tile.values / (abs(tile.values[peak]) or 1.0)
        if as_maps:
            _draw_map(sheet, x, y + 30, size, positions, values, tile.faint)
        else:
            _draw_bars(sheet, x, y + 30, size, names, values, tile.faint)
        colour = MUTED if tile.faint else INK
        sheet.text(middle, y + 7, tile.label, align="center", color=colour, room=step - 2)
        note = tile.note or f"peak at {names[peak]}"
        sheet.text(middle, y + 21, note, align="center", size=9, color=MUTED, room=step)
    y = sheet.height - 14
    unplaced = [name for name, at in zip(names, positions, strict=True) if np.isnan(at).any()]
    if as_maps:
        sheet.colour_bar(WIDTH - 190, y, "−peak", "+peak")
        foot = "Seen from above, nose up. Blank where there are no channels."
        foot = f"Without a position, so not drawn: {', '.join(unplaced)}" if unplaced else foot
    else:
        why = "positions are unknown" if unplaced else "there are too few positions for a map"
        cut = f" The {_most_bars(len(names))} largest of {len(names)} channels."
        foot = f"Bars, since {why}.{cut if _most_bars(len(names)) < len(names) else ''}"
    sheet.text(MARGIN, y, foot, size=9.5, color=MUTED, room=460 if as_maps else WIDTH)
    return sheet

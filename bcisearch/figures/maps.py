"""Where on the scalp a model looks: patterns, filters and UBSS sources."""

import numpy as np

from bcisearch.analysis.origins import ranked_maps
from bcisearch.figures.canvas import Sheet
from bcisearch.figures.inputs import Unit
from bcisearch.figures.scalp import Tile, can_map, draw_tiles

MOST_MAPS, MOST_REACHING, MOST_SOURCES = 8, 4, 18


def _tiles(unit: Unit, tiles: list[Tile], most: int, title: str, subtitle: str) -> Sheet | None:
    if not tiles:
        return None
    if len(tiles) > most:
        subtitle += f" The first {most} of {len(tiles)}."
    heading = (title, subtitle, unit.name)
    return draw_tiles(tiles[:most], unit.view.channels, unit.positions, heading)


def patterns(unit: Unit) -> Sheet | None:
    tiles = [Tile(m.label, m.pattern) for m in ranked_maps(unit.view)]
    subtitle = "Where each source shows on the scalp. Sign and scale are arbitrary."
    if unit.aligned:
        subtitle = "On the aligned channels, which sharpens them. Sign and scale are arbitrary."
    return _tiles(unit, tiles, MOST_MAPS, "Spatial patterns", subtitle)


def reach(unit: Unit) -> Sheet | None:
    """What the check `source` sees where the model's own patterns are cut or whitened."""
    epochs = unit.epochs
    as_shown = len(unit.view.channels) == len(epochs.channels) and not unit.aligned
    if as_shown or not can_map(epochs.positions):
        return None
    if (origins := unit.origins) is None:
        return None
    shares, labels = origins.shares, [m.label for m in unit.view.used_maps()]
    tiles = [
        Tile(labels[k], origins.patterns[k], f"{shares[k]:.0%} of the decision")
        for k in np.argsort(-shares, kind="stable")[:MOST_REACHING]
    ]
    subtitle = "The sources that tell most of the class, as they show on every channel recorded."
    heading = ("Patterns on the whole cap", subtitle, unit.name)
    return draw_tiles(tiles, epochs.channels, epochs.positions, heading)


def filters(unit: Unit) -> Sheet | None:
    tiles = [Tile(m.label, m.filter) for m in ranked_maps(unit.view) if m.filter is not None]
    subtitle = "The channels' weights. They also cancel noise: locate sources by the patterns."
    return _tiles(unit, tiles, MOST_MAPS, "Spatial filters", subtitle)


def sources(unit: Unit) -> Sheet | None:
    tiles = [
        Tile(
            f"{k}: {'kept' if s.kept else 'dropped'}", s.pattern, f"score {s.score:.3g}", not s.kept
        )
        for k, s in enumerate(unit.view.sources, 1)
    ]
    kept = sum(source.kept for source in unit.view.sources)
    subtitle = f"Columns of the mixing matrix: {kept} kept, {len(tiles) - kept} dropped (pale)."
    return _tiles(unit, tiles, MOST_SOURCES, "UBSS sources", subtitle)

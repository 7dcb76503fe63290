"""Where on the scalp a model looks: patterns, filters and UBSS sources."""

from bcisearch.analysis.origins import ranked_maps
from bcisearch.figures.canvas import Sheet
from bcisearch.figures.inputs import Unit
from bcisearch.figures.scalp import Tile, draw_tiles

MOST_MAPS, MOST_SOURCES = 8, 18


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
    return _tiles(unit, tiles, MOST_MAPS, "Spatial patterns", subtitle)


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

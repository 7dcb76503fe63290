"""Where on the scalp a model looks: patterns, filters and UBSS sources."""

from collections import Counter

from bcisearch.figures.canvas import Sheet
from bcisearch.figures.inputs import Unit
from bcisearch.figures.scalp import Tile, draw_tiles
from bcisearch.methods.description import Description, SpatialMap

MOST_MAPS, MOST_SOURCES = 8, 18


def ranked_maps(view: Description) -> list[SpatialMap]:
    """Selected maps in the order of their selection, then each band's first pair, and so on."""
    selected = {name: k for k, name in enumerate(view.features)} if view.selection else {}
    seen: Counter[str] = Counter()
    ranks = []
    for spatial in view.used_maps():
        ranks.append((selected.get(spatial.label, len(selected)), seen[spatial.group] // 2))
        seen[spatial.group] += 1
    return [m for _, m in sorted(zip(ranks, view.used_maps(), strict=True), key=lambda p: p[0])]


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

"""Where on the scalp a model looks: patterns, filters and UBSS sources."""

from collections.abc import Mapping, Sequence

import numpy as np

from bcisearch.analysis.origins import ranked_maps
from bcisearch.figures.inputs import Fitted, ModelInputs, SubjectInputs
from bcisearch.figures.plot import NOT_MEASURED, NotAvailable, Plot
from bcisearch.figures.scalp import Tile, can_map, tiles_plot
from bcisearch.maths.arrays import Array

_MOST_MAPS, _MOST_REACHING, _MOST_SOURCES, _MOST_OF_COHORT = 8, 4, 18, 48
_PATTERN, _WEIGHT = "Pattern (a.u.)", "Weight (a.u.)"
_NO_PATTERNS = "the model has no spatial patterns"
_OF_PATTERNS = "Where each source shows on the scalp. Sign and scale are arbitrary."
_ALIGNED = "An aligned model's patterns are those of the aligned channels, which sharpens them."


def _tile(model: Fitted, label: str, values: Array, note: str = "", faint: bool = False) -> Tile:
    return Tile(label, values, model.description.channels, model.positions, note, faint)


def _first(tiles: Sequence[Tile], most: int, caption: str, quantity: str) -> Plot:
    if len(tiles) > most:
        caption += f" These are the first {most} of {len(tiles)}."
    return tiles_plot(tiles[:most], caption, quantity)


def _leading_tiles(model: Fitted, owner: str, note: str = "") -> list[Tile]:
    """As many of a model's first patterns as it has classes."""
    leading = ranked_maps(model.description)[: len(model.description.classes)]
    return [_tile(model, f"{owner}: {spatial.label}", spatial.pattern, note) for spatial in leading]


def _side_by_side(groups: Sequence[list[Tile]], caption: str, models: Sequence[Fitted]) -> Plot:
    """Several models' patterns, in rows that keep each model's together."""
    if not groups:
        raise NotAvailable(_NO_PATTERNS)
    if any(model.aligned for model in models):
        caption += f" {_ALIGNED}"
    tiles = [tile for group in groups for tile in group]
    each = len(groups[0])
    widest = 4 if len(tiles) <= _MOST_MAPS else 6
    n_columns = min(len(tiles), each * (widest // each) or min(each, 6))
    return tiles_plot(tiles, caption, _PATTERN, n_columns)


def _ensemble_patterns(members: Sequence[Fitted]) -> Plot:
    with_maps = [member for member in members if member.description.maps]
    heaviest = sorted(with_maps, key=lambda member: -member.weight)
    shown = heaviest[: max(1, _MOST_MAPS // len(members[0].description.classes))]
    groups = [
        _leading_tiles(member, f"{rank}. {member.method}", f"{member.weight:.0%} of the vote")
        for rank, member in enumerate(shown, 1)
    ]
    caption = f"The leading patterns of the ensemble's heaviest members, {len(shown)} of "
    return _side_by_side(groups, f"{caption}{len(members)}. {_OF_PATTERNS}", shown)


def cohort_patterns(subjects: Mapping[str, ModelInputs]) -> Plot:
    """Each subject's leading patterns. Of an ensemble, those of its heaviest member."""
    models = {}
    for name, inputs in subjects.items():
        with_maps = [model for model in inputs.models if model.description.maps]
        if with_maps:
            models[name] = max(with_maps, key=lambda model: model.weight)
    groups = [_leading_tiles(model, name) for name, model in models.items()]
    caption = f"The leading patterns of each subject's model. {_OF_PATTERNS}"
    while len(groups) > 1 and sum(map(len, groups)) > _MOST_OF_COHORT:
        groups.pop()
    if len(groups) < len(subjects):
        caption += f" {len(groups)} of {len(subjects)} subjects are shown."
    return _side_by_side(groups, caption, list(models.values()))


def patterns(inputs: ModelInputs) -> Plot:
    """The forward model of each source: the map that a paper should show."""
    if len(inputs.models) > 1:
        return _ensemble_patterns(inputs.models)
    model = inputs.model
    tiles = [_tile(model, m.label, m.pattern) for m in ranked_maps(model.description)]
    if not tiles:
        raise NotAvailable(_NO_PATTERNS)
    caption = f"{_OF_PATTERNS} {_ALIGNED}" if model.aligned else _OF_PATTERNS
    return _first(tiles, _MOST_MAPS, caption, _PATTERN)


def reach(inputs: SubjectInputs) -> Plot:
    """What the check `source` sees, where the model's own patterns are cut or whitened."""
    model = inputs.model
    if not model.description.maps:
        raise NotAvailable(_NO_PATTERNS)
    if len(model.description.channels) == len(inputs.channels) and not model.aligned:
        raise NotAvailable("the model uses every channel, so `patterns` shows the whole cap")
    if not can_map(inputs.positions):
        raise NotAvailable("too few channels have a position")
    if inputs.origins is None:
        raise NotAvailable(NOT_MEASURED)
    shares, maps = inputs.origins.shares, model.description.used_maps()
    tiles = []
    for k in np.argsort(-shares, kind="stable")[:_MOST_REACHING]:
        pattern, note = inputs.origins.patterns[k], f"{shares[k]:.0%} of the decision"
        tiles.append(Tile(maps[k].label, pattern, inputs.channels, inputs.positions, note))
    caption = "The sources that tell the classes apart best, as they show on all the channels."
    return tiles_plot(tiles, caption, _PATTERN)


def filters(inputs: ModelInputs) -> Plot:
    """The weights that extract each source."""
    model = inputs.model
    ranked = ranked_maps(model.description)
    tiles = [_tile(model, m.label, m.filter) for m in ranked if m.filter is not None]
    if not tiles:
        raise NotAvailable("the model has no linear spatial filters")
    caption = "The channels' weights. They also cancel noise, so only the patterns locate a source."
    return _first(tiles, _MOST_MAPS, caption, _WEIGHT)


def sources(inputs: ModelInputs) -> Plot:
    """The columns of the mixing matrix that UBSS cleaning found."""
    model = inputs.model
    found = model.description.sources
    if not found:
        raise NotAvailable("the model does not use UBSS cleaning")
    tiles = []
    for number, source in enumerate(found, 1):
        label = f"{number}: {'kept' if source.kept else 'dropped'}"
        note = f"score {source.score:.3g}"
        tiles.append(_tile(model, label, source.pattern, note, faint=not source.kept))
    kept = sum(source.kept for source in found)
    caption = f"Columns of the mixing matrix: {kept} kept, and {len(found) - kept} dropped (pale)."
    return _first(tiles, _MOST_SOURCES, caption, _PATTERN)

"""Fit a method's space to one recording, and decide how it will be searched there."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

from bcisearch.errors import InputError
from bcisearch.methods.parameters import Choice
from bcisearch.methods.stages import Layout, parameters_of
from bcisearch.search.adapting import adapted
from bcisearch.search.cutting import cut_space
from bcisearch.search.grid import Grid, make_grid, settle
from bcisearch.search.rehearsal import rehearsal_notes
from bcisearch.spec import SearchSpec
from bcisearch.spec.space import MethodSpace, Range, ends_of, size_of, values_of

MAX_GRID = 250_000
_POINTS_PER_TRIAL = 20  # `auto` takes a grid of up to so many points a trial, if they share fits
_LISTED_PER_TRIAL = 50  # `auto` does not even list a space of more points a trial


@dataclass(frozen=True)
class FittedSpace:
    """A method's space as it is searched on one recording."""

    space: MethodSpace
    sampler: str
    """`grid`, the name of one of Optuna's, or the user's `Plugin`. Never `auto`."""
    n_trials: int
    n_fits: int
    """How many of the trials need a fit of their own, and not only a new read-out."""
    notes: tuple[str, ...]
    """For the user: what was cut or left out."""
    seeded: bool = False
    """Whether a fit can depend on the seed."""

    @property
    def aligns(self) -> bool:
        """Whether any of its trials uses running alignment."""
        return "align" in self.space.searched or self.space.fixed.get("align") == "running"


def ceilings(space: MethodSpace) -> dict[str, Any]:
    """The largest value of each searched number."""
    largest = {}
    for name, dimension in space.searched.items():
        ends = ends_of(dimension)
        if ends:
            largest[name] = ends[1]
    return largest


def fit_space(
    space: MethodSpace, layout: Layout, search: SearchSpec, unalignable: str | None = None
) -> FittedSpace:
    """The space cut to the recording, with its sampler. Raises InputError if nothing is left.

    `unalignable` says why `align: running` may not be used, if it may not.
    """
    alignments = (space.fixed.get("align"), *values_of(space.searched.get("align", ())))
    loses_alignment = unalignable is not None and "running" in alignments
    if space.adapt:
        space = adapted(space, layout, may_align=unalignable is None)
    elif loses_alignment:
        raise InputError(f"`align: running` cannot be used: {unalignable}")

    space, notes = cut_space(space, layout)
    grid = _chosen_grid(space, layout, search)
    if grid:
        notes += [f"{count} settings left out: {why}" for why, count in grid.impossible.items()]
        notes += [f"{name} is searched but changes nothing here" for name in grid.idle]
        fitted = FittedSpace(space, "grid", len(grid.points), grid.n_fits, ())
    else:
        _require_a_possible_point(space, layout)
        sampler = "tpe" if search.sampler == "auto" else search.sampler
        fitted = FittedSpace(space, sampler, search.trials, search.trials, ())
    if space.adapt:
        # Such a space is meant to be cut. But without alignment it is another search altogether.
        notes = []
        if loses_alignment and _largest_share(space):
            instead = "The subject is whitened by the mean of their training epochs instead"
            notes.append(f"running alignment is left out, since {unalignable}. {instead}")
        elif loses_alignment:
            notes.append(f"alignment is left out, since {unalignable}")
    if fitted.sampler == "cmaes":
        notes += _notes_on_cmaes(space)
    notes += rehearsal_notes(space, layout, fitted.sampler, search.pruner, fitted.n_trials)
    return replace(fitted, notes=tuple(notes), seeded=_is_seeded(space, layout))


def _notes_on_cmaes(space: MethodSpace) -> list[str]:
    """Optuna's CMA-ES adapts only to ranges that are always active."""
    others = []
    for name, dimension in space.searched.items():
        if not isinstance(dimension, Range) or name in space.conditions:
            others.append(name)
    if not others:
        return []
    return [f"CMA-ES steers only ranges without `when`, and draws {', '.join(others)} at random"]


def _chosen_grid(space: MethodSpace, layout: Layout, search: SearchSpec) -> Grid | None:
    """The space's grid, if that was asked for or is as cheap as sampling. Else None."""
    if search.sampler == "grid":
        _require_a_listable_size(space)
        return _possible_grid(space, layout)
    is_small = space.size <= min(MAX_GRID, _LISTED_PER_TRIAL * search.trials)
    if space.searched and not (search.sampler == "auto" and is_small):
        return None
    grid = _possible_grid(space, layout)
    if grid.n_fits <= search.trials and len(grid.points) <= _POINTS_PER_TRIAL * search.trials:
        return grid
    return None


def _require_a_listable_size(space: MethodSpace) -> None:
    continuous = [name for name, values in space.searched.items() if size_of(values) == math.inf]
    if continuous:
        raise InputError(f"a grid needs a step for {', '.join(continuous)}")
    if space.size > MAX_GRID:
        raise InputError(
            f"the grid has {space.size:,} points, and the limit is {MAX_GRID:,}. "
            "Use coarser steps, or search.sampler: tpe"
        )


def _possible_grid(space: MethodSpace, layout: Layout) -> Grid:
    grid = make_grid(space, layout)
    if not grid.points:
        raise InputError(f"no setting is possible: {'; '.join(grid.impossible)}")
    return grid


def _require_a_possible_point(space: MethodSpace, layout: Layout) -> None:
    """Raise InputError unless some choices, with some ends of the ranges, can be fitted."""
    corners = {}
    for name, dimension in space.searched.items():
        is_range = isinstance(dimension, Range)
        corners[name] = (ends_of(dimension) or ()) if is_range else values_of(dimension)
    fault = None
    for point in itertools.islice(space.points(corners), MAX_GRID):
        try:
            settings = settle(space, point, layout)
        except InputError as error:
            fault = error
        else:
            # Raises if the family cannot borrow, which would else fail every trial that does.
            space.family.stages(settings | {"borrow": _largest_share(space)})
            return
    raise InputError(f"no setting is possible: {fault}")


def _largest_share(space: MethodSpace) -> float:
    """The most weight that any trial gives to other people's epochs."""
    return ceilings(space).get("borrow", space.fixed.get("borrow", 0.0))


def _is_seeded(space: MethodSpace, layout: Layout) -> bool:
    """Whether any chain of the space has a stage that reads the seed."""
    # A chain's stages are decided by the parameters that are words, not by the numbers.
    words = {}
    for name, dimension in space.searched.items():
        if isinstance(space.parameters[name].kind, Choice):
            words[name] = values_of(dimension)
            if name in space.conditions:
                words[name] += (space.parameters[name].default,)
    for values in itertools.product(*words.values()):
        try:
            settings = settle(space, dict(zip(words, values, strict=True)), layout)
        except InputError:
            continue
        if any("random_state" in parameters_of(stage) for stage in space.family.stages(settings)):
            return True
    return False

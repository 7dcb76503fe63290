"""The points of a method's space that are possible, and that give models of their own."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from bcisearch.errors import InputError
from bcisearch.methods.stages import Layout, Settings, Stage, parameters_of
from bcisearch.spec.space import MethodSpace, ends_of, size_of, values_of
from bcisearch.text.formatting import is_number

SearchPoint = dict[str, Any]
"""A value for each searched parameter whose condition holds, by argument name."""


def settle(space: MethodSpace, point: SearchPoint, layout: Layout) -> dict[str, Any]:
    """A point's settings. Raises InputError if it is impossible, or only repeats a smaller one."""
    settings = space.family.settle(space.fixed | point, layout)
    for name, (_, high) in space.family.bounds(settings, layout).items():
        value: Any = point.get(name)
        if is_number(value) and value > high:
            # The smallest value stays even so, or the other parameters would go untried.
            ends = ends_of(space.searched[name])
            if ends and value > ends[0]:
                raise InputError(f"{name} is too large for the other parameters")
    return settings


@dataclass(frozen=True)
class Grid:
    """Every possible point of a space. Of those that give the same model, only the first."""

    points: list[SearchPoint]
    """In an order that keeps the points which share a stage's output next to each other."""
    n_fits: int
    """How many need a fit of their own, and not only a new read-out."""
    impossible: Counter[str]
    """The points left out, counted by reason."""
    idle: list[str]
    """Searched parameters that nothing reads."""


class _ChainTree:
    """The chains of a grid, merged for as long as they agree.

    A chain is a path from the root, with a node for each stage and for each value that the stage
    reads. Nodes are numbered as they first appear.
    """

    def __init__(self) -> None:
        self._numbers: dict[tuple[int, Hashable], int] = {}

    def add(self, stages: list[Stage], settings: Settings) -> tuple[list[int], int]:
        """A chain's path, and the node at which its last costly fit is decided."""
        path: list[int] = []
        node = fit_node = -1
        for stage in stages:
            # One fit serves all values of an `up_to` parameter, and a later stage reads it.
            read = [settings[name] for name in parameters_of(stage) if name not in stage.up_to]
            for step in (stage, *read):
                node = self._numbers.setdefault((node, step), len(self._numbers))
                path.append(node)
            # The read-out is cheap, and counts only where nothing else is fitted.
            if stage.fit and (stage is not stages[-1] or fit_node < 0):
                fit_node = node
        return path, fit_node


def make_grid(space: MethodSpace, layout: Layout) -> Grid:
    """The grid of a space that has no continuous range."""
    tree = _ChainTree()
    by_path: dict[tuple[int, ...], SearchPoint] = {}
    fit_nodes = set()
    impossible: Counter[str] = Counter()
    values = {name: values_of(dimension) for name, dimension in space.searched.items()}
    for point in space.points(values):
        try:
            settings = settle(space, point, layout)
        except InputError as error:
            impossible[str(error)] += 1
            continue
        path, fit_node = tree.add(space.family.stages(settings), settings)
        by_path.setdefault(tuple(path), point)
        fit_nodes.add(fit_node)
    points = [by_path[path] for path in sorted(by_path)]
    return Grid(points, len(fit_nodes), impossible, _idle_parameters(space, points))


def _idle_parameters(space: MethodSpace, points: list[SearchPoint]) -> list[str]:
    """Those that are left with one value, as all their others gave the same models."""
    idle = []
    for name, dimension in space.searched.items():
        values = {point[name] for point in points if name in point}
        if len(values) == 1 and size_of(dimension) > 1:
            idle.append(name)
    return idle

"""Algorithm 1 of Higashi & Tanaka (2013): spatial filter, FIR filter and window, in turn.

The paper's w is the spatial filter, h the FIR filter and b the window. Several folds take their
rounds side by side, so that each pass over the epochs serves them all.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bcisearch.maths.arrays import Array
from bcisearch.maths.covariance import pack
from bcisearch.maths.filtered import FilteredClass
from bcisearch.maths.fir import Convolution
from bcisearch.maths.leading import identity_target, leading_filter
from bcisearch.maths.windows import Candidates

_TOLERANCE = 1e-5  # §4.2
_MOST_ROUNDS = 100


@dataclass
class Design:
    """One fold's w, h and b as they stand, on the way to the most variance for one class."""

    fold: int
    target: int
    """That class: the paper's c."""
    basis: Array
    """h stays in the span of these columns."""
    h: Array
    mask: Array
    """b: true for each output inside the window."""
    w: Array | None = None
    costs: list[float] = field(default_factory=list)
    """The penalised cost of eq. 9, which is to be raised, after each round."""

    @property
    def settled(self) -> bool:
        """Whether the cost has stopped rising, or the rounds are used up."""
        if len(self.costs) == _MOST_ROUNDS:
            return True
        return len(self.costs) > 1 and self.costs[-1] - self.costs[-2] < _TOLERANCE


class _ShrinkageTarget(NamedTuple):
    """What variances are shrunk towards: |w|² ν(h) = (wᵀ spatial w)(hᵀ temporal h)."""

    spatial: Array
    """Gives |w|² over the rank."""
    temporal: Array
    """Gives ν(h) times the rank."""


@dataclass(frozen=True)
class Criterion:
    """Eq. 9 on each fold's training epochs, as a function of w, of h and of b in turn.

    With `shrinkage` γ, each class's variance α becomes (1 - γ) α + γ |w|² ν(h), where ν is the
    filtered epochs' variance in a mean channel. All three steps then raise the same cost.
    """

    classes: Sequence[FilteredClass]
    n_folds: int = 1
    shrinkage: float = 0.0
    candidates: Candidates | None = None
    """None keeps the full window."""
    epsilon: float = 0.0
    """The reward for a long window."""

    def round(self, designs: Sequence[Design]) -> None:
        """Improve each design's w, then its h, then its b, and note its cost."""
        folds = [design.fold for design in designs]
        by_design = zip(designs, self.covariances(designs), strict=True)
        filters = np.array([self._spatial_step(design, pair) for design, pair in by_design])
        first, second = self.classes
        if self.candidates is None:
            of_first = first.whole_temporal(folds, filters)
            of_second = second.whole_temporal(folds, filters)
            for i, design in enumerate(designs):
                cost = self._temporal_step(design, filters[i], [of_first[i], of_second[i]])
                design.costs.append(cost)
            return
        of_first = first.sources(folds, filters)
        of_second = second.sources(folds, filters)
        for i, design in enumerate(designs):
            q = [
                first.temporal(of_first[i], design.mask),
                second.temporal(of_second[i], design.mask),
            ]
            self._temporal_step(design, filters[i], q)
            cost = self._window_step(design, filters[i], [of_first[i], of_second[i]])
            design.costs.append(cost)

    def covariances(self, designs: Sequence[Design]) -> Array:
        """Each class's R of eq. 12 under each design, as (designs, classes, triangle)."""
        folds = [design.fold for design in designs]
        taps = np.array([design.h for design in designs])
        masks = np.array([design.mask for design in designs])
        return np.stack([epochs.spatial(folds, taps, masks) for epochs in self.classes], axis=1)

    def _spatial_step(self, design: Design, covariances: Array) -> Array:
        """Eq. 11: set w to the best for this h and b, from each class's R. Returns it."""
        r = list(covariances)
        if self.shrinkage:
            spatial, temporal = self._targets[design.fold]
            r = self._shrunk(r, design.h @ temporal @ design.h * pack(spatial))
        _, design.w = leading_filter(r[design.target], r[1 - design.target], near=design.w)
        return design.w

    def _temporal_step(self, design: Design, w: Array, q: Sequence[Array]) -> float:
        """Eq. 13: set h to the best for this w and b, from each class's Q. Returns the cost."""
        if self.shrinkage:
            spatial, temporal = self._targets[design.fold]
            q = self._shrunk(q, w @ spatial @ w * temporal)
        # In the coordinates of the basis, the problem is symmetric and has no constraint.
        in_basis = [pack(design.basis.T @ matrix @ design.basis) for matrix in q]
        cost, coordinates = leading_filter(in_basis[design.target], in_basis[1 - design.target])
        design.h = design.basis @ coordinates / np.linalg.norm(coordinates)
        return cost

    def _window_step(self, design: Design, w: Array, sources: Sequence[Array]) -> float:
        """Eqs. 17 and 19: set b to the best candidate for this w and h. Returns the cost."""
        assert self.candidates is not None
        convolution = Convolution(design.h)
        g = [self.candidates.variances(convolution(source)) for source in sources]
        if self.shrinkage:
            spatial, temporal = self._targets[design.fold]
            g = self._shrunk(g, (w @ spatial @ w) * (design.h @ temporal @ design.h))
        total = g[0] + g[1]
        has_signal = total > 1e-10 * total.max()
        ratios = np.divide(g[design.target], total, np.zeros_like(total), where=has_signal)
        costs = ratios + self.epsilon * self.candidates.lengths / len(design.mask)
        design.mask = self.candidates.mask(costs.argmax())
        return costs.max()

    def _shrunk(self, by_class: Iterable[Array], target: Array) -> list[Array]:
        """(1 - γ) x + γ target, for each class's x."""
        added = self.shrinkage * target
        return [(1 - self.shrinkage) * own + added for own in by_class]

    @cached_property
    def _targets(self) -> list[_ShrinkageTarget]:
        """The target of the shrinkage in each fold."""
        first, second = self.classes
        targets = []
        for fold in range(self.n_folds):
            spatial = identity_target(first.covariance(fold) + second.covariance(fold))
            temporal = (first.summed_temporal(fold) + second.summed_temporal(fold)) / 2
            targets.append(_ShrinkageTarget(spatial, temporal))
        return targets


def design_filters(
    criterion: Criterion, allowed: Array, starts: Sequence[Array], targets: Sequence[int]
) -> Iterator[Sequence[Design]]:
    """A bank's filters in turn, one for each of `starts`, each as a design for every fold.

    Each filter is designed for every class in `targets`, and the one with the highest cost is kept.
    `allowed` is a basis of the FIR filters that may be used.
    """
    n_filters = min(len(starts), room(allowed))
    banks: list[list[Design]] = [[] for _ in range(criterion.n_folds)]
    full_window = np.ones(criterion.classes[0].n_outputs, dtype=bool)

    def next_rivals(fold: int) -> list[Design]:
        """A fresh design of the fold's next filter for each target; none if its bank is full."""
        bank = banks[fold]
        if len(bank) == n_filters:
            return []
        basis = free_subspace(allowed, [design.h for design in bank])
        start = _within(basis, starts[len(bank)])
        return [Design(fold, target, basis, start, full_window) for target in targets]

    rivals_by_fold = [next_rivals(fold) for fold in range(criterion.n_folds)]
    while any(rivals_by_fold):
        moving: list[Design] = []
        for rivals in rivals_by_fold:
            moving.extend(design for design in rivals if not design.settled)
        criterion.round(moving)
        # A fold goes on to its next filter without waiting, which keeps the rounds full.
        for fold, rivals in enumerate(rivals_by_fold):
            if rivals and all(design.settled for design in rivals):
                banks[fold].append(max(rivals, key=lambda design: design.costs[-1]))
                rivals_by_fold[fold] = next_rivals(fold)
    return zip(*banks, strict=True)


def room(allowed: Array) -> int:
    """How many filters fit. Each uses up two dimensions: its own, and its shift's."""
    return (allowed.shape[1] + 1) // 2


def free_subspace(allowed: Array, earlier: Sequence[Array]) -> Array:
    """What is left of the `allowed` filters without the earlier ones and their shifts (§3)."""
    if not earlier:
        return allowed
    taken = np.array([*earlier, *(np.roll(h, -1) for h in earlier)])
    return allowed @ linalg.null_space(taken @ allowed)


def start_vector(seed: int, index: int, n_taps: int) -> Array:
    """The paper's random start (§4.2) for the filter at `index`.

    It is seeded for each filter, so that a fit of F filters holds every fit of fewer.
    """
    return np.random.default_rng([seed, index]).standard_normal(n_taps)


def band_pass_start(low: float, high: float, n_taps: int) -> Array:
    """A Hamming-windowed band-pass filter. The edges are in cycles a sample."""
    lags = np.arange(n_taps) - (n_taps - 1) / 2
    ideal = 2 * high * np.sinc(2 * high * lags) - 2 * low * np.sinc(2 * low * lags)
    return ideal * np.hamming(n_taps)


def _within(basis: Array, start: Array) -> Array:
    """The start's projection on the span of `basis`; a vector of the basis if that is nothing."""
    projection = basis @ (basis.T @ start)
    if np.linalg.norm(projection) <= 1e-9 * np.linalg.norm(start):
        return basis[:, 0]
    return projection

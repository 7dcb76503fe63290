"""Algorithm 1 of Higashi & Tanaka (2013): spatial filter, FIR filter and window, in turn.

Several folds take their rounds side by side, so that each pass over the epochs serves them all.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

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
    """One fold's filter for the class c, as it stands. h stays in the span of `basis`."""

    fold: int
    c: int
    basis: Array
    h: Array
    mask: Array
    w: Array | None = None
    costs: list[float] = field(default_factory=list)
    """The penalised cost of eq. 9, by round."""

    @property
    def settled(self) -> bool:
        costs = self.costs
        return len(costs) == _MOST_ROUNDS or (len(costs) > 1 and costs[-1] - costs[-2] < _TOLERANCE)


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

    @cached_property
    def _targets(self) -> list[tuple[Array, Array]]:
        """By fold: |w|² over the rank, and ν(h) times the rank, as quadratic forms."""
        first, second = self.classes
        return [
            (
                identity_target(first.covariance(fold) + second.covariance(fold)),
                (first.summed_temporal(fold) + second.summed_temporal(fold)) / 2,
            )
            for fold in range(self.n_folds)
        ]

    def _shrunk(
        self, parts: Iterable[Array], fold: int, target: Callable[..., Array]
    ) -> list[Array]:
        if not self.shrinkage:
            return list(parts)
        added = self.shrinkage * target(*self._targets[fold])
        return [(1 - self.shrinkage) * part + added for part in parts]

    def covariances(self, designs: Sequence[Design]) -> Array:
        """(designs, classes, triangle): R of eq. 12."""
        folds = [design.fold for design in designs]
        taps, masks = np.array([d.h for d in designs]), np.array([d.mask for d in designs])
        return np.stack([epochs.spatial(folds, taps, masks) for epochs in self.classes], axis=1)

    def _spatial_step(self, d: Design, covariances: Array) -> Array:
        """Eq. 11."""
        parts = self._shrunk(
            covariances, d.fold, lambda unit, level: d.h @ level @ d.h * pack(unit)
        )
        d.w = leading_filter(parts[d.c], parts[1 - d.c], d.w)[1]
        return d.w

    def _temporal_step(self, d: Design, w: Array, temporal: Sequence[Array]) -> float:
        """Eq. 13, as a symmetric problem, from each class's Q of eq. 14."""
        parts = self._shrunk(temporal, d.fold, lambda unit, level: w @ unit @ w * level)
        parts = [pack(d.basis.T @ q @ d.basis) for q in parts]
        cost, u = leading_filter(parts[d.c], parts[1 - d.c])
        d.h = d.basis @ u / np.linalg.norm(u)
        return cost

    def _window_step(self, d: Design, w: Array, sources: Sequence[Array]) -> float:
        """Eqs. 17 and 19."""
        assert self.candidates is not None
        parts = map(self.candidates.variances, map(Convolution(d.h), sources))
        g = self._shrunk(parts, d.fold, lambda unit, level: (w @ unit @ w) * (d.h @ level @ d.h))
        total = g[0] + g[1]
        ratio = np.divide(g[d.c], total, np.zeros_like(total), where=total > 1e-10 * total.max())
        costs = ratio + self.epsilon * self.candidates.lengths / len(d.mask)
        d.mask = self.candidates.mask(costs.argmax())
        return costs.max()

    def round(self, designs: Sequence[Design]) -> None:
        folds = [design.fold for design in designs]
        filters = np.array(list(map(self._spatial_step, designs, self.covariances(designs))))
        if self.candidates is None:
            found = [epochs.whole_temporal(folds, filters) for epochs in self.classes]
            for design, w, *temporal in zip(designs, filters, *found, strict=True):
                design.costs.append(self._temporal_step(design, w, temporal))
            return
        found = [epochs.sources(folds, filters) for epochs in self.classes]
        for design, w, *sources in zip(designs, filters, *found, strict=True):
            pairs = zip(self.classes, sources, strict=True)
            self._temporal_step(design, w, [e.temporal(source, design.mask) for e, source in pairs])
            design.costs.append(self._window_step(design, w, sources))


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


def design_filters(
    criterion: Criterion, allowed: Array, starts: Sequence[Array], targets: Sequence[int]
) -> Iterator[Sequence[Design]]:
    """For each of `starts` in turn: each fold's design, for the target that costs the most.

    A fold goes on to its next filter without waiting for the others, which keeps the rounds full.
    """
    banks: list[list[Design]] = [[] for _ in range(criterion.n_folds)]
    whole = np.ones(criterion.classes[0].n_outputs, dtype=bool)

    def begin(fold: int) -> list[Design]:
        if len(banks[fold]) == min(len(starts), room(allowed)):
            return []
        basis = free_subspace(allowed, [design.h for design in banks[fold]])
        start = _within(basis, starts[len(banks[fold])])
        return [Design(fold, c, basis, start, whole) for c in targets]

    rivals = [begin(fold) for fold in range(criterion.n_folds)]
    while moving := [d for designs in rivals for d in designs if not d.settled]:
        criterion.round(moving)
        for fold, designs in enumerate(rivals):
            if designs and all(design.settled for design in designs):
                banks[fold].append(max(designs, key=lambda design: design.costs[-1]))
                rivals[fold] = begin(fold)
    return zip(*banks, strict=True)

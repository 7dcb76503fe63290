"""Candidate time windows, and a signal's variance inside all of them at once."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bcisearch.maths.arrays import Array

_MOST_BLOCKS = 12


def window_edges(n_times: int, step: float) -> Array:
    """Where a window may start or stop: every `step` samples, and at the end."""
    count = max(1, round(n_times / max(step, 1)))
    return np.append(np.round(np.arange(count) * max(step, 1)).astype(int), n_times)


@dataclass(frozen=True)
class Candidates:
    """The windows B of Higashi & Tanaka (2013). Each is a union of the blocks between `edges`."""

    edges: Array
    members: Array
    """(windows, blocks), true where the block is in the window."""

    @cached_property
    def lengths(self) -> Array:
        return self.members @ np.diff(self.edges)

    def mask(self, index: int) -> Array:
        return np.repeat(self.members[index], np.diff(self.edges))

    def _gather(self, sums: Array, squares: Array) -> tuple[Array, Array]:
        """From the blocks' sums and sums of squares: each window's Σ x², and its (Σ x)²."""
        members = self.members.astype(float)
        return members @ squares, ((members @ (sums @ sums.T)) * members).sum(axis=1)

    def variances(self, filtered: Array) -> Array:
        """g_d of eq. 18 for every window, from the filtered source (outputs, epochs)."""
        squares, squared_sums = self._gather(
            np.add.reduceat(filtered, self.edges[:-1]),
            np.add.reduceat(np.vecdot(filtered, filtered), self.edges[:-1]),
        )
        return (squares - squared_sums / self.lengths) / self.lengths / filtered.shape[1]


@dataclass(frozen=True)
class _Intervals(Candidates):
    """Windows of one stretch each, whose sums are differences of running sums."""

    starts: Array
    stops: Array

    def _gather(self, sums: Array, squares: Array) -> tuple[Array, Array]:
        running = np.concatenate([np.zeros_like(sums[:1]), sums]).cumsum(axis=0)
        products, power = running @ running.T, np.append(0, squares).cumsum()
        own, a, b = products.diagonal(), self.starts, self.stops
        return power[b] - power[a], own[a] + own[b] - 2 * products[a, b]


@lru_cache(maxsize=8)
def contiguous_windows(n_outputs: int, step: float, longer_than: float) -> Candidates:
    """Eq. 25. The whole signal is always a candidate."""
    edges = window_edges(n_outputs, step)
    starts, stops = np.triu_indices(len(edges), 1)
    lengths = edges[stops] - edges[starts]
    allowed = (lengths > max(longer_than + 1e-6, 1)) | (lengths == n_outputs)
    starts, stops, blocks = starts[allowed], stops[allowed], np.arange(len(edges) - 1)
    members = (blocks >= starts[:, np.newaxis]) & (blocks < stops[:, np.newaxis])
    return _Intervals(edges, members, starts, stops)


def block_unions(n_outputs: int, step: float) -> Candidates:
    """Eqs. 23-24: every union of blocks."""
    edges = window_edges(n_outputs, step)
    count = len(edges) - 1
    if count > _MOST_BLOCKS:
        raise ValueError(
            f"windows: any allows {_MOST_BLOCKS} blocks, not {count}: raise window_step"
        )
    return Candidates(edges, (np.arange(1, 2**count)[:, np.newaxis] >> np.arange(count)) & 1 > 0)

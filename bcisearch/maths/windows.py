"""Candidate time windows, and a signal's variance inside all of them at once."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bcisearch.maths.arrays import Array

_MOST_BLOCKS = 12


def window_edges(n_times: int, step: float) -> Array:
    """The samples at which a window may start or stop: every `step` samples, and the end."""
    step = max(step, 1)
    n_blocks = max(1, round(n_times / step))
    starts = np.round(np.arange(n_blocks) * step).astype(int)
    return np.append(starts, n_times)


@dataclass(frozen=True)
class Candidates:
    """The windows B of Higashi & Tanaka (2013). Each is a union of the blocks between `edges`."""

    edges: Array
    members: Array
    """(windows, blocks), true where the block is in the window."""

    @cached_property
    def lengths(self) -> Array:
        """The number of samples in each window."""
        return self.members @ np.diff(self.edges)

    def mask(self, index: int) -> Array:
        """One window as the paper's b: true for each sample inside it."""
        return np.repeat(self.members[index], np.diff(self.edges))

    def variances(self, filtered: Array) -> Array:
        """g_d of eq. 18 for every window: the mean variance of the (outputs, epochs) inside it."""
        n_epochs = filtered.shape[1]
        block_sums = np.add.reduceat(filtered, self.edges[:-1])
        block_squares = np.add.reduceat(np.vecdot(filtered, filtered), self.edges[:-1])
        squares, squared_sums = self._by_window(block_sums, block_squares)
        return (squares - squared_sums / self.lengths) / self.lengths / n_epochs

    def _by_window(self, block_sums: Array, block_squares: Array) -> tuple[Array, Array]:
        """Each window's Σ x² and (Σ x)², both summed over the epochs.

        `block_sums` is (blocks, epochs), and `block_squares` is already summed over the epochs.
        """
        members = self.members.astype(float)
        products = block_sums @ block_sums.T
        squared_sums = ((members @ products) * members).sum(axis=1)
        return members @ block_squares, squared_sums


@dataclass(frozen=True)
class _Intervals(Candidates):
    """Windows of one stretch each, whose sums are differences of running sums."""

    starts: Array
    stops: Array
    """Places in `edges`."""

    def _by_window(self, block_sums: Array, block_squares: Array) -> tuple[Array, Array]:
        running_squares = np.append(0, block_squares).cumsum()
        squares = running_squares[self.stops] - running_squares[self.starts]
        # With the running sums r, (r[stop] - r[start])² = r[start]² + r[stop]² - 2 r[start] r[stop]
        running = np.concatenate([np.zeros_like(block_sums[:1]), block_sums]).cumsum(axis=0)
        products = running @ running.T
        own = products.diagonal()
        squared_sums = own[self.starts] + own[self.stops] - 2 * products[self.starts, self.stops]
        return squares, squared_sums


@lru_cache(maxsize=8)
def contiguous_windows(n_outputs: int, step: float, longer_than: float) -> Candidates:
    """Eq. 25: every unbroken window of more than so many samples, and always the whole signal."""
    edges = window_edges(n_outputs, step)
    starts, stops = np.triu_indices(len(edges), 1)
    lengths = edges[stops] - edges[starts]
    # The small term keeps rounding from admitting a window of exactly that length.
    allowed = (lengths > max(longer_than + 1e-6, 1)) | (lengths == n_outputs)
    starts = starts[allowed]
    stops = stops[allowed]
    blocks = np.arange(len(edges) - 1)
    members = (blocks >= starts[:, np.newaxis]) & (blocks < stops[:, np.newaxis])
    return _Intervals(edges, members, starts, stops)


def block_unions(n_outputs: int, step: float) -> Candidates:
    """Eqs. 23-24: every union of blocks."""
    edges = window_edges(n_outputs, step)
    n_blocks = len(edges) - 1
    if n_blocks > _MOST_BLOCKS:
        raise ValueError(
            f"windows: any allows {_MOST_BLOCKS} blocks, not {n_blocks}: raise window_step"
        )
    # The binary digits of a window's number say which blocks it has.
    numbers = np.arange(1, 2**n_blocks)[:, np.newaxis]
    digits = (numbers >> np.arange(n_blocks)) & 1
    return Candidates(edges, digits == 1)

"""Common spatio-time-frequency patterns, and DFBCSP (Higashi & Tanaka 2013, §2.2-2.4)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.fir import (
    FilteredClass,
    amplitude_response,
    convolve_valid,
    filtered_variances,
    runs,
)
from bcisearch.methods.base import BandFamily, band_param, family, pairs_param
from bcisearch.methods.csp import shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, BandValue, Choice, Int, Real, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.spatial import flat_pairs, log_floored, stack_groups
from bcisearch.methods.tscsp import TARGETS, target_param, window_edges

_TOLERANCE = 1e-5  # §4.2
_MOST_ROUNDS = 100
_MOST_BLOCKS = 12


@dataclass(frozen=True)
class Candidates:
    """The windows B. Each is a union of the blocks between `edges`."""

    edges: Array
    members: Array
    """(windows, blocks), 1 where the block is in the window."""

    def mask(self, index: int) -> Array:
        return np.repeat(self.members[index] > 0, np.diff(self.edges))

    def variances(self, filtered: Array) -> Array:
        """g_d of eq. 18 for every window, from the filtered source (outputs, epochs)."""
        lengths = self.members @ np.diff(self.edges)
        sums = np.add.reduceat(filtered, self.edges[:-1])
        squares = np.add.reduceat((filtered**2).sum(axis=1), self.edges[:-1])
        squared_sums = ((self.members @ (sums @ sums.T)) * self.members).sum(axis=1)
        return (self.members @ squares - squared_sums / lengths) / lengths / filtered.shape[1]


def contiguous_windows(n_outputs: int, step: float, longer_than: float) -> Candidates:
    """Eq. 25. The whole signal is always a candidate."""
    edges = window_edges(n_outputs, step)
    starts, stops = np.triu_indices(len(edges), 1)
    lengths = edges[stops] - edges[starts]
    allowed = (lengths > max(longer_than + 1e-6, 1)) | (lengths == n_outputs)
    blocks = np.arange(len(edges) - 1)
    members = (blocks >= starts[allowed, np.newaxis]) & (blocks < stops[allowed, np.newaxis])
    return Candidates(edges, members.astype(float))


def block_unions(n_outputs: int, step: float) -> Candidates:
    """Eqs. 23-24: every union of blocks."""
    edges = window_edges(n_outputs, step)
    count = len(edges) - 1
    if count > _MOST_BLOCKS:
        raise ValueError(
            f"windows: any allows {_MOST_BLOCKS} blocks, not {count}: raise window_step"
        )
    members = (np.arange(1, 2**count)[:, np.newaxis] >> np.arange(count)) & 1
    return Candidates(edges, members.astype(float))


def free_subspace(earlier: Sequence[Array], n_taps: int) -> Array:
    """A basis of the complement of the earlier filters and their one-sample shifts (§3)."""
    if not earlier:
        return np.eye(n_taps)
    return linalg.null_space(np.array([*earlier, *(np.roll(h, -1) for h in earlier)]))


def start_vector(seed: int, index: int, n_taps: int) -> Array:
    """Seeded for each filter, so that a fit of F filters holds every fit of fewer."""
    return np.random.default_rng([seed, index]).standard_normal(n_taps)


def design_filter(
    classes: Sequence[FilteredClass],
    c: int,
    start: Array,
    basis: Array,
    candidates: Candidates | None,
    epsilon: float,
) -> tuple[list[float], Array, Array]:
    """Algorithm 1's inner loop: the penalised cost of eq. 9 by round, then h and b."""
    ours, other = classes[c], classes[1 - c]
    ours.restart()
    other.restart()
    h = basis @ (basis.T @ start)
    mask = np.ones(len(ours.x) - len(h) + 1, dtype=bool)
    costs: list[float] = []
    while len(costs) < _MOST_ROUNDS:
        w = solve_csp(ours.spatial(h, mask), other.spatial(h, mask), 1)[1][0]  # eq. 11
        sources = [ours.source(w), other.source(w)]
        first = basis.T @ ours.temporal(sources[0], w, mask) @ basis
        second = basis.T @ other.temporal(sources[1], w, mask) @ basis
        values, vectors = solve_csp(first, second, 1)  # eq. 13, as a symmetric problem
        h = basis @ vectors[0] / np.linalg.norm(vectors[0])
        if candidates is None:
            costs.append(values[0])
        else:
            g = [candidates.variances(convolve_valid(source, h)) for source in sources]
            total = g[0] + g[1]
            ratio = np.divide(g[0], total, np.zeros_like(total), where=total > 1e-10 * total.max())
            share = candidates.members @ np.diff(candidates.edges) / len(mask)
            penalised = ratio + epsilon * share  # eq. 17
            mask = candidates.mask(penalised.argmax())
            costs.append(penalised.max())
        if len(costs) > 1 and costs[-1] - costs[-2] < _TOLERANCE:
            break
    return costs, h, mask


def tap_count(x: Signals, filter_length: float) -> int:
    """A filter spans `filter_length` seconds, or at most half the crop."""
    return max(2, min(round(filter_length * x.sfreq), x.data.shape[2] // 2) + 1)


def design_bank(
    classes: Sequence[FilteredClass],
    candidates: Candidates | None,
    epsilon: float,
    n_filters: int,
    target: str,
    r: int,
    shrinkage: float,
    seed: int,
) -> State:
    """Algorithm 1, then the spatial filters of §2.4."""
    n_taps = classes[0].n_taps
    taps: list[Array] = []
    masks, filters, patterns, final_costs = [], [], [], []
    for index in range(min(n_filters, (n_taps + 1) // 2)):
        basis, start = free_subspace(taps, n_taps), start_vector(seed, index, n_taps)
        designs = [
            design_filter(classes, c, start, basis, candidates, epsilon) for c in TARGETS[target]
        ]
        costs, h, mask = max(designs, key=lambda design: design[0][-1])
        first, second = (epochs.spatial(h, mask) for epochs in classes)
        filters.append(solve_csp(first, second, r, shrinkage)[1])
        patterns.append(filters[-1] @ (first + second))
        taps.append(h)
        masks.append(mask)
        final_costs.append(costs[-1])
    return as_state(
        taps=taps,
        windows=masks,
        costs=final_costs,
        filters=stack_groups(filters),
        patterns=stack_groups(patterns),
    )


def _classes(x: Signals, y: Array, filter_length: float) -> list[FilteredClass]:
    return [FilteredClass(x.data[y == c], tap_count(x, filter_length)) for c in range(2)]


def fit_dfbcsp(
    x: Signals,
    y: Array,
    *,
    filter_length: float,
    target: str,
    shrinkage: float,
    n_filters: int,
    r: int,
    random_state: int,
) -> State:
    classes = _classes(x, y, filter_length)
    return design_bank(classes, None, 0.0, n_filters, target, r, shrinkage, random_state)


def fit_cstfp(
    x: Signals,
    y: Array,
    *,
    filter_length: float,
    target: str,
    shrinkage: float,
    epsilon: float,
    windows: str,
    window_step: float,
    window_min: float,
    n_filters: int,
    r: int,
    random_state: int,
) -> State:
    classes = _classes(x, y, filter_length)
    n_outputs, step = x.data.shape[2] - classes[0].n_taps + 1, window_step * x.sfreq
    if windows == "any":
        candidates = block_unions(n_outputs, step)
    else:
        candidates = contiguous_windows(n_outputs, step, window_min * x.sfreq)
    return design_bank(classes, candidates, epsilon, n_filters, target, r, shrinkage, random_state)


def log_variances(x: Signals, state: State) -> Array:
    return log_floored(filtered_variances(x.data, state))


def keep_filters(x: Array, *, n_filters: int, r: int) -> Array:
    """Eq. 20, in logarithms (§4.2)."""
    return flat_pairs(x[:, :n_filters], r=r)


def _show_filters(view: Description, state: State) -> None:
    (prefilter,) = view.responses.values()
    view.groups = [f"filter {i + 1}" for i in range(len(state["taps"]))]
    view.responses, view.learned_responses = {}, True
    for i, group in enumerate(view.groups):
        response = amplitude_response(state["taps"][i], view.frequencies, view.sfreq)
        view.responses[group] = prefilter * response
        view.add_maps(group, state["patterns"][i], state["filters"][i])


def _show_windows(view: Description, state: State) -> None:
    """Output n is made of samples n to n + P - 1, so a window is shown with all it draws on."""
    _show_filters(view, state)
    for group, h, mask in zip(view.groups, state["taps"], state["windows"], strict=True):
        drawn_on = np.convolve(mask, np.ones(len(h))) > 0
        view.windows[group] = [
            (view.span[0] + start / view.sfreq, view.span[0] + stop / view.sfreq)
            for start, stop in runs(drawn_on)
        ]


_DFBCSP = Stage("fir", log_variances, fit_dfbcsp, up_to=("n_filters", "r"), show=_show_filters)
_CSTFP = replace(_DFBCSP, fit=fit_cstfp, show=_show_windows)
_KEEP = Stage("keep", keep_filters)


@family
class DFBCSP(BandFamily):
    """Discriminative filter bank CSP: learned FIR filters (Higashi & Tanaka 2013, §4.2 v)."""

    name = "dfbcsp"
    cost = 500.0

    # The paper only low-passes, at 50 Hz. But slow drift has so few independent samples that
    # some filter nearly always separates the training epochs by it, so it is removed as well.
    band: BandValue = band_param((4.0, 50.0))
    r: int = pairs_param(2)
    n_filters: int = param(2, Int(1, 50), "number of FIR filters, F")
    filter_length: float = param(0.4, POSITIVE, "span of a filter, in s: 41 taps at 100 Hz")
    target: str = target_param()
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _DFBCSP, _KEEP]


@family
class CSTFP(DFBCSP):
    """Spatial filters, FIR filters and time windows, learned together (Higashi & Tanaka 2013)."""

    name = "cstfp"

    epsilon: float = param(0.1, Real(0), "reward for a long window, ε")
    windows: str = param(
        "contiguous", Choice("contiguous", "any"), "one stretch (eq. 25), or any blocks (eq. 24)"
    )
    window_step: float = param(0.05, POSITIVE, "spacing of the candidate windows' edges, in s")
    window_min: float = param(0.5, Real(0), "a contiguous window is longer than this, in s")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _CSTFP, _KEEP]

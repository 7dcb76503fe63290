"""Common spatio-time-frequency patterns, and DFBCSP (Higashi & Tanaka 2013, §2.2-2.4)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.fir import (
    amplitude_response,
    band_subspace,
    convolve_valid,
    filtered_variances,
    runs,
)
from bcisearch.maths.lags import FilteredClass
from bcisearch.maths.leading import identity_target, leading_filter
from bcisearch.maths.windows import Candidates, block_unions, contiguous_windows
from bcisearch.methods.base import BandFamily, Bounds, band_param, family, pairs_param
from bcisearch.methods.csp import normalize_param, shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, BandValue, Choice, Int, Real, param
from bcisearch.methods.stages import (
    Array,
    Layout,
    Settings,
    Signals,
    Stage,
    State,
    as_state,
    reading,
)
from bcisearch.methods.steps.designing import TARGETS, class_epochs, tap_count, target_param
from bcisearch.methods.steps.folds import shared_input
from bcisearch.methods.steps.spatial import flat_pairs, log_floored, stack_groups

_TOLERANCE = 1e-5  # §4.2
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Criterion:
    """Eq. 9 on some training epochs, as a function of w, of h and of b in turn.

    With `shrinkage` γ, each class's variance α becomes (1 - γ) α + γ |w|² ν(h), where ν is the
    filtered epochs' variance in a mean channel. All three steps then raise the same cost.
    """

    classes: Sequence[FilteredClass]
    shrinkage: float = 0.0
    candidates: Candidates | None = None
    """None keeps the full window."""
    epsilon: float = 0.0

    @cached_property
    def _identity(self) -> Array:
        return identity_target(self.classes[0].covariance + self.classes[1].covariance)

    @cached_property
    def _level(self) -> Array:
        """ν(h) times the rank, as a quadratic form in h."""
        return (self.classes[0].summed_temporal() + self.classes[1].summed_temporal()) / 2

    def _shrunk(self, parts: list[Array], target: Callable[[], Array]) -> list[Array]:
        if not self.shrinkage:
            return parts
        added = self.shrinkage * target()
        return [(1 - self.shrinkage) * part + added for part in parts]

    def spatial(self, h: Array, mask: Array) -> list[Array]:
        """Each class's R of eq. 12."""
        parts = [epochs.spatial(h, mask) for epochs in self.classes]
        return self._shrunk(parts, lambda: (h @ self._level @ h) * self._identity)

    def temporal(self, w: Array, sources: list[Array], mask: Array) -> list[Array]:
        """Each class's Q of eq. 14."""
        if sources:
            parts = [e.temporal(s, mask) for e, s in zip(self.classes, sources, strict=True)]
        else:
            parts = [epochs.whole_temporal(w) for epochs in self.classes]
        return self._shrunk(parts, lambda: (w @ self._identity @ w) * self._level)

    def best_window(self, c: int, w: Array, sources: list[Array], h: Array) -> tuple[float, Array]:
        """Eqs. 17 and 19: the highest penalised cost, and its b."""
        assert self.candidates is not None
        parts = [self.candidates.variances(convolve_valid(source, h)) for source in sources]
        g = self._shrunk(parts, lambda: (w @ self._identity @ w) * (h @ self._level @ h))
        total = g[0] + g[1]
        ratio = np.divide(g[c], total, np.zeros_like(total), where=total > 1e-10 * total.max())
        costs = ratio + self.epsilon * self.candidates.lengths / self.classes[0].n_outputs
        return costs.max(), self.candidates.mask(costs.argmax())


def allowed_filters(settings: Settings, sfreq: float, n_taps: int) -> Array:
    """A basis of eq. 7's subspace. Eq. 13 is a ratio, so free taps would undo the band-pass."""
    return band_subspace(settings["band"], sfreq, n_taps) if settings["in_band"] else np.eye(n_taps)


def _room(allowed: Array) -> int:
    """How many filters fit. Each uses up two dimensions: its own, and its shift's."""
    return (allowed.shape[1] + 1) // 2


def free_subspace(allowed: Array, earlier: Sequence[Array]) -> Array:
    """What is left of the `allowed` filters without the earlier ones and their shifts (§3)."""
    if not earlier:
        return allowed
    taken = np.array([*earlier, *(np.roll(h, -1) for h in earlier)])
    return allowed @ linalg.null_space(taken @ allowed)


def start_vector(seed: int, index: int, n_taps: int) -> Array:
    """Seeded for each filter, so that a fit of F filters holds every fit of fewer."""
    return np.random.default_rng([seed, index]).standard_normal(n_taps)


def design_filter(
    criterion: Criterion, c: int, start: Array, basis: Array
) -> tuple[list[float], Array, Array]:
    """Algorithm 1's inner loop: the penalised cost of eq. 9 by round, then h and b."""
    h, w = basis @ (basis.T @ start), None
    mask = np.ones(criterion.classes[0].n_outputs, dtype=bool)
    costs: list[float] = []
    while len(costs) < _MOST_ROUNDS:
        spatial = criterion.spatial(h, mask)
        w = leading_filter(spatial[c], spatial[1 - c], w)[1]  # eq. 11
        sources = [e.source(w) for e in criterion.classes] if criterion.candidates else []
        temporal = [basis.T @ q @ basis for q in criterion.temporal(w, sources, mask)]
        cost, u = leading_filter(temporal[c], temporal[1 - c])  # eq. 13, as a symmetric problem
        h = basis @ u / np.linalg.norm(u)
        if criterion.candidates:
            cost, mask = criterion.best_window(c, w, sources, h)
        costs.append(cost)
        if len(costs) > 1 and costs[-1] - costs[-2] < _TOLERANCE:
            break
    return costs, h, mask


def design_bank(
    criterion: Criterion, allowed: Array, n_filters: int, target: str, r: int, seed: int
) -> State:
    """Algorithm 1, then the spatial filters of §2.4."""
    taps: list[Array] = []
    masks, filters, patterns, final_costs = [], [], [], []
    for index in range(min(n_filters, _room(allowed))):
        basis, start = free_subspace(allowed, taps), start_vector(seed, index, len(allowed))
        designs = [design_filter(criterion, c, start, basis) for c in TARGETS[target]]
        costs, h, mask = max(designs, key=lambda design: design[0][-1])
        first, second = (epochs.spatial(h, mask) for epochs in criterion.classes)
        filters.append(solve_csp(first, second, r, criterion.shrinkage)[1])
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


def candidate_windows(
    x: Signals, n_taps: int, windows: str, step: float, shortest: float
) -> Candidates:
    n_outputs = x.data.shape[2] - n_taps + 1
    if windows == "any":
        return block_unions(n_outputs, step * x.sfreq)
    return contiguous_windows(n_outputs, step * x.sfreq, shortest * x.sfreq)


def design_per_fold(x: Signals, y: Array, train: Array, settings: Settings) -> list[State]:
    """A bank for every row of `train`. The folds share the epochs' Fourier transforms."""
    n_taps, candidates = tap_count(x, settings["filter_length"]), None
    if "windows" in settings:
        shape = (settings[name] for name in ("windows", "window_step", "window_min"))
        candidates = candidate_windows(x, n_taps, *shape)
    allowed = allowed_filters(settings, x.sfreq, n_taps)
    whole = [FilteredClass(data, n_taps) for data in class_epochs(x, y, settings["normalize"])]
    wanted = [settings[name] for name in ("n_filters", "target", "r", "random_state")]
    states = []
    for rows in train:
        classes = [epochs.among(rows[y == c]) for c, epochs in enumerate(whole)]
        criterion = Criterion(
            classes, settings["shrinkage"], candidates, settings.get("epsilon", 0)
        )
        states.append(design_bank(criterion, allowed, *wanted))
    return states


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


def _design_stage(reads: Sequence[str], show: Callable[..., None]) -> Stage:
    """`design_per_fold` as a stage that reads those parameters."""

    def fit(x: Signals, y: Array, **settings: Any) -> State:
        return design_per_fold(x, y, np.ones((1, len(y)), dtype=bool), settings)[0]

    def fit_folds(xs: Sequence[Signals], y: Array, train: Array, **settings: Any) -> Any:
        if (x := shared_input(xs)) is None:
            return None
        return [log_variances(x, state) for state in design_per_fold(x, y, train, settings)]

    return Stage(
        "fir",
        log_variances,
        reading(reads, fit),
        up_to=_NESTED,
        fit_folds=reading(reads, fit_folds),
        show=show,
    )


_NESTED = ("n_filters", "r")
_READS = ("band", "in_band", "filter_length", "normalize", "shrinkage", "target", "random_state")
_WINDOWS = ("epsilon", "windows", "window_step", "window_min")
_DFBCSP = _design_stage(_READS + _NESTED, _show_filters)
_CSTFP = _design_stage(_READS + _WINDOWS + _NESTED, _show_windows)
_KEEP = Stage("keep", keep_filters)


@family
class DFBCSP(BandFamily):
    """Discriminative filter bank CSP: learned FIR filters (Higashi & Tanaka 2013, §4.2 v).

    Designs a few frequency filters, one after another, each with its own spatial filters, so
    that the classes differ most in variance. It is CSTFP without the time windows.
    """

    name = "dfbcsp"
    version = 2
    cost = 150.0

    # The paper only low-passes, at 50 Hz. But slow drift has so few independent samples that
    # some filter nearly always separates the training epochs by it, so it is removed as well.
    band: BandValue = band_param((4.0, 50.0))
    r: int = pairs_param(2)
    n_filters: int = param(2, Int(1, 50), "number of FIR filters, F; a narrow band holds fewer")
    filter_length: float = param(0.4, POSITIVE, "span of a FIR filter, in s: 41 taps at 100 Hz")
    in_band: bool = param(
        True, Choice(True, False), "true: keep the FIR filters inside `band`; false: allow any"
    )
    target: str = target_param()
    normalize: str = normalize_param("none")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _DFBCSP, _KEEP]

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        n_taps = round(settings["filter_length"] * layout.sfreq) + 1
        allowed = allowed_filters(settings, layout.sfreq, max(2, min(n_taps, layout.n_times)))
        return super().bounds(settings, layout) | {"n_filters": (1, _room(allowed))}


@family
class CSTFP(DFBCSP):
    """Spatial filters, FIR filters and time windows, learned together (Higashi & Tanaka 2013).

    Each of a few frequency filters gets its own spatial filters and its own part of the epoch,
    so that the classes differ most in variance. With few epochs, raise `epsilon`.
    """

    name = "cstfp"
    cost = 250.0

    epsilon: float = param(0.1, Real(0), "reward for a long window, ε; larger gives longer ones")
    windows: str = param(
        "contiguous",
        Choice("contiguous", "any"),
        "a window is one stretch (eq. 25), or any set of up to 12 blocks (eq. 24)",
    )
    window_step: float = param(0.05, POSITIVE, "spacing of the candidate windows' edges, in s")
    window_min: float = param(0.5, Real(0), "a contiguous window is longer than this, in s")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _CSTFP, _KEEP]

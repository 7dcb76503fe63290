"""Common spatio-time-frequency patterns, and DFBCSP (Higashi & Tanaka 2013, §2.2-2.4)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bcisearch.maths.alternation import Criterion, design_filters, room
from bcisearch.maths.covariance import unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.filtered import FilteredClass
from bcisearch.maths.fir import amplitude_response, band_subspace, filtered_variances, runs
from bcisearch.maths.windows import Candidates, block_unions, contiguous_windows
from bcisearch.methods.base import BandFamily, Bounds, family
from bcisearch.methods.common_parameters import (
    band_param,
    normalize_param,
    pairs_param,
    shrinkage_param,
)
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

_MOST_TOGETHER = 25  # folds
_MOST_LAGS = 2**23  # numbers that the folds designed together may hold, for each class
_OFTEN = 10  # designs of one filter


def allowed_filters(settings: Settings, sfreq: float, n_taps: int) -> Array:
    """A basis of eq. 7's subspace. Eq. 13 is a ratio, so free taps would undo the band-pass."""
    return band_subspace(settings["band"], sfreq, n_taps) if settings["in_band"] else np.eye(n_taps)


def design_banks(
    criterion: Criterion, allowed: Array, n_filters: int, target: str, r: int, seed: int
) -> list[State]:
    """For each fold: Algorithm 1, then the spatial filters of §2.4."""
    banks: list[list[tuple[Any, ...]]] = [[] for _ in range(criterion.n_folds)]
    for designs in design_filters(criterion, allowed, n_filters, TARGETS[target], seed):
        for bank, d, pair in zip(banks, designs, criterion.covariances(designs), strict=True):
            first, second = unpack(pair)
            filters = solve_csp(first, second, r, criterion.shrinkage)[1]
            bank.append((d.h, d.mask, d.costs[-1], filters, filters @ (first + second)))
    return [
        as_state(taps=h, windows=b, costs=costs, filters=stack_groups(w), patterns=stack_groups(a))
        for h, b, costs, w, a in (zip(*bank, strict=True) for bank in banks)
    ]


def candidate_windows(
    x: Signals, n_taps: int, windows: str, step: float, shortest: float
) -> Candidates:
    n_outputs = x.data.shape[2] - n_taps + 1
    if windows == "any":
        return block_unions(n_outputs, step * x.sfreq)
    return contiguous_windows(n_outputs, step * x.sfreq, shortest * x.sfreq)


def design_per_fold(x: Signals, y: Array, train: Array, settings: Settings) -> list[State]:
    """A bank for every row of `train`. The folds share all that they can."""
    n_taps, candidates = tap_count(x, settings["filter_length"]), None
    if "windows" in settings:
        shape = (settings[name] for name in ("windows", "window_step", "window_min"))
        candidates = candidate_windows(x, n_taps, *shape)
    allowed = allowed_filters(settings, x.sfreq, n_taps)
    often = not candidates and len(train) * len(TARGETS[settings["target"]]) >= _OFTEN
    whole = [
        FilteredClass(part, n_taps, often) for part in class_epochs(x, y, settings["normalize"])
    ]
    wanted = [settings[name] for name in ("n_filters", "target", "r", "random_state")]
    together = np.clip(2 * _MOST_LAGS // (n_taps * x.data.shape[1] ** 2), 1, _MOST_TOGETHER)
    states = []
    for some in np.array_split(train, math.ceil(len(train) / together)):
        classes = [epochs.among(some[:, y == c]) for c, epochs in enumerate(whole)]
        criterion = Criterion(
            classes, len(some), settings["shrinkage"], candidates, settings.get("epsilon", 0)
        )
        states += design_banks(criterion, allowed, *wanted)
    return states


def log_variances(x: Signals, state: State) -> Array:
    return log_floored(filtered_variances(x.data, [state])[0])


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
        states = design_per_fold(x, y, train, settings)
        return [log_floored(variances) for variances in filtered_variances(x.data, states)]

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
        return super().bounds(settings, layout) | {"n_filters": (1, room(allowed))}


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

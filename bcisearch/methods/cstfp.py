"""Common spatio-time-frequency patterns, and DFBCSP (Higashi & Tanaka 2013, §2.2-2.4)."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar

import numpy as np

from bcisearch.maths.alternation import (
    Criterion,
    Design,
    band_pass_start,
    design_filters,
    room,
    start_vector,
)
from bcisearch.maths.covariance import unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.filtered import FilteredClass
from bcisearch.maths.fir import amplitude_response, band_subspace, filtered_variances, runs
from bcisearch.maths.weighted import Weights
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
from bcisearch.methods.steps.designing import (
    RHYTHMS,
    TARGETS,
    class_epochs,
    rhythm_band,
    tap_count,
    target_param,
)
from bcisearch.methods.steps.folds import shared_input
from bcisearch.methods.steps.spatial import flat_pairs, log_floored, stack_groups

_MOST_TOGETHER = 25  # folds that are designed side by side
_MOST_LAGS = 2**23  # numbers that those folds may hold, for each class
_OFTEN = 10  # designs of one filter, from which it pays to keep the epochs' lagged products


def allowed_filters(settings: Settings, sfreq: float, n_taps: int) -> Array:
    """A basis of eq. 7's subspace. Eq. 13 is a ratio, so free taps would undo the band-pass."""
    if settings["in_band"]:
        return band_subspace(settings["band"], sfreq, n_taps)
    return np.eye(n_taps)


def starting_filters(settings: Settings, sfreq: float, n_taps: int) -> list[Array]:
    """Where Algorithm 1 begins, for each of the F filters (its line "Initialize h").

    The cost has several local maxima, and with few epochs the highest often fits noise. So the
    start decides the result, and one at a motor rhythm finds the maximum near that rhythm. The
    filters take the rhythms in turn, beginning with the one that `start` names.
    """
    indices = range(settings["n_filters"])
    if settings["start"] == "random":
        return [start_vector(settings["random_state"], index, n_taps) for index in indices]
    rhythms = sorted(RHYTHMS, key=lambda name: name != settings["start"])
    starts = []
    for index in indices:
        low, high = rhythm_band(rhythms[index % len(rhythms)], settings["band"], sfreq)
        starts.append(band_pass_start(low, high, n_taps))
    return starts


def candidate_windows(x: Signals, n_taps: int, settings: Settings) -> Candidates:
    """The windows b that eq. 19 chooses among: eq. 24's or eq. 25's."""
    n_outputs = x.data.shape[2] - n_taps + 1
    step = settings["window_step"] * x.sfreq
    if settings["windows"] == "any":
        return block_unions(n_outputs, step)
    return contiguous_windows(n_outputs, step, settings["window_min"] * x.sfreq)


def design_banks(
    criterion: Criterion, allowed: Array, starts: Sequence[Array], target: str, r: int
) -> list[State]:
    """Each fold's bank: Algorithm 1, then the 2r spatial filters of §2.4 for each FIR filter."""
    banks: list[list[tuple[Design, Array]]] = [[] for _ in range(criterion.n_folds)]
    for designs in design_filters(criterion, allowed, starts, TARGETS[target]):
        covariances = criterion.covariances(designs)
        for bank, design, packed in zip(banks, designs, covariances, strict=True):
            bank.append((design, unpack(packed)))
    return [_bank_state(bank, r, criterion.shrinkage) for bank in banks]


def _bank_state(bank: Sequence[tuple[Design, Array]], r: int, shrinkage: float) -> State:
    """What is stored of one fold's designs, each given with its two class covariances."""
    filters, patterns = [], []
    for _, (first, second) in bank:
        _, spatial = solve_csp(first, second, r, shrinkage)
        filters.append(spatial)
        patterns.append(spatial @ (first + second))
    return as_state(
        taps=[design.h for design, _ in bank],
        windows=[design.mask for design, _ in bank],
        costs=[design.costs[-1] for design, _ in bank],
        filters=stack_groups(filters),
        patterns=stack_groups(patterns),
    )


def design_per_fold(
    x: Signals, y: Array, train: Array, settings: Settings, weights: Weights = None
) -> list[State]:
    """A bank for every row of `train`. The folds share all that they can."""
    n_taps = tap_count(x, settings["filter_length"])
    allowed = allowed_filters(settings, x.sfreq, n_taps)
    starts = starting_filters(settings, x.sfreq, n_taps)
    # DFBCSP has no parameters for windows, and keeps the full one.
    candidates = candidate_windows(x, n_taps, settings) if "windows" in settings else None

    often = not candidates and len(train) * len(TARGETS[settings["target"]]) >= _OFTEN
    by_class = class_epochs(x, y, settings["normalize"], weights)
    all_epochs = [FilteredClass(epochs, n_taps, often) for epochs in by_class]
    n_channels = x.data.shape[1]
    n_together = np.clip(2 * _MOST_LAGS // (n_taps * n_channels**2), 1, _MOST_TOGETHER)

    states = []
    for folds in np.array_split(train, math.ceil(len(train) / n_together)):
        classes = [epochs.among(folds[:, y == c]) for c, epochs in enumerate(all_epochs)]
        criterion = Criterion(
            classes, len(folds), settings["shrinkage"], candidates, settings.get("epsilon", 0)
        )
        states += design_banks(criterion, allowed, starts, settings["target"], settings["r"])
    return states


def log_variances(x: Signals, state: State) -> Array:
    """(epochs, F, 2r): the log variance after each FIR filter, window and spatial filter."""
    return log_floored(filtered_variances(x.data, [state])[0])


def keep_filters(x: Array, *, n_filters: int, r: int) -> Array:
    """Eq. 20, in logarithms (§4.2)."""
    return flat_pairs(x[:, :n_filters], r=r)


def _show_filters(view: Description, state: State) -> None:
    """Each FIR filter is a group, with its response after the band-pass and its maps."""
    (prefilter,) = view.responses.values()
    view.groups = [f"filter {i + 1}" for i in range(len(state["taps"]))]
    view.responses, view.learned_responses = {}, True
    for i, group in enumerate(view.groups):
        response = amplitude_response(state["taps"][i], view.frequencies, view.sfreq)
        view.responses[group] = prefilter * response
        view.add_maps(group, state["patterns"][i], state["filters"][i])


def _show_windows(view: Description, state: State) -> None:
    """Add the filters, and their windows in seconds, to a description.

    Output n is made of samples n to n + P - 1, so a window is shown with all it draws on.
    """
    _show_filters(view, state)
    for group, h, mask in zip(view.groups, state["taps"], state["windows"], strict=True):
        drawn_on = np.convolve(mask, np.ones(len(h))) > 0
        view.windows[group] = [
            (view.span[0] + start / view.sfreq, view.span[0] + stop / view.sfreq)
            for start, stop in runs(drawn_on)
        ]


@cache
def _design_stage(windowed: bool, seeded: bool) -> Stage:
    """`design_per_fold` as a stage, which reads the windows' parameters and the seed if it must."""
    reads = ["band", "in_band", "filter_length", "normalize", "shrinkage", "target", "start"]
    if seeded:
        reads.append("random_state")
    if windowed:
        reads += ["epsilon", "windows", "window_step", "window_min"]
    nested = ("n_filters", "r")
    reads += nested

    def fit(x: Signals, y: Array, weights: Weights = None, **settings: Any) -> State:
        return design_per_fold(x, y, np.ones((1, len(y)), dtype=bool), settings, weights)[0]

    def fit_folds(xs: Sequence[Signals], y: Array, train: Array, **settings: Any) -> Any:
        x = shared_input(xs)
        if x is None:
            return None
        states = design_per_fold(x, y, train, settings)
        return [log_floored(variances) for variances in filtered_variances(x.data, states)]

    return Stage(
        "fir",
        log_variances,
        reading(reads, fit),
        up_to=nested,
        fit_folds=reading(reads, fit_folds),
        show=_show_windows if windowed else _show_filters,
        weighted=True,
    )


_KEEP = Stage("keep", keep_filters)


@family
class DFBCSP(BandFamily):
    """Discriminative filter bank CSP: learned FIR filters (Higashi & Tanaka 2013, §4.2 v).

    Designs a few frequency filters, one after another, each with its own spatial filters, so
    that the classes differ most in variance. It is CSTFP without the time windows.
    """

    name = "dfbcsp"
    version = 2
    former_defaults: ClassVar[Settings] = {"start": "random"}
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
    start: str = param(
        "mu",
        Choice(*RHYTHMS, "random"),
        "the first FIR filter's start: 9-13 Hz, 18-24 Hz, or the paper's random one",
    )

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        design = _design_stage(windowed=False, seeded=settings["start"] == "random")
        return [*cls.front, design, _KEEP]

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        """A band holds only so many filters that are orthogonal to each other's shifts."""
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
        design = _design_stage(windowed=True, seeded=settings["start"] == "random")
        return [*cls.front, design, _KEEP]

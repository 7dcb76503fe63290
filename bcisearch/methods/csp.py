"""Common spatial patterns, and their spatio-spectral extension by one delay."""

from dataclasses import replace

import numpy as np

from bcisearch.methods.base import BandFamily, Bounds, family
from bcisearch.methods.common_parameters import (
    log_param,
    normalize_param,
    pairs_param,
    shrinkage_param,
)
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import POSITIVE, Choice, param
from bcisearch.methods.stages import Array, Layout, Settings, Signals, Stage, State
from bcisearch.methods.steps.preprocessing import COVARIANCES
from bcisearch.methods.steps.spatial import CSP_FILTERS, PAIRS


def rescale_variances(x: Array, *, log: bool, relative: bool) -> Array:
    """Log variances, divided by their sum if `relative`, and without the logarithm unless `log`.

    These are eq. 6 of Kumar et al. (2017), and eq. 6 of Higashi & Tanaka (2012).
    """
    if relative:
        x = x - np.log(np.exp(x).sum(axis=1, keepdims=True))
    return x if log else np.exp(x)


_RESCALE = Stage("rescale", rescale_variances)


@family
class CSP(BandFamily):
    """Common spatial patterns with log-variance features (Higashi & Tanaka 2013, §2.1).

    Finds the weighted sums of the channels whose variance differs most between the classes.
    """

    name = "csp"

    r: int = pairs_param(2)
    normalize: str = normalize_param("none")
    shrinkage: float = shrinkage_param()
    log: bool = log_param(True)
    relative: bool = param(
        False, Choice(True, False), "true: divide each variance by the sum of the epoch's variances"
    )

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, COVARIANCES, CSP_FILTERS, *_features(settings)]


def _features(settings: Settings) -> list[Stage]:
    """The stages from all filters' log variances to the feature vector."""
    if settings["log"] and not settings["relative"]:
        return [PAIRS]
    return [PAIRS, _RESCALE]


def embed_delay(x: Signals, *, delay: float) -> Signals:
    """Stack X(t) on X(t - τ) (Bhalla 2014, eq. 4)."""
    lag = x.samples(delay)
    if lag > x.data.shape[2] - 2:
        raise ValueError(f"a delay of {delay:g} s leaves nothing of the crop")
    return replace(x, data=np.concatenate([x.data[..., lag:], x.data[..., :-lag]], axis=1))


def _show_cssp(view: Description, state: State, *, delay: float) -> None:
    """Maps are those of the undelayed half; a response is the norm over the channels' two taps."""
    now, delayed = np.split(state["filters"][0], 2, axis=1)
    patterns_now, _ = np.split(state["patterns"][0], 2, axis=1)
    view.add_maps("", patterns_now, now)
    lag = max(1, round(delay * view.sfreq))
    phase = np.exp(-2j * np.pi * view.frequencies * lag / view.sfreq)[:, np.newaxis]
    (prefilter,) = view.responses.values()
    view.responses = {}
    for spatial_map, first_tap, second_tap in zip(view.maps, now, delayed, strict=True):
        gains = np.linalg.norm(first_tap + phase * second_tap, axis=1)
        length = np.linalg.norm([first_tap, second_tap])
        view.responses[spatial_map.label] = prefilter * gains / length
    view.learned_responses = True


_DELAY = Stage("delay", embed_delay)
_CSSP_FILTERS = replace(CSP_FILTERS, show=_show_cssp)


@family
class CSSP(CSP):
    """Common spatio-spectral patterns: CSP on the channels and a delayed copy of them.

    The copy gives every channel a frequency filter of two taps (Bhalla 2014, eq. 4).
    """

    name = "cssp"
    cost = 4.0

    normalize: str = normalize_param("trace")
    delay: float = param(0.05, POSITIVE, "the delay τ of the copy, in s")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _DELAY, COVARIANCES, _CSSP_FILTERS, *_features(settings)]

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        bounds = super().bounds(settings, layout)
        bounds["r"] = (1, 2 * bounds["r"][1])  # the copy doubles the channels
        bounds["delay"] = (0, layout.n_times / layout.sfreq)
        return bounds

"""Spectrally weighted CSP, the SWCSP that Koldovský et al. (2012) compare with."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bcisearch.maths import weighted
from bcisearch.maths.covariance import unpack
from bcisearch.maths.eigenfilters import solve_csp
from bcisearch.maths.lags import cross_spectra, fourier_parts
from bcisearch.maths.weighted import Weights
from bcisearch.methods.base import BandFamily, family
from bcisearch.methods.common_parameters import normalize_param, pairs_param, shrinkage_param
from bcisearch.methods.description import Description
from bcisearch.methods.parameters import BandValue, Int, Real, param
from bcisearch.methods.stages import Array, Settings, Signals, Stage, State, as_state
from bcisearch.methods.steps.designing import equalised, with_weights
from bcisearch.methods.steps.spatial import log_floored


@dataclass(frozen=True)
class Spectra(Signals):
    """Fourier coefficients, (epochs, channels, bins)."""

    frequencies: Array


def fourier(x: Signals, *, band: BandValue) -> Spectra:
    """The Fourier coefficients inside the prior band; if it holds no bin, the nearest one's."""
    frequencies = fft.rfftfreq(x.data.shape[2], 1 / x.sfreq)
    outside = np.maximum(np.maximum(band[0] - frequencies, frequencies - band[1]), 0)
    outside[0] = np.inf  # never the mean
    bins = np.flatnonzero(outside <= outside.min() + 1e-9)
    data = np.take(fft.rfft(x.data, axis=2), bins, axis=2)
    return Spectra(data, x.sfreq, x.tmin, x.channels, frequencies[bins])


def power_spectra(coefficients: Array, filters: Array) -> Array:
    """(epochs, filters, bins): the power along each spatial filter."""
    # As real numbers, each bin's real and imaginary parts lie side by side.
    parts = filters @ np.ascontiguousarray(coefficients).view(float)
    return parts[..., ::2] ** 2 + parts[..., 1::2] ** 2


def spectral_weights(power: Array, y: Array, weights: Weights, p: float, q: float) -> Array:
    """(class difference / summed variance)₊^q (mean power)^p for each filter, summing to one."""
    means, variances = [], []
    for c in range(2):
        own_power, own_weights = power[y == c], weighted.among(weights, y == c)
        means.append(weighted.mean(own_power, own_weights))
        variances.append(weighted.variance(own_power, own_weights))
    mean_power = (means[0] + means[1]) / 2
    peak = mean_power.max(axis=1, keepdims=True)  # makes the floors below relative
    # The filters favour the first class and the second in turn.
    signs = np.where(np.arange(power.shape[1]) % 2, -1.0, 1.0)[:, np.newaxis]
    difference = signs * (means[0] - means[1]) / peak
    spread = (variances[0] + variances[1]) / peak**2
    contrast = np.maximum(difference / np.maximum(spread, 1e-24), 0)
    contrast[~contrast.any(axis=1)] = 1  # no bin favours the class: the prior alone decides
    spectrum = contrast**q * np.maximum(mean_power / peak, 1e-12) ** p
    return spectrum / spectrum.sum(axis=1, keepdims=True)


def spatial_filters(covariances: Array, r: int, shrinkage: float) -> Array:
    """CSP under each spectrum. Each class takes its filters from the one that suits it best.

    `covariances` is (spectra, classes, channels, channels).
    """
    solutions = [solve_csp(first, second, r, shrinkage) for first, second in covariances]
    count = min(len(eigenvalues) for eigenvalues, _ in solutions)
    _, for_first = max(solutions, key=lambda solution: solution[0][0])
    _, for_second = min(solutions, key=lambda solution: solution[0][:2].min())
    filters = for_first[:count].copy()
    filters[1::2] = for_second[1:count:2]
    return filters


def fit_spec_csp(
    x: Spectra,
    y: Array,
    weights: Weights = None,
    *,
    normalize: str,
    p: float,
    q: float,
    rounds: int,
    shrinkage: float,
    r: int,
) -> State:
    """Start from a flat spectrum, then update the spatial filters and their spectra in turn."""
    coefficients = x.data
    if normalize == "trace":
        coefficients = equalised(coefficients, (np.abs(coefficients) ** 2).sum(axis=(1, 2)))
    parts = fourier_parts(with_weights(coefficients, y, weights))
    by_class = np.stack([cross_spectra(parts, y == c) / (y == c).sum() for c in range(2)])

    spectra = np.full((1, len(x.frequencies)), 1 / len(x.frequencies))
    for _ in range(rounds):
        filters = spatial_filters(unpack(spectra @ by_class).swapaxes(0, 1), r, shrinkage)
        spectra = spectral_weights(power_spectra(coefficients, filters), y, weights, p, q)

    totals = unpack(spectra @ by_class.sum(axis=0))
    patterns = np.einsum("kij,kj->ki", totals, filters)
    return as_state(filters=filters, patterns=patterns, weights=spectra, frequencies=x.frequencies)


def log_power(x: Spectra, state: State) -> Array:
    """(epochs, filters): the logarithm of each filter's power under its own spectrum."""
    return log_floored((power_spectra(x.data, state["filters"]) * state["weights"]).sum(axis=2))


def _show(view: Description, state: State) -> None:
    """Each map has a response of its own: the root of its spectrum, after the band-pass."""
    view.add_maps("", state["patterns"], state["filters"])
    (prefilter,) = view.responses.values()
    view.learned_responses = True
    view.responses = {}
    for spatial_map, spectrum in zip(view.maps, state["weights"], strict=True):
        gains = np.interp(view.frequencies, state["frequencies"], np.sqrt(spectrum), 0, 0)
        view.responses[spatial_map.label] = prefilter * gains


_FOURIER = Stage("fourier", fourier)
_FILTERS = Stage("spec_csp", log_power, fit_spec_csp, show=_show, weighted=True)


@family
class SpecCSP(BandFamily):
    """Spectrally weighted CSP: every spatial filter learns a weight for each frequency.

    A frequency weighs more where the classes differ in power, and where there is much power.
    """

    name = "spec_csp"
    cost = 30.0

    r: int = pairs_param(2)
    p: float = param(1.0, Real(-4, 4), "exponent of the mean power inside the band")
    q: float = param(1.0, Real(0, 8), "exponent of the class contrast")
    rounds: int = param(3, Int(1, 50), "how often filters and weights are updated in turn")
    normalize: str = normalize_param("none")
    shrinkage: float = shrinkage_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [*cls.front, _FOURIER, _FILTERS]

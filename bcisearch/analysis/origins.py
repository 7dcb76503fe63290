"""Where on the scalp and in frequency a model's sources lie, and how much each tells of the class.

A model's own filters cannot weigh its sources: fitted on few epochs, all of them separate the
training epochs, the overfitted ones too. So each source is taken out again by a blunt filter,
(C + γI)⁻¹a for its pattern a, which keeps what stands out on the scalp. With p degrees of freedom
and n epochs, noise still reaches a separation of the order of p / n, which is taken off.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array

if TYPE_CHECKING:  # the methods load scikit-learn, which reading a verdict does not need
    from bcisearch.methods.description import Description, SpatialMap

EDGES = np.array([0.0, 4.0, 35.0, np.inf])
"""Of the three ranges of frequency, in Hz: that of the eyes, the motor rhythms, and muscle."""
_BLUNT, _SHARP = 0.1, 1e-4  # γ, as a share of a channel's variance
_STOPPED = 0.02  # of a filter's peak amplitude, below which a frequency is left out
_HALF_POWER = 0.7  # likewise, from which a frequency is in the filter's band
_MOTOR_BAND = (6.0, 31.0)  # Hz: 7 to 30, and a little for a filter's edges
_TAPER = 0.1  # of an epoch, at each end
_TINY = np.finfo(float).tiny


class Scope(NamedTuple):
    """How far a model has been narrowed already, so that advice names only steps that are left."""

    motor_channels_only: bool
    motor_band_only: bool


@dataclass(frozen=True)
class Origins:
    """A row for each of a model's sources."""

    patterns: Array
    """(sources, the recording's channels); NaN for a channel about which nothing is known."""
    spectra: Array
    """(sources, 3): the shares of the classes' difference in power that lie between `EDGES`."""
    weights: Array
    """How much each tells of the class, in any unit."""
    measured: bool = True
    """False where only the model was at hand, and not the epochs."""
    scope: Scope | None = None
    """None in the measures of release 0.2."""

    @property
    def shares(self) -> Array:
        """The weights as shares of the decision."""
        weights = self.weights if self.weights.any() else np.ones(len(self.weights))
        return weights / weights.sum()


def ranked_maps(model: "Description") -> list["SpatialMap"]:
    """Selected maps in the order of their selection, then each band's first pair, and so on."""
    selected = {name: k for k, name in enumerate(model.features)} if model.selection else {}
    maps = model.used_maps()
    seen: Counter[str] = Counter()
    ranks = []
    for spatial in maps:
        group = spatial.group or spatial.label.rpartition("/rest: ")[0]
        pair = seen[group] // 2
        ranks.append((selected.get(spatial.label, len(selected)), pair))
        seen[group] += 1
    return [maps[k] for k in sorted(range(len(maps)), key=ranks.__getitem__)]


def _response(model: "Description", spatial: "SpatialMap") -> Array:
    """The amplitude response that a map's source passes, over `model.frequencies`."""
    for name in (spatial.label, spatial.group):
        if name in model.responses:
            return model.responses[name]
    if not model.responses:
        return np.ones_like(model.frequencies)
    return np.max(list(model.responses.values()), axis=0)


def scope_of(model: "Description") -> Scope:
    """Whether a model reads only the motor channels, and only the motor rhythms' band."""
    low, high = _MOTOR_BAND
    outside = (model.frequencies < low) | (model.frequencies > high)
    responses = (_response(model, spatial) for spatial in model.used_maps())
    passes_outside = any((r[outside] >= _HALF_POWER * r.max()).any() for r in responses)
    try:
        on_motor_channels = len(pick(model.channels, "motor")) == len(model.channels)
    except InputError:  # it has hardly any
        on_motor_channels = False
    return Scope(on_motor_channels, not passes_outside)


def _range_shares(frequencies: Array, power: Array) -> Array:
    """The shares of a spectrum that lie between `EDGES`."""
    sums, _ = np.histogram(frequencies, EDGES, weights=power)
    return sums / (sums.sum() + _TINY)


def _inverse(covariance: Array, ridge: float) -> Array:
    """The inverse of a covariance, in units of a channel's variance, with `ridge` added to it."""
    scale = np.median(np.diag(covariance)) + 1e-6 * np.trace(covariance) + _TINY
    return np.linalg.inv(covariance / scale + ridge * np.eye(len(covariance)))


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _separation(power: Array, y: Array) -> float:
    """The log power's variance between the classes over that within them, less chance's share."""
    level = np.log(power + _TINY)
    counts = np.bincount(y)
    class_means = np.bincount(y, level) / counts
    within = (level - class_means[y]).var() / (len(y) - len(counts))
    total = level.var() / (len(y) - 1)
    return max(0.0, total / (within + 1e-12) - 1)


def _class_difference(power: Array, y: Array) -> Array:
    """Of power (epochs, frequencies): the spectrum of the strongest class less the weakest's."""
    means = np.array([power[y == label].mean(axis=0) for label in np.unique(y)])
    totals = means.sum(axis=1)
    return means[totals.argmax()] - means[totals.argmin()]


class OriginMeter:
    """Measures the origins of models that were fitted on these epochs.

    It keeps the last window's Fourier transform, so give it models of one window in a row.
    """

    def __init__(self, epochs: EpochSet) -> None:
        self._epochs = epochs
        self._span: tuple[float, float] | None = None
        self._frequencies: Array = np.zeros(0)
        self._coefficients: Array = np.zeros(0)

    def _transform(self, span: tuple[float, float]) -> None:
        """Make the coefficients (channels, epochs, frequencies) those of this window."""
        if span == self._span:
            return
        epochs = self._epochs
        start, stop = (round((t - epochs.tmin) * epochs.sfreq) for t in span)
        X = epochs.X[:, :, max(0, start) : stop].swapaxes(0, 1)
        n_times = X.shape[2]
        centres = np.arange(n_times) + 0.5
        from_nearer_end = np.minimum(centres, n_times - centres) / (_TAPER * n_times)
        taper = np.sin(np.pi / 2 * np.minimum(from_nearer_end, 1)) ** 2
        self._coefficients = np.fft.rfft((X - X.mean(axis=2, keepdims=True)) * taper)
        self._frequencies = np.fft.rfftfreq(n_times, 1 / epochs.sfreq)
        self._span = span

    def measure(self, model: "Description", aligned: bool = False) -> Origins:
        """A model's origins, in the order of its `used_maps()`.

        The patterns are carried over to the channels that the model does not use, by regression:
        muscle that leaks into the motor channels is still strongest at the temple. The patterns
        of an `aligned` model are those of whitened channels, and are taken back to the scalp.
        """
        self._transform(model.span)
        maps = model.used_maps()
        used = [self._epochs.channels.index(name) for name in model.channels]
        responses = [
            np.interp(self._frequencies, model.frequencies, _response(model, spatial))
            for spatial in maps
        ]
        origins = Origins(
            patterns=np.zeros((len(maps), len(self._epochs.channels))),
            spectra=np.zeros((len(maps), len(EDGES) - 1)),
            weights=np.zeros(len(maps)),
            scope=scope_of(model),
        )
        rows_by_band: dict[bytes, list[int]] = {}
        for row, response in enumerate(responses):
            rows_by_band.setdefault(response.tobytes(), []).append(row)
        for rows in rows_by_band.values():
            patterns = np.array([maps[row].pattern for row in rows])
            band = self._measure_band(patterns, responses[rows[0]], used, aligned)
            origins.patterns[rows] = band.patterns
            origins.spectra[rows] = band.spectra
            origins.weights[rows] = band.weights
        return origins

    def _measure_band(
        self, patterns: Array, response: Array, used: list[int], aligned: bool
    ) -> Origins:
        """The origins of sources that share one filter. `patterns` is (sources, used channels)."""
        y = self._epochs.y
        passed = response >= _STOPPED * response.max()
        filtered = np.ascontiguousarray(self._coefficients[..., passed] * response[passed])
        # Real and imaginary parts side by side give the covariance in time, by Parseval's theorem.
        samples = filtered.view(float).reshape(len(filtered), -1)
        with_all_channels = samples[used] @ samples.T
        covariance = with_all_channels[:, used]
        if aligned:
            patterns = patterns @ _root(covariance)
        whole_cap = patterns @ _inverse(covariance, _SHARP) @ with_all_channels

        blunt = _inverse(covariance, _BLUNT)
        degrees_of_freedom = len(used) - _BLUNT * np.trace(blunt)
        luck = degrees_of_freedom / len(y)
        filters = patterns @ blunt / (np.abs(patterns).max(axis=1, keepdims=True) + _TINY)
        spectra, weights = [], []
        for power in np.abs(np.tensordot(filters, filtered[used], 1)) ** 2:
            shares = _range_shares(self._frequencies[passed], _class_difference(power, y))
            spectra.append(shares.clip(0, 1))
            separation = _separation(power.sum(axis=1), y)
            # Where no source is beyond luck, they still count in their order.
            weights.append(max(separation - luck, 1e-3 * separation))
        return Origins(whole_cap, np.array(spectra), np.array(weights))


def measured_origins(model: "Description", epochs: EpochSet, aligned: bool = False) -> Origins:
    """One model's origins, from the epochs that it was fitted on."""
    return OriginMeter(epochs).measure(model, aligned)


def assumed_origins(model: "Description", channels: Sequence[str]) -> Origins:
    """From the model alone: its leading patterns count alike, over a spectrum that falls as 1/f."""
    maps = ranked_maps(model)[: len(model.classes)]
    used = [channels.index(name) for name in model.channels]
    patterns = np.full((len(maps), len(channels)), np.nan)
    patterns[:, used] = [spatial.pattern for spatial in maps]
    pink = 1 / np.maximum(model.frequencies, 1)
    spectra = [_range_shares(model.frequencies, pink * _response(model, m) ** 2) for m in maps]
    weights = np.ones(len(maps))
    return Origins(patterns, np.array(spectra), weights, measured=False, scope=scope_of(model))

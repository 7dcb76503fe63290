"""Where on the scalp and in frequency a model's sources lie, and how much each tells of the class.

A model's own filters cannot weigh its sources: fitted on few epochs, all of them separate the
training epochs, the overfitted ones too. So each source is taken out again by a blunt filter,
(C + γI)⁻¹a for its pattern a, which keeps what stands out on the scalp. With p degrees of freedom
and n epochs, noise still reaches a separation of the order of p / n, which is taken off.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bcisearch.maths.arrays import Array

if TYPE_CHECKING:
    from bcisearch.eeg.epochs import EpochSet
    from bcisearch.methods.description import Description, SpatialMap

EDGES = np.array([0.0, 4.0, 35.0, np.inf])
"""Of the three ranges of frequency, in Hz: that of the eyes, the motor rhythms, and muscle."""
_BLUNT, _SHARP = 0.1, 1e-4  # γ, as a share of a channel's variance
_TINY = np.finfo(float).tiny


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

    @property
    def shares(self) -> Array:
        weights = self.weights if self.weights.any() else np.ones(len(self.weights))
        return weights / weights.sum()


def ranked_maps(view: "Description") -> list["SpatialMap"]:
    """Selected maps in the order of their selection, then each band's first pair, and so on."""
    selected = {name: k for k, name in enumerate(view.features)} if view.selection else {}
    seen: Counter[str] = Counter()
    ranks = []
    for spatial in view.used_maps():
        group = spatial.group or spatial.label.rpartition("/rest: ")[0]
        ranks.append((selected.get(spatial.label, len(selected)), seen[group] // 2))
        seen[group] += 1
    return [m for _, m in sorted(zip(ranks, view.used_maps(), strict=True), key=lambda p: p[0])]


def _response(view: "Description", spatial: "SpatialMap") -> Array:
    """The amplitude response that a map's source passes, over `view.frequencies`."""
    for name in (spatial.label, spatial.group):
        if name in view.responses:
            return view.responses[name]
    return np.max([*view.responses.values()] or [np.ones_like(view.frequencies)], axis=0)


def _shares(frequencies: Array, power: Array) -> Array:
    sums = np.histogram(frequencies, EDGES, weights=power)[0]
    return sums / (sums.sum() + _TINY)


def _fourier(epochs: "EpochSet", span: tuple[float, float]) -> tuple[Array, Array]:
    """Frequencies, and the coefficients (channels, epochs, frequencies) of the span used."""
    start, stop = (round((t - epochs.tmin) * epochs.sfreq) for t in span)
    X = epochs.X[:, :, max(0, start) : stop].swapaxes(0, 1)
    n = X.shape[2]
    edge = np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / (0.1 * n)
    X = (X - X.mean(axis=2, keepdims=True)) * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    return np.fft.rfftfreq(n, 1 / epochs.sfreq), np.fft.rfft(X)


def _inverse(covariance: Array, share: float) -> Array:
    """Of the covariance in units of a channel's variance, with `share` added to its diagonal."""
    scale = np.median(np.diag(covariance)) + 1e-6 * np.trace(covariance) + _TINY
    return np.linalg.inv(covariance / scale + share * np.eye(len(covariance)))


def _separation(power: Array, y: Array) -> float:
    """The log power's variance between the classes over that within them, less chance's share."""
    level, counts = np.log(power + _TINY), np.bincount(y)
    within = (level - (np.bincount(y, level) / counts)[y]).var() / (len(y) - len(counts))
    return max(0.0, level.var() / (len(y) - 1) / (within + 1e-12) - 1)


def _difference(power: Array, y: Array) -> Array:
    """Of power (epochs, frequencies): the spectrum of the strongest class less the weakest's."""
    means = np.array([power[y == c].mean(axis=0) for c in np.unique(y)])
    totals = means.sum(axis=1)
    return means[totals.argmax()] - means[totals.argmin()]


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def measured_origins(view: "Description", epochs: "EpochSet", aligned: bool = False) -> Origins:
    """From the epochs that the model was fitted on, in the order of `view.used_maps()`.

    The patterns are carried over to the channels that the model does not use, by regression:
    muscle that leaks into the motor channels is still strongest at the temple. The patterns of
    an `aligned` model are those of whitened channels, and are taken back to the scalp.
    """
    frequencies, coefficients = _fourier(epochs, view.span)
    maps, used = view.used_maps(), [epochs.channels.index(name) for name in view.channels]
    responses = [np.interp(frequencies, view.frequencies, _response(view, m)) for m in maps]
    distinct, bands = np.unique(responses, axis=0, return_inverse=True)
    count = len(maps)
    found = Origins(np.zeros((count, len(epochs.channels))), np.zeros((count, 3)), np.zeros(count))
    for k, response in enumerate(distinct):
        rows, passed = np.flatnonzero(bands == k), response >= 0.02 * response.max()
        band = np.ascontiguousarray(coefficients[..., passed] * response[passed])
        samples = band.view(float).reshape(len(band), -1)
        covariance, patterns = samples[used] @ samples.T, np.array([maps[i].pattern for i in rows])
        own = covariance[:, used]
        patterns = patterns @ _root(own) if aligned else patterns
        found.patterns[rows] = patterns @ _inverse(own, _SHARP) @ covariance
        blunt = _inverse(own, _BLUNT)
        luck = (len(used) - _BLUNT * np.trace(blunt)) / len(epochs.y)
        filters = patterns @ blunt / (np.abs(patterns).max(axis=1, keepdims=True) + _TINY)
        powers = np.abs(np.tensordot(filters, band[used], 1)) ** 2
        for row, power in zip(rows, powers, strict=True):
            found.spectra[row] = _shares(frequencies[passed], _difference(power, epochs.y)).clip(
                0, 1
            )
            separation = _separation(power.sum(axis=1), epochs.y)
            # Where no source is beyond luck, they still count in their order.
            found.weights[row] = max(separation - luck, 1e-3 * separation)
    return found


def assumed_origins(view: "Description", channels: Sequence[str]) -> Origins:
    """From the model alone: its leading patterns count alike, over a spectrum that falls as 1/f."""
    maps = ranked_maps(view)[: len(view.classes)]
    patterns = np.full((len(maps), len(channels)), np.nan)
    patterns[:, [channels.index(name) for name in view.channels]] = [m.pattern for m in maps]
    pink = 1 / np.maximum(view.frequencies, 1)
    spectra = [_shares(view.frequencies, pink * _response(view, m) ** 2) for m in maps]
    return Origins(patterns, np.array(spectra), np.ones(len(maps)), measured=False)

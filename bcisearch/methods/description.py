"""What a fitted model learned, in physical units, for plots and exports."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bcisearch.methods.stages import Array


@dataclass(frozen=True)
class SpatialMap:
    """One spatial filter, and where its source shows on the scalp."""

    label: str
    group: str
    """The band or temporal filter that it belongs to; empty where there is just one."""
    pattern: Array
    """The forward model, over `Description.channels`: where the source shows on the scalp."""
    filter: Array | None
    """The weights that extract the source; None where they are not linear in the channels."""


@dataclass(frozen=True)
class Source:
    """A column of the UBSS mixing matrix."""

    pattern: Array
    score: float
    kept: bool


@dataclass(frozen=True)
class Selection:
    """A score for every candidate feature or band, and which were kept."""

    measure: str
    names: list[str]
    weights: Array
    kept: Array


@dataclass
class Description:
    """Each stage of a fitted family adds its part; what a family does not learn stays empty.

    Parameters
    ----------
    classes, sfreq, channels, span
        The class names, the rate, and the channels and seconds that the model uses.
    maps
        Each spatial filter's `label`, scalp `pattern` and `filter` weights.
    responses, windows, selection, sources
        The frequency responses, time windows, chosen features and UBSS sources, where it has any.

    Examples
    --------
    >>> from bcisearch import simulate
    >>> from bcisearch.methods import CSP
    >>> epochs, _ = simulate(0, channels=8)
    >>> CSP(sfreq=epochs.sfreq, r=1).fit(epochs.X, epochs.y).describe().features
    ['0 1', '1 1']
    """

    classes: tuple[str, ...]
    sfreq: float
    channels: tuple[str, ...]
    span: tuple[float, float]
    """The part of the epoch that is used, in seconds from the cue."""
    groups: list[str] = field(default_factory=lambda: [""])
    maps: list[SpatialMap] = field(default_factory=list)
    responses: dict[str, Array] = field(default_factory=dict)
    """Amplitude responses over `frequencies`, by group or filter."""
    learned_responses: bool = False
    windows: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """Learned time windows, as intervals in seconds from the cue."""
    sources: list[Source] = field(default_factory=list)
    selection: Selection | None = None
    features: list[str] = field(default_factory=list)
    """The names of the classifier's inputs."""
    forward: Array | None = None
    """After a nonlinear map of the samples: each new dimension's covariance with the channels."""
    parts: list["Description"] = field(default_factory=list, repr=False)
    """While a one-against-the-rest model is described: each class's own. Empty afterwards."""

    @property
    def frequencies(self) -> Array:
        """In Hz, up to Nyquist: where `responses` are sampled."""
        return np.linspace(0, self.sfreq / 2, 513)

    def add_maps(self, group: str, patterns: Array, filters: Array | None) -> None:
        """Add filters (rows). Of two classes, they alternate between the first and the second."""
        paired = len(self.classes) == 2
        for k, pattern in enumerate(patterns):
            name = f"{self.classes[k % 2]} {k // 2 + 1}" if paired else f"component {k + 1}"
            label = f"{group}, {name}" if group else name
            # A map's sign means nothing, so its strongest channel is made positive.
            sign = np.sign(pattern[np.abs(pattern).argmax()]) or 1.0
            weights = None if filters is None else sign * filters[k]
            self.maps.append(SpatialMap(label, group, sign * pattern, weights))
            self.features.append(label)

    def select(self, measure: str, weights: Array, order: Sequence[int] | Array) -> None:
        """Keep the features in `order`, which were chosen by `weights`."""
        self.selection = Selection(measure, self.features, weights, np.ones(len(weights), bool))
        self.keep([self.features[i] for i in order])

    def keep(self, names: list[str]) -> None:
        """Narrow the features to these."""
        self.features = names
        if self.selection is not None:
            self.selection = replace(self.selection, kept=np.isin(self.selection.names, names))

    def used_maps(self) -> list[SpatialMap]:
        """The maps behind the features that were kept, the most important first."""
        if self.selection is None:
            return self.maps
        used = []
        for feature in self.features:
            behind = [m for m in self.maps if feature in (m.label, m.group)]
            if not behind:  # such as a tangent coordinate, which draws on several maps
                return self.maps
            used += behind
        return used


def band_name(band: tuple[float, float]) -> str:
    return f"{band[0]:.3g}-{band[1]:.3g} Hz"

"""The base of every family: a scikit-learn classifier that runs a chain of stages.

A family's class declares its parameters and lists its feature stages. Both the estimator and the
search then take the same three steps:

1. `settle` turns parameters into *settings*: a value for every name that a stage may read, adapted
   to the epochs' `Layout`.
2. `stages` gives the chain for these settings.
3. The chain is fitted. All that it learns is in its *states*: named arrays for each learned stage.

So a fitted model is its parameters, layout, classes and states, and `restore` makes one from those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, Self, TypeVar, cast, dataclass_transform

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError, unknown
from bcisearch.methods.assembly import assemble
from bcisearch.methods.borrowing import fit_borrowing, lender_settings
from bcisearch.methods.common_parameters import band_param, classifier_param
from bcisearch.methods.description import Description
from bcisearch.methods.docstrings import documented
from bcisearch.methods.inputs import (
    as_fitted,
    as_lenders,
    as_signals,
    classes_with_lenders,
    is_mne,
    probabilities,
    winning_classes,
)
from bcisearch.methods.one_vs_rest import ByClass
from bcisearch.methods.parameters import (
    POSITIVE,
    BandValue,
    Channels,
    Choice,
    Int,
    Parameter,
    Real,
    param,
)
from bcisearch.methods.stages import (
    Array,
    Layout,
    Settings,
    Signals,
    Stage,
    State,
    apply_chain,
    call,
    fit_chain,
)
from bcisearch.methods.steps import cleaning
from bcisearch.methods.steps.preprocessing import BAND_PASS, CROP

Bounds = dict[str, tuple[float, float]]
"""The least and the greatest useful value, by parameter."""
_T = TypeVar("_T")
_FEWEST_SAMPLES = 4  # in a crop


@dataclass_transform(kw_only_default=True, eq_default=False)
def family(cls: type[_T]) -> type[_T]:
    """Declare a family: its fields become its constructor's arguments, and enter its docstring.

    Parameters
    ----------
    cls
        A subclass of `Family` with a `name`, fields made by `param`, and `feature_stages`.

    Examples
    --------
    >>> import numpy as np
    >>> from bcisearch.methods import BandFamily, Stage, family
    >>> POWER = Stage("power", lambda x: np.log(x.data.var(axis=2)))
    >>> @family
    ... class BandPower(BandFamily):
    ...     "Log band power at each channel."
    ...     name = "bandpower"
    ...     feature_stages = classmethod(lambda cls, settings: [*cls.front, POWER])
    >>> BandPower(sfreq=160).band
    (7.0, 30.0)
    """
    doc = cls.__doc__ or f"The family {cls.__name__}."
    # scikit-learn supplies the repr, and compares estimators by identity.
    declared: Any = dataclass(kw_only=True, eq=False, repr=False)(cls)
    own_first = sorted(_parameters(declared).values(), key=lambda p: p.name not in vars(declared))
    declared.__doc__ = documented(declared, doc, own_first)
    return cast(type[_T], declared)


@cache
def _parameters(cls: type) -> dict[str, Parameter]:
    """The fields of a family that were made by `param`, by name."""
    parameters = {}
    for field in fields(cls):
        if "kind" in field.metadata:
            name, facts = field.name, field.metadata
            key = facts["key"] or name
            parameters[name] = Parameter(name, key, field.default, facts["kind"], facts["doc"])
    return parameters


@family
class Family(ClassifierMixin, BaseEstimator):
    """A decoder of epochs: an array (epochs, channels, times), or MNE `Epochs`.

    An array needs `sfreq`. `tmin` is the time of its first sample from the cue, and
    `channel_names` lets parameters name channels. `Epochs` bring all three themselves.

    Examples
    --------
    >>> from bcisearch.methods import CSP, Family
    >>> issubclass(CSP, Family)
    True
    """

    name: ClassVar[str]
    """What a spec calls the family."""
    version: ClassVar[int] = 1
    """Raised whenever results change, so that stored studies are not mixed with new ones."""
    revised_by: ClassVar[tuple[str, ...]] = ()
    """If the last version changed only results that set one of these, the others' studies stay."""
    former_defaults: ClassVar[Mapping[str, Any]] = {}
    """For each parameter that new sweeps set otherwise: the value that gives 0.2.0's results."""
    cost: ClassVar[float] = 1.0
    """The rough cost of a fit, relative to CSP's."""

    sfreq: float | None = None
    tmin: float = 0.0
    channel_names: Sequence[str] | None = None
    random_state: int = 0

    channels: Any = param("all", Channels(), "the channels used")
    t1: float | None = param(
        None, Real(), "start of the crop, in s from the cue; null: the epoch's"
    )
    t2: float | None = param(None, Real(), "end of the crop, in s from the cue; null: the epoch's")
    align: str = param(
        "none", Choice("none", "running"), "whiten each epoch by its session's epochs so far"
    )
    borrow: float = param(
        0.0, Real(0, 1), "the share of the training weight that other people's aligned epochs get"
    )
    classifier: str = classifier_param("lda")
    C: float = param(1.0, POSITIVE, "inverse regularisation of an SVM or logistic read-out")
    clean: str = param("none", Choice("none", "ubss"), "artifact removal before the family")
    block: float = param(0.75, POSITIVE, "UBSS: length N1 of a stationary block, in s")
    n_sources: int = param(9, Int(2, 64), "UBSS: number of sources, d")
    taps: int = param(5, Int(1, 64), "UBSS: length P of the beamformer's filters, in samples")
    hop: float = param(0.1, POSITIVE, "UBSS: time Ns between updates of the beamformer, in s")
    n_keep: int = param(4, Int(1, 64), "UBSS: number of sources kept, d_MI")
    left: Any = param(None, Channels(()), "UBSS: the left channel group; null: C3, CP3")
    right: Any = param(None, Channels(()), "UBSS: the right channel group; null: C4, CP4")

    # What a family defines

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        """The stages from the selected, and perhaps cleaned, channels to (epochs, features)."""
        raise NotImplementedError

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        """Fill in what depends on the recording. Raises InputError where nothing can work."""
        t1, t2 = settings["t1"], settings["t2"]
        settings["t1"] = layout.tmin if t1 is None else max(t1, layout.tmin)
        settings["t2"] = layout.tmax if t2 is None else min(t2, layout.tmax)
        if (settings["t2"] - settings["t1"]) * layout.sfreq < _FEWEST_SAMPLES:
            raise InputError(
                f"t1 must lie before t2, inside the epoch ({layout.tmin:g} to {layout.tmax:g} s)"
            )

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        """The range in which a parameter can have an effect, given the others and the layout."""
        n_channels = len(pick(layout.channels, settings["channels"]))
        shortest = _FEWEST_SAMPLES / layout.sfreq
        bounds: Bounds = {
            "t1": (layout.tmin, layout.tmax - shortest),
            "t2": (layout.tmin + shortest, layout.tmax),
        }
        rank = n_channels
        if settings.get("clean") == "ubss":
            most_sources = cleaning.most_sources(n_channels)
            most_kept = max(1, min(most_sources, settings["n_sources"]) - 1)
            bounds["n_sources"] = (2, most_sources)
            bounds["n_keep"] = (1, most_kept)
            bounds["block"] = (0, layout.n_times / layout.sfreq)
            rank = min(n_channels, most_kept, settings["n_keep"])
        bounds["r"] = (1, max(1, rank // 2))
        return bounds

    # The same for all families

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """The searchable parameters, by argument name."""
        return _parameters(cast(type, cls))

    @classmethod
    def from_spec(cls, params: Mapping[str, Any], **arguments: Any) -> Self:
        """An estimator from parameters under their spec keys, as in scores.csv and exports."""
        names = {p.key: name for name, p in cls.parameters().items()}
        for key in params:
            if key not in names:
                raise InputError(unknown(f"{cls.name} parameter", key, names))
        return cls(**{names[key]: value for key, value in params.items()}, **arguments)

    @classmethod
    def from_stored(cls, params: Mapping[str, Any], **arguments: Any) -> Self:
        """As `from_spec`, for a stored model, which may be older than some of the parameters."""
        return cls.from_spec({**cls.former_defaults, **params}, **arguments)

    @classmethod
    def stages(cls, settings: Settings) -> list[Stage]:
        """The whole chain for these settings, from the epochs to their scores."""
        return assemble(cls.feature_stages(settings), settings)

    @classmethod
    def settle(
        cls, params: Mapping[str, Any], layout: Layout, seed: int = 0, n_classes: int = 2
    ) -> dict[str, Any]:
        """The settings: `params`, which must be valid, over the defaults, adapted to the layout."""
        settings = {name: p.default for name, p in cls.parameters().items()}
        settings.update(params, random_state=seed, n_classes=n_classes)
        cls.adapt(settings, layout)
        # Alignment measures covariances in the family's band, or unfiltered if it has none.
        settings["align_band"] = settings.get("band") or (0.0, layout.sfreq)
        return settings

    def fit(self, X: Any, y: Any, sessions: Any = None, lenders: Sequence[Any] = ()) -> Self:
        """Learn from epochs and their labels. `sessions` names each epoch's, for `align`.

        With `borrow`, `lenders` has `(X, y)` or `(X, y, sessions)` for each other person.
        `y` may then lack a class that all of them have.
        """
        if not is_mne(X) and (self.sfreq is None or not self.sfreq > 0):
            raise InputError(f"an array needs its rate: {type(self).__name__}(sfreq=...), in Hz")
        x = as_signals(X, self.sfreq, self.tmin, self.channel_names, sessions)
        labels = np.asarray(y)
        if labels.shape != (len(x.data),):
            raise InputError(f"y has shape {labels.shape}, but X holds {len(x.data)} epochs")
        classes = np.unique(labels)
        if self.borrow:
            classes = classes_with_lenders(classes, lenders)
        codes = np.searchsorted(classes, labels)
        if len(classes) < 2:
            raise InputError(f"y must hold two or more classes, not only {classes}")
        layout = Layout(x.sfreq, x.tmin, x.channels, x.data.shape[2])
        settings = self._settings(layout, len(classes))
        stages = self.stages(settings)
        if settings.get("borrow"):
            people = [(x, codes), *as_lenders(lenders, layout, classes)]
            states = fit_borrowing(stages, self.stages(lender_settings(settings)), people, settings)
        else:
            states = fit_chain(stages, x, codes, settings)
        return self.restore(layout, classes, states)

    def restore(self, layout: Layout, classes: Any, states: Mapping[str, State]) -> Self:
        """Become the fitted model that `layout_`, `classes_` and `states_` of another describe."""
        self.settings_ = self._settings(layout, len(classes))
        self.layout_, self.classes_, self.states_ = layout, np.asarray(classes), dict(states)
        return self

    def decision_function(self, X: Any, sessions: Any = None) -> Array:
        """Of two classes a score an epoch, positive for `classes_[1]`; else (epochs, classes).

        With `align`, the epochs are one session in the order of time, or else those of `sessions`.
        """
        return self._run_stages(X, sessions=sessions)

    def predict(self, X: Any, sessions: Any = None) -> Array:
        """The class of each epoch."""
        codes = winning_classes(self.decision_function(X, sessions))
        return self.classes_[codes]

    def predict_proba(self, X: Any, sessions: Any = None) -> Array:
        """(epochs, classes): the scores taken as log odds. They are not calibrated."""
        return probabilities(self.decision_function(X, sessions))

    def transform(self, X: Any) -> Array:
        """The features that the classifier sees, named by `describe().features`."""
        features = self._run_stages(X, stop=-1)
        return np.hstack(features.parts) if isinstance(features, ByClass) else features

    def before_and_after_cleaning(self, X: Any) -> tuple[Signals, Signals]:
        """The band-passed epochs as they enter UBSS cleaning and as they leave it."""
        check_is_fitted(self)
        if self.settings_.get("clean") != "ubss":
            raise InputError("this model does not clean its epochs: set clean to 'ubss'")
        names = [stage.name for stage in self.stages(self.settings_)]
        start = names.index(cleaning.STAGES[0].name)
        end = start + len(cleaning.STAGES)
        return self._run_stages(X, stop=start), self._run_stages(X, stop=end)

    def describe(self) -> Description:
        """What the model learned: patterns, responses, windows, selected features, sources."""
        check_is_fitted(self)
        layout = self.layout_
        names = tuple(str(name) for name in self.classes_)
        view = Description(names, layout.sfreq, layout.channels, (layout.tmin, layout.tmax))
        for stage in self.stages(self.settings_):
            if stage.show:
                call(stage.show, self.settings_, view, self.states_.get(stage.name, {}))
        return view

    @property
    def patterns_(self) -> Array:
        """(maps, channels used): the forward model of each spatial filter."""
        return np.array([m.pattern for m in self.describe().maps])

    @property
    def filters_(self) -> Array:
        """(maps, channels used), for the maps that have linear filters."""
        return np.array([m.filter for m in self.describe().maps if m.filter is not None])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model saved before a parameter existed gets the value that it then behaved as."""
        super().__setstate__({**self.former_defaults, **state})
        if "settings_" in state:
            defaults = {name: p.default for name, p in self.parameters().items()}
            self.settings_ = {**defaults, **self.former_defaults, **self.settings_}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _settings(self, layout: Layout, n_classes: int) -> dict[str, Any]:
        """The settings for this estimator's arguments, which are checked here."""
        try:
            params = {name: p.clean(getattr(self, name)) for name, p in self.parameters().items()}
        except ValueError as error:
            raise InputError(f"{self.name}: {error}") from None
        return self.settle(params, layout, self.random_state, n_classes)

    def _run_stages(self, X: Any, stop: int | None = None, sessions: Any = None) -> Any:
        """The output of the fitted chain, or of its stages before the one at `stop`."""
        check_is_fitted(self)
        x = as_fitted(X, self.layout_, sessions)
        return apply_chain(self.stages(self.settings_)[:stop], x, self.states_, self.settings_)


@family
class BandFamily(Family):
    """A family that starts from one pass band. `front` has the stages that filter and crop.

    Examples
    --------
    >>> from bcisearch.methods import BandFamily
    >>> [stage.name for stage in BandFamily.front]
    ['band_pass', 'crop']
    """

    band: BandValue = band_param((7.0, 30.0))
    fmin: float | None = param(None, Real(0), "replaces the band's lower edge, in Hz")
    fmax: float | None = param(None, POSITIVE, "replaces the band's upper edge, in Hz")

    front: ClassVar[tuple[Stage, ...]] = (BAND_PASS, CROP)

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        """Put `fmin` and `fmax` into `band`, which is all that the stages read."""
        super().adapt(settings, layout)
        low = settings["band"][0] if settings["fmin"] is None else settings["fmin"]
        high = settings["band"][1] if settings["fmax"] is None else settings["fmax"]
        if low >= high:
            raise InputError("fmin must lie below fmax")
        if low >= layout.sfreq / 2:
            raise InputError(f"a band must start below the Nyquist limit, {layout.sfreq / 2:g} Hz")
        settings["band"] = (low, high)

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        edges = (0, layout.sfreq / 2)
        return super().bounds(settings, layout) | {"fmin": edges, "fmax": edges}

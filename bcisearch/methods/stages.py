"""A family is a chain of stages. The estimator and the search both run these same stages."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np

from bcisearch.maths.arrays import Array, State
from bcisearch.maths.weighted import Weights

Settings = Mapping[str, Any]
"""A value for every name that a stage may read; see `Family.settle`."""


@dataclass(frozen=True)
class Layout:
    """All that is known of epochs without looking at a sample."""

    sfreq: float
    tmin: float
    channels: tuple[str, ...]
    n_times: int

    @property
    def tmax(self) -> float:
        """Seconds from the cue to just after the last sample."""
        return round(self.tmin + self.n_times / self.sfreq, 9)


@dataclass(frozen=True)
class Signals:
    """Epochs, as a family's first stages receive them.

    Parameters
    ----------
    data
        Epochs on its first axis; at a chain's start it is (epochs, channels, times).
    sfreq, tmin
        The rate in Hz, and the seconds from the cue to the first sample.
    channels
        The channels' names.

    Examples
    --------
    >>> Signals(np.zeros((10, 2, 320)), 160.0, 0.0, ("C3", "C4")).samples(0.5)
    80
    """

    data: Array
    sfreq: float
    tmin: float
    channels: tuple[str, ...]
    sessions: Sequence[Array] = field(default=(), kw_only=True)
    """For alignment: each session's epochs in the order of time. Empty: one, in the order given."""
    memory: dict[str, Any] | None = field(default=None, kw_only=True)
    """For alignment of a live session: what the epochs before these have left behind."""

    def __getitem__(self, epochs: Array) -> Self:
        """Some of the epochs. The sessions are dropped, since their rows no longer hold."""
        return replace(self, data=self.data[epochs], sessions=())

    @property
    def nbytes(self) -> int:
        return self.data.nbytes

    def samples(self, seconds: float) -> int:
        """A duration as a number of samples, at least one."""
        return max(1, round(seconds * self.sfreq))


def array_of(output: Any) -> Any:
    """A stage's output without the facts that `Signals` carry."""
    return output.data if isinstance(output, Signals) else output


def with_array(output: Any, array: Array) -> Any:
    """An output of the same kind that holds other epochs: those in `array`."""
    if isinstance(output, Signals):
        return replace(output, data=array, sessions=())
    return array


@cache
def reads(function: Callable[..., Any]) -> tuple[str, ...]:
    """The parameters that a function reads: its keyword-only arguments."""
    arguments = inspect.signature(function).parameters.values()
    return tuple(a.name for a in arguments if a.kind is a.KEYWORD_ONLY)


def reading(names: Iterable[str], function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `function`, which takes `**settings`, read these parameters."""
    keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    vars(function)["__signature__"] = inspect.Signature(keywords)
    return function


def call(function: Callable[..., Any], settings: Settings, *arguments: Any) -> Any:
    """Call a stage's function with the parameters that it reads, and no others."""
    return function(*arguments, **{name: settings[name] for name in reads(function)})


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of a family. Each function names the parameters it reads as keyword-only arguments.

    Parameters
    ----------
    name
        Unique in its chain; the stage's state is stored under it.
    apply
        `apply(x)`, or `apply(x, state)` in a learned stage. Its result for one epoch must not
        depend on the other epochs, and it must leave `x` unchanged.
    fit
        `fit(x, y) -> State` on training epochs, with `y` in {0, 1}. It makes this a learned stage.
    summarise
        `summarise(x, y)` condenses the training epochs; `fit` then takes that summary alone.
        The search computes it once for all values of the parameters that only `fit` reads.
    up_to
        Parameters for which the result at a large value holds the results at all smaller ones.
        The search runs the stage once, at the largest; a later stage must cut its output to size.
    fit_folds
        `fit_folds(xs, y, train)` gives each fold's output at once, where that is faster. `xs`
        holds an input a fold and `train` a boolean row a fold. It may return None to decline.
    apply_training
        Replaces `apply` for training epochs, in a method that treats them differently.
    show
        `show(description, state)` adds what the stage did or learned to a `Description`.
    summarise_folds
        `summarise_folds(xs, y, train)` gives each fold's summary at once. It may return None.
    any_classes
        Whether `fit` also takes a `y` of more than two classes, as one that ignores `y` does.
    apply_folds
        `apply_folds(x, states)` gives `apply`'s output for each of the states at once.
    weighted
        Whether `fit`, or `summarise` if there is one, takes each epoch's weight as an optional
        third argument. A family can `borrow` only if all its learned stages do.

    Examples
    --------
    >>> def log_power(x, *, floor):
    ...     return np.log(x.data.var(axis=2) + floor)
    >>> Stage("power", log_power).per_epoch
    True
    """

    name: str
    apply: Callable[..., Any]
    fit: Callable[..., State] | None = None
    summarise: Callable[..., Any] | None = None
    up_to: tuple[str, ...] = ()
    fit_folds: Callable[..., Sequence[Any] | Array | None] | None = None
    apply_training: Callable[..., Array] | None = None
    show: Callable[..., None] | None = None
    summarise_folds: Callable[..., Sequence[Any] | None] | None = None
    any_classes: bool = False
    apply_folds: Callable[..., list[Any]] | None = None
    weighted: bool = False

    @property
    def per_epoch(self) -> bool:
        """Whether the output is the same whichever epochs are the training ones."""
        return self.fit is None and self.apply_training is None

    def learn(self, x: Any, y: Array, settings: Settings, weights: Weights = None) -> State:
        """What the stage learns from these training epochs; nothing, if it has no `fit`."""
        if self.fit is None:
            return {}
        if self.summarise is None:
            return call(self.fit, settings, *_training_set(x, y, weights))
        return call(self.fit, settings, self.summary(x, y, settings, weights))

    def summary(self, x: Any, y: Array, settings: Settings, weights: Weights = None) -> Any:
        """What `summarise` makes of these training epochs."""
        assert self.summarise is not None
        return call(self.summarise, settings, *_training_set(x, y, weights))

    def run(self, x: Any, state: State, settings: Settings, training: bool = False) -> Any:
        """The stage's output. `training` says that these are the epochs that it was fitted on."""
        function = self.apply_training if training and self.apply_training else self.apply
        if self.fit is None:
            return call(function, settings, x)
        return call(function, settings, x, state)


def _training_set(x: Any, y: Array, weights: Weights) -> tuple[Any, ...]:
    """The arguments of `fit` or `summarise`. Epochs that weigh nothing are left out."""
    if weights is None:
        return x, y
    counted = weights > 0
    if counted.all():
        return x, y, weights
    return x[counted], y[counted], weights[counted]


def count_per_epoch(stages: Sequence[Stage]) -> int:
    """The number of a chain's stages before its first learned one."""
    return next(place for place, stage in enumerate(stages) if not stage.per_epoch)


@cache
def parameters_of(stage: Stage) -> tuple[str, ...]:
    """The parameters that decide a stage's output, those of its summary first."""
    functions = (stage.summarise, stage.fit, stage.apply, stage.apply_training)
    names: list[str] = []
    for function in filter(None, functions):
        names += reads(function)
    return tuple(dict.fromkeys(names))


def fit_chain(
    stages: Sequence[Stage], x: Any, y: Array, settings: Settings, weights: Weights = None
) -> dict[str, State]:
    """Fit each stage on the output of the one before it. Returns the states by stage name."""
    states = {}
    for stage in stages:
        state = stage.learn(x, y, settings, weights)
        if stage.fit:
            states[stage.name] = state
        if stage is not stages[-1]:
            x = stage.run(x, state, settings, training=True)
    return states


def apply_chain(
    stages: Sequence[Stage], x: Any, states: Mapping[str, State], settings: Settings
) -> Any:
    """The output of fitted stages for new epochs."""
    for stage in stages:
        x = stage.run(x, states[stage.name] if stage.fit else {}, settings)
    return x


def as_state(**values: Any) -> State:
    """Numbers and arrays as a state, in C order as they would come back from a file."""
    return {name: np.asarray(value, order="C") for name, value in values.items()}

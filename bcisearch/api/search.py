"""`Search`: a sweep's inner search as a scikit-learn classifier."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import check_cv
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d
from threadpoolctl import threadpool_limits

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.methods.estimator import DOES_NOT_REPEAT
from bcisearch.methods.inputs import as_signals, is_mne
from bcisearch.schemes import Scheme, TooFewError, parse_scheme
from bcisearch.search.aligning import aligned_sessions, why_unalignable
from bcisearch.search.borrowing import without_borrowing
from bcisearch.search.combining import combine
from bcisearch.search.feasible import FittedSpace, fit_space
from bcisearch.search.rehearsal import UNREPEATABLE
from bcisearch.search.splits import trainable_splits
from bcisearch.search.standalone import (
    GivenFolds,
    Searched,
    as_epoch_set,
    fitted_ensemble,
    search_all,
)
from bcisearch.search.trials import layout_of
from bcisearch.spec import CvSpec, Document, SearchSpec, Spec, load_spec
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.spec.space import Space, space_of

_SEARCH_KEYS = ("sampler", "trials", "metric", "selection", "ensemble", "pruner", "cache_mb")


class Search(ClassifierMixin, BaseEstimator):
    """The inner search and its winner, or its ensemble, as a scikit-learn classifier.

    `fit` does what a sweep does within one outer fold, in this process and with no folder. It takes
    unfiltered epochs: an array (epochs, channels, times), or MNE `Epochs`.

    Parameters
    ----------
    space
        The name of a shipped space, a space file, or what a spec has under `methods`.
    sfreq, tmin, channel_names
        Of an array: its rate in Hz, the seconds from the cue to its first sample, and its channels'
        names, without which `motor` cannot be chosen. `Epochs` bring their own.
    cv
        The inner folds: a scheme such as `"5x5"` or `"runs"`, or anything that scikit-learn takes
        as `cv`.
    sampler, trials, metric, selection, ensemble, pruner, cache_mb
        As under a spec's `search`. None is the space's own setting.
    align
        Whether the space may use `align: running`, as a sweep may when it tests whole sessions.
        Each of `groups` is then aligned on its own, and so are the epochs of each `predict`.
    random_state
        As a spec's `cv.seed`.

    Attributes
    ----------
    best_params_
        The winner's `method` and its searched parameters.
    best_score_, best_index_, best_estimator_
        Its mean inner score, which is not nested; its row in `cv_results_`; its fitted family.
    ensemble_
        The fitted ensemble, which then makes the predictions; or None.
    cv_results_
        Columns with a row for each trial, as `pandas.DataFrame` takes them.
    notes_
        How the space was cut to the epochs.

    Examples
    --------
    >>> import bcisearch
    >>> from sklearn.model_selection import cross_val_score
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> space = {"csp": {"band": [[8, 14], [14, 30]], "r": [1, 2]}}
    >>> search = bcisearch.Search(space, sfreq=epochs.sfreq, cv="1x3")
    >>> cross_val_score(search, epochs.X, epochs.y, cv=3).shape
    (3,)
    >>> list(search.fit(epochs.X, epochs.y).best_params_)
    ['method', 'band', 'r']
    """

    def __init__(
        self,
        space: str | Path | Mapping[str, Any] = "default",
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
        channel_names: Sequence[str] | None = None,
        cv: Any = "5x5",
        sampler: Any = "auto",
        trials: int = 100,
        metric: str = "accuracy",
        selection: str | None = None,
        ensemble: bool | None = None,
        pruner: Any = None,
        align: bool = False,
        random_state: int = 0,
        cache_mb: int = 1024,
    ) -> None:
        self.space = space
        self.sfreq = sfreq
        self.tmin = tmin
        self.channel_names = channel_names
        self.cv = cv
        self.sampler = sampler
        self.trials = trials
        self.metric = metric
        self.selection = selection
        self.ensemble = ensemble
        self.pruner = pruner
        self.align = align
        self.random_state = random_state
        self.cache_mb = cache_mb

    def fit(self, X: Any, y: Any, groups: Any = None, fold: tuple[int, int] | None = None) -> Self:
        """Search the space on these epochs, and refit what is chosen on all of them.

        `groups` names each epoch's run, session or person, where `cv` or `align` goes by those.
        A sweep seeds a sampler anew for each outer fold: `fold`, a pair of repeat and fold, gives
        it that seed.
        """
        spec, document = self._spec()
        space = space_of(spec, document)
        search = space.settled(spec.search)
        epochs, classes = self._epochs(X, y, groups)
        # Alignment follows the outer scheme, which here only has to say what is tested whole.
        outer = parse_scheme("sessions") if self.align else spec.cv.outer
        inner = self._inner_scheme(epochs, groups, spec.cv.seed)
        cv = spec.cv.model_copy(update={"outer": outer, "inner": inner})
        spaces = self._fitted_spaces(space, epochs, cv, search, document)

        # As on a sweep's workers. The matrices are too small to gain from more threads.
        with threadpool_limits(1, user_api="blas"):
            found = search_all(epochs, spaces, cv, search, aligned_sessions(epochs, cv), fold)
        results = [searched.result for searched in found.values()]
        best = combine(BEST, results, epochs.y, len(classes))
        vote = combine(ENSEMBLE, results, epochs.y, len(classes)) if search.ensemble else best
        if best.error or vote.error:
            raise InputError(f"the search gave no model: {best.error or vote.error}")
        _warn_of_faults(found)

        self.classes_ = classes
        self.n_features_in_ = len(epochs.channels)
        self.notes_ = [f"{name}: {note}" for name in spaces for note in spaces[name].notes]
        self.cv_results_ = _cv_results(found)
        assert best.winner is not None
        self.best_index_ = list(self.cv_results_["param_method"]).index(best.method) + best.winner
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
        self.best_estimator_ = found[best.method].model(classes)
        self.ensemble_ = fitted_ensemble(found, classes) if search.ensemble else None
        return self

    def decision_function(self, X: Any) -> Array:
        """Of two classes a score an epoch, positive for `classes_[1]`; else (epochs, classes)."""
        return self._model().decision_function(X)

    def predict(self, X: Any) -> Array:
        """The class of each epoch."""
        return self._model().predict(X)

    def predict_proba(self, X: Any) -> Array:
        """(epochs, classes). The probabilities are not calibrated."""
        return self._model().predict_proba(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _model(self) -> Any:
        check_is_fitted(self)
        return self.ensemble_ or self.best_estimator_

    def _spec(self) -> tuple[Spec, Document]:
        """The arguments as a spec, which checks them."""
        search = {key: getattr(self, key) for key in _SEARCH_KEYS}
        space_key = "methods" if isinstance(self.space, Mapping) else "space"
        return load_spec(
            {space_key: self.space, "search": search, "cv": {"seed": self.random_state}}
        )

    def _epochs(self, X: Any, y: Any, groups: Any) -> tuple[EpochSet, Array]:
        """The checked epochs, and the classes as `y` has them."""
        if not is_mne(X) and (self.sfreq is None or not self.sfreq > 0):
            raise InputError("an array needs its rate: Search(sfreq=...), in Hz")
        x = as_signals(X, self.sfreq, self.tmin, self.channel_names, None)
        if y is None:
            raise InputError("Search requires y to be passed, but the target y is None")
        n_epochs = len(x.data)
        labels = column_or_1d(y, warn=True)
        names = np.zeros(n_epochs) if groups is None else np.asarray(groups)
        for what, values in (("y", labels), ("groups", names)):
            if values.shape != (n_epochs,):
                raise InputError(f"{what} has shape {values.shape}, but X holds {n_epochs} epochs")
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise InputError(f"y must hold two or more classes, not one class: {classes}")
        # The groups are taken to have been recorded in the order in which they first appear.
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names.tolist()))}
        group_index = np.array([numbers[name] for name in names.tolist()])
        return as_epoch_set(x, codes, [str(name) for name in classes], group_index), classes

    def _inner_scheme(self, epochs: EpochSet, groups: Any, seed: int) -> Scheme:
        """`cv` as a scheme. Raises InputError unless each of its folds can be trained on."""
        try:
            if isinstance(self.cv, str):
                scheme = parse_scheme(self.cv)
            else:
                splitter = check_cv(self.cv, epochs.y, classifier=True)
                folds = splitter.split(epochs.X, epochs.y, groups)
                scheme = GivenFolds.of(folds, len(epochs.y))
            trainable_splits(epochs, np.arange(len(epochs.y)), scheme, seed)
        except TooFewError as error:
            # A scheme's advice is about specs and files.
            cause = str(error).partition(". ")[0]
            needs_groups = groups is None and scheme.whole_groups(epochs) is not None
            advice = ". Pass `groups` to fit" if needs_groups else ""
            raise InputError(f"cv is {self.cv}, but X has {cause}{advice}") from None
        except ValueError as error:
            raise InputError(f"cv: {error}") from None
        return scheme

    def _fitted_spaces(
        self, space: Space, epochs: EpochSet, cv: CvSpec, search: SearchSpec, document: Document
    ) -> dict[str, FittedSpace]:
        unalignable = why_unalignable(epochs, cv) if self.align else "Search has align=False"
        spaces = {}
        for name, method in space.methods.items():
            method = method.with_stated_defaults(former=False)
            try:
                usable = without_borrowing(method)
                spaces[name] = fit_space(usable, layout_of(epochs), search, unalignable)
            except InputError as error:
                raise InputError(f"{document.where('methods', name)}: {error}") from None
        return spaces


def _warn_of_faults(found: Mapping[str, Searched]) -> None:
    """Warn of failed trials, and of whatever will give another result next time."""
    for name, searched in found.items():
        result = searched.result
        if result.failures:
            count = f"{sum(result.failures.values())} of {result.n_trials} trials of {name}"
            message = f"{count} failed, most with {next(iter(result.failures))}"
            warnings.warn(message, FitFailedWarning, stacklevel=3)
        if result.repeats is False:
            warnings.warn(f"{name} {DOES_NOT_REPEAT}", stacklevel=3)
        for note in searched.study.method.notes:
            if note.endswith(UNREPEATABLE):
                warnings.warn(note, stacklevel=3)


def _cv_results(found: Mapping[str, Searched]) -> dict[str, Any]:
    """All the trials, under the names that GridSearchCV uses where it has one."""
    trials, params = [], []
    for name, searched in found.items():
        trials += searched.trials
        params += [{"method": name, **trial.params} for trial in searched.trials]

    columns: dict[str, Any] = {"params": params}
    for row, values in enumerate(params):
        for key, value in values.items():
            if f"param_{key}" not in columns:
                columns[f"param_{key}"] = np.ma.masked_all(len(params), dtype=object)
            column = columns[f"param_{key}"]
            # One at a time, since NumPy would spread a band over two cells.
            column.data[row] = value
            column.mask[row] = False

    def numbers(attribute: str) -> Array:
        """NaN where a trial has none."""
        return np.array([getattr(trial, attribute) for trial in trials], dtype=float)

    scores = numbers("score")
    return columns | {
        "mean_test_score": scores,
        "rank_test_score": rankdata(-np.nan_to_num(scores, nan=-np.inf), "min").astype(np.int32),
        "mean_test_auc": numbers("auc"),
        "mean_test_margin": numbers("margin"),
        "n_features": numbers("n_features"),
        "seconds": numbers("seconds"),
        "pruned": np.array([trial.pruned for trial in trials]),
        "error": [trial.error for trial in trials],
    }

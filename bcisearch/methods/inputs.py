"""What users pass to an estimator, as `Signals`; and its scores, as classes and probabilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from bcisearch.methods.stages import Array, Layout, Signals


class _EpochsList:
    """Several MNE Epochs, read as one. scikit-learn splits Epochs into a list of single ones."""

    def __init__(self, parts: Sequence[Any]) -> None:
        first = parts[0]
        layouts = {(tuple(p.ch_names), p.info["sfreq"], p.tmin, len(p.times)) for p in parts}
        if len(layouts) > 1:
            raise InputError("the Epochs in X differ in their channels, rate or window")
        self._parts = parts
        self.ch_names, self.info, self.tmin = first.ch_names, first.info, first.tmin
        self.get_channel_types = first.get_channel_types

    def get_data(self, picks: Any) -> Array:
        return np.concatenate([part.get_data(picks=picks) for part in self._parts])


def is_mne(X: Any) -> bool:
    """Whether X is MNE Epochs, or a list of those."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and all(hasattr(part, "get_data") for part in X)
    return hasattr(X, "get_data")


def _as_one(X: Any) -> Any:
    return _EpochsList(X) if isinstance(X, list | tuple) else X


def _eeg_channels(epochs: Any) -> list[int]:
    """The places of MNE Epochs' good EEG channels. A trigger would give the label away."""
    kinds = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    good = []
    for index, (name, kind) in enumerate(kinds):
        if kind in ("eeg", "csd") and name not in epochs.info["bads"]:
            good.append(index)
    if not good:
        raise InputError("the Epochs hold no good EEG channel: pass their data as an array")
    return good


def _session_rows(sessions: Any, n_epochs: int) -> list[Array]:
    """Each session's rows, from a name for each epoch. Empty if no names are given."""
    if sessions is None:
        return []
    names = np.asarray(sessions)
    if names.shape != (n_epochs,):
        raise InputError(f"sessions has shape {names.shape}, but X holds {n_epochs} epochs")
    return [np.flatnonzero(names == name) for name in np.unique(names)]


def as_signals(X: Any, sfreq: float | None, tmin: float, names: Any, sessions: Any) -> Signals:
    """Checked `Signals`, from an array with the facts given, or from MNE Epochs with their own."""
    if is_mne(X):
        X = _as_one(X)
        picks = _eeg_channels(X)
        sfreq, tmin, names = X.info["sfreq"], X.tmin, [X.ch_names[i] for i in picks]
        X = X.get_data(picks=picks)
    data = np.asarray(X, dtype=np.float64)
    if data.ndim != 3 or data.size == 0:
        raise InputError(f"X must be (epochs, channels, times), not of shape {data.shape}")
    assert sfreq is not None
    if names is None:
        names = [f"ch{i + 1}" for i in range(data.shape[1])]
    if len(names) != data.shape[1]:
        raise InputError(f"X has {data.shape[1]} channels, where {len(names)} are expected")
    if not np.isfinite(data).all():
        raise InputError("X holds NaN or infinite values")
    rows = _session_rows(sessions, len(data))
    return Signals(data, float(sfreq), float(tmin), tuple(map(str, names)), sessions=rows)


def as_fitted(X: Any, fitted: Layout, sessions: Any = None) -> Signals:
    """Epochs for a fitted model. The channels of MNE Epochs are matched by name."""
    sfreq, tmin = fitted.sfreq, fitted.tmin
    if is_mne(X):
        X = _as_one(X)
        sfreq, tmin = X.info["sfreq"], X.tmin
        X = X.get_data(picks=pick(X.ch_names, fitted.channels))
    x = as_signals(X, fitted.sfreq, fitted.tmin, fitted.channels, sessions)
    shifted = abs(tmin - fitted.tmin) * fitted.sfreq > 0.5
    if shifted or (sfreq, x.data.shape[2]) != (fitted.sfreq, fitted.n_times):
        raise InputError(
            f"the model takes {fitted.n_times} samples at {fitted.sfreq:g} Hz from "
            f"{fitted.tmin:g} s, not {x.data.shape[2]} at {sfreq:g} Hz from {tmin:g} s"
        )
    return x


def classes_with_lenders(own: Array, lenders: Sequence[Any]) -> Array:
    """A borrower's classes, sorted. A short calibration may lack one that every lender has."""
    lent = []
    for lender in lenders:
        if not _is_lender(lender):
            return own  # `as_lenders` names the fault
        lent.append(np.unique(lender[1]))
    are_alike = bool(lent) and all(np.array_equal(classes, lent[0]) for classes in lent)
    if are_alike and len(own) < len(lent[0]) and np.isin(own, lent[0]).all():
        return lent[0]
    return own


def _is_lender(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) in (2, 3)


def as_lenders(
    lenders: Sequence[Any], layout: Layout, classes: Array
) -> list[tuple[Signals, Array]]:
    """Each lender's epochs, and its labels as places in `classes`, which are sorted."""
    if len(lenders) == 0:
        raise InputError(
            "`borrow` needs other people's epochs: pass them to fit as lenders=[(X, y), ...], "
            "or set borrow to 0"
        )
    checked = []
    for number, lender in enumerate(lenders, 1):
        if not _is_lender(lender):
            raise InputError(f"lender {number} must be (X, y) or (X, y, sessions)")
        try:
            x = as_fitted(lender[0], layout, *lender[2:])
        except InputError as error:
            raise InputError(f"lender {number}: {error}") from None
        labels = np.asarray(lender[1])
        if labels.shape != (len(x.data),) or not np.isin(labels, classes).all():
            raise InputError(f"lender {number} needs one of the labels {classes} for each epoch")
        checked.append((x, np.searchsorted(classes, labels)))
    return checked


def winning_classes(scores: Array) -> Array:
    """Each epoch's class, from scores: (epochs,) positive for the second, or (epochs, classes)."""
    return (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)


def probabilities(scores: Array) -> Array:
    """(epochs, classes), taking the scores as log odds."""
    if scores.ndim == 1:
        return expit(np.column_stack([-scores, scores]))
    return softmax(scores, axis=1)

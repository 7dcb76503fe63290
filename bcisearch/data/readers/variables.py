"""The names under which labs save things, and the plain values behind them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.recording import UNLABELLED
from bcisearch.errors import InputError
from bcisearch.spec.labels import label_text

Variables = Mapping[str, Any]

NAMES = {
    "X": "x data x_train train_x epochs eeg signals",
    "y": "y label labels y_train train_y classlabel target targets y_dec",
    "sfreq": "sfreq fs srate sampling_rate sample_rate samplerate samplingfreq samplingfrequency "
    "samplingrate sampfreq fsample",
    "ch_names": "ch_names channel_names channels clab chan_names channelnames chnames chan",
    "tmin": "tmin",
    "runs": "runs run",
    "sessions": "sessions session",
    # Of continuous recordings:
    "signal": "x data eeg signal signals samples s cnt raw y",
    "events": "events event stims markers marker triggers",
    "onsets": "trial pos onsets onset latency trig t sample event_times",
    "codes": "type value typ code codes",
    "trigger": "marker markers trig trigger triggers stim events y labels label",
    "classes": "classes classname classnames class_names",
    "rejected": "artifacts artifactselection",
}
"""For each thing, its usual names in lower case, in the order of preference."""


def find(arrays: Variables, names: str | Sequence[str]) -> str | None:
    """The first of some names that a variable has, in any case. One word is a key of `NAMES`."""
    candidates = NAMES[names].split() if isinstance(names, str) else names
    spelling = {key.lower(): key for key in arrays}
    for name in candidates:
        if name in spelling:
            return name if name in arrays else spelling[name]
    return None


def labels_in(values: Any, name: str) -> list[str]:
    """One label an epoch, from a vector or from rows of 0 and 1. `name` is the variable's."""
    array = np.asarray(values)
    if array.squeeze().ndim <= 1 or not array.size:
        texts = map(label_text, array.ravel())
        return [UNLABELLED if text in ("nan", "None", "") else text for text in texts]
    rows = array.T if array.shape[0] < array.shape[-1] else array
    if array.ndim > 2 or not np.isin(array, (0, 1)).all() or rows.sum(axis=1).max() > 1:
        raise InputError(f"{name} must hold one label for each epoch, not shape {array.shape}")
    return [str(row.argmax()) if row.any() else UNLABELLED for row in rows]


def names_in(values: Any) -> list[str] | None:
    """Text, such as channel names; None for a count, indices or nothing."""
    if values is None or (isinstance(values, list) and not all(map(np.isscalar, values))):
        return None
    array = np.asarray(values).ravel()
    if array.dtype.kind in "iuf" or not array.size:
        return None
    texts = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in array]
    return [str(text).strip() for text in texts]


def number(arrays: Variables, key: str) -> float | None:
    """The one number under one of `NAMES`, if it is there."""
    name = find(arrays, key)
    if name is None:
        return None
    value: NDArray[Any] = np.asarray(arrays[name])
    if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise InputError(f"{name} must be one number, not {str(value)[:60]!r}")
    return float(value.item())


def value_of(arrays: Variables, key: str) -> Any:
    """What is under one of `NAMES`; None if nothing is."""
    return arrays.get(find(arrays, key) or "")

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


def find(arrays: Variables, names: str | Sequence[str]) -> str | None:
    """The first variable there is, in any case, of a list or of one of `NAMES`."""
    names = NAMES[names].split() if isinstance(names, str) else names
    folded = {key.lower(): key for key in arrays}
    return next(
        (name if name in arrays else folded[name] for name in names if name in folded), None
    )


def labels_in(values: Any, name: str) -> list[str]:
    """One label an epoch, from a vector or from rows of 0 and 1."""
    array = np.asarray(values)
    if sum(size > 1 for size in array.shape) > 1:
        rows = array.T if array.shape[0] < array.shape[-1] else array
        if array.ndim > 2 or not np.isin(array, (0, 1)).all() or rows.sum(axis=1).max() > 1:
            raise InputError(f"{name} must hold one label for each epoch, not shape {array.shape}")
        return [str(row.argmax()) if row.any() else UNLABELLED for row in rows]
    texts = map(label_text, array.ravel())
    return [UNLABELLED if text in ("nan", "None", "") else text for text in texts]


def names_in(values: Any) -> list[str] | None:
    """Text, such as channel names; None for a count, indices or nothing."""
    if values is None or (isinstance(values, list) and not all(map(np.isscalar, values))):
        return None
    array = np.asarray(values).ravel()
    if array.dtype.kind in "iuf" or not array.size:
        return None
    return [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in array]


def number(arrays: Variables, key: str) -> float | None:
    """The one number under one of `NAMES`, if it is there."""
    if (name := find(arrays, key)) is None:
        return None
    value: NDArray[Any] = np.asarray(arrays[name])
    if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise InputError(f"{name} must be one number, not {str(value)[:60]!r}")
    return float(value.item())


def value_of(arrays: Variables, key: str) -> Any:
    """What is under one of `NAMES`; None if nothing is."""
    return arrays.get(find(arrays, key) or "")

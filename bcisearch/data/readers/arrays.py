"""Epochs as named arrays, from .npz, .mat or memory."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.recording import UNLABELLED, Cue, Recording, listed
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.data import AXES
from bcisearch.spec.labels import label_text

_NAMES = {
    "y": ("y", "label", "labels", "y_train", "train_y", "classlabel", "target", "targets"),
    "sfreq": ("sfreq", "fs", "srate", "sampling_rate", "sample_rate", "samplerate"),
    "ch_names": ("ch_names", "channel_names", "channels", "clab", "chan_names"),
    "tmin": ("tmin",),
    "runs": ("runs", "run"),
    "sessions": ("sessions", "session"),
}
_SIGNAL_NAMES = ("x", "data", "x_train", "train_x", "epochs", "eeg", "signals")


def from_arrays(
    arrays: Mapping[str, Any], data: DataSpec, in_memory: bool = False, training: bool = True
) -> Recording:
    """Find the epochs, labels and facts among `arrays`, and put the axes in order."""
    arrays = {name: value for name, value in arrays.items() if value is not None}
    given = {} if in_memory else data.variables or {}
    for key, name in given.items():
        if name not in arrays and (training or key == "X"):
            raise InputError(f"data.variables: {unknown('variable', name, arrays)}")
    notes: list[str] = []
    x_name = given.get("X") or _signal_name(arrays, notes)
    X = np.asarray(arrays[x_name])
    if X.ndim != 3 or X.dtype.kind not in "iuf" or not X.size:
        raise InputError(
            f"{x_name} must be real numbers by epoch, channel and time, "
            f"not {X.dtype} of shape {X.shape}"
        )
    found = {key: _find(arrays, names) for key, names in _NAMES.items()}
    if partner := _partner(arrays, x_name):
        found["y"] = partner
    elif "test" in x_name.lower():  # the training labels are not these epochs'
        found["y"] = None
    y_name = given.get("y") or found["y"] or ""
    labels = _labels(arrays[y_name], y_name) if y_name in arrays else None
    names = _channel_names(arrays[found["ch_names"]]) if found["ch_names"] else None
    order = _axes(X.shape, labels, names or data.channel_names, data, in_memory)
    X = X.transpose(order)
    for what, values, size in (("labels", labels, len(X)), ("channel names", names, X.shape[1])):
        if values is not None and len(values) != size:
            raise InputError(
                f"has {len(values)} {what} for {len(X)} epochs of {X.shape[1]} channels. "
                "If the axes are in another order, give it as data.axes"
            )
    runs = None
    if found["runs"] and np.size(arrays[found["runs"]]) > 1:
        runs = _labels(arrays[found["runs"]], "runs")
        if len(runs) != len(X):
            raise InputError(f"runs has {len(runs)} entries for {len(X)} epochs")
    return Recording(
        n_channels=X.shape[1],
        n_times=X.shape[2],
        cues=[Cue(i, label) for i, label in enumerate(labels or [UNLABELLED] * len(X))],
        epochs=X,
        sfreq=_number(arrays, found["sfreq"]),
        channels=names,
        tmin=_number(arrays, found["tmin"]),
        runs=runs,
        sessions=_sessions(arrays.get(found["sessions"] or ""), len(X), notes),
        notes=notes,
    )


def _find(arrays: Mapping[str, Any], names: Sequence[str]) -> str | None:
    folded = {key.lower(): key for key in arrays}
    return next(
        (name if name in arrays else folded[name] for name in names if name in folded), None
    )


def _partner(arrays: Mapping[str, Any], x_name: str) -> str | None:
    """`y_test` for `x_test`, `train_labels` for `train_data`."""
    name = x_name.lower()
    swaps = itertools.product(("x", "data"), ("y", "label", "labels"))
    return _find(arrays, [name.replace(old, new) for old, new in swaps if old in name])


def _signal_name(arrays: Mapping[str, Any], notes: list[str]) -> str:
    cubes = {name: value for name, value in arrays.items() if getattr(value, "ndim", 0) == 3}
    name = _find(cubes, _SIGNAL_NAMES) or (next(iter(cubes)) if len(cubes) == 1 else None)
    name = name or _find(arrays, _SIGNAL_NAMES)
    if name is None:
        shapes = listed(
            f"{key} {getattr(value, 'shape', '')}".strip() for key, value in arrays.items()
        )
        raise InputError(
            f"cannot tell which array holds the epochs, among: {shapes}. "
            "Name a 3-D one and its labels in data.variables: {X: ..., y: ...}"
        )
    if others := [other for other in cubes if other != name]:
        notes.append(f"{name} is read and {listed(others)} is not (data.variables)")
    return name


def _labels(values: Any, name: str) -> list[str]:
    array = np.asarray(values)
    if sum(size > 1 for size in array.shape) > 1:
        raise InputError(f"{name} must hold one label for each epoch, not shape {array.shape}")
    texts = map(label_text, array.ravel())
    return [UNLABELLED if text in ("nan", "None", "") else text for text in texts]


def _sessions(values: Any, count: int, notes: list[str]) -> str | list[str] | None:
    if values is None:
        return None
    array = np.asarray(values).ravel()
    # Unlike labels, names keep their spelling: `01` stays `01`.
    names = [str(v).strip() if isinstance(v, str) else label_text(v) for v in array]
    if len(names) not in (1, count) or {"", "nan", "None"} & set(names):
        notes.append(f"its sessions are ignored: they are not a name for each of {count} epochs")
        return None
    return names[0] if len(names) == 1 else names


def _channel_names(values: Any) -> list[str] | None:
    array = np.asarray(values).ravel()
    if array.dtype.kind in "iuf":  # a count or indices, not names
        return None
    return [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in array]


def _number(arrays: Mapping[str, Any], name: str | None) -> float | None:
    if name is None:
        return None
    value: NDArray[Any] = np.asarray(arrays[name])
    if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise InputError(f"{name} must be one number, not {str(value)[:60]!r}")
    return float(value.item())


def _axes(
    shape: tuple[int, ...],
    labels: Sequence[str] | None,
    names: Sequence[str] | None,
    data: DataSpec,
    in_memory: bool,
) -> tuple[int, ...]:
    """The axes of epochs, channels and times, from the numbers of labels and names."""
    if data.axes:
        return tuple(data.axes.index(axis) for axis in AXES)
    orders = list(itertools.permutations(range(3)))
    if labels is not None:
        orders = [order for order in orders if shape[order[0]] == len(labels)]
        if not orders:
            raise InputError(f"has {len(labels)} labels, but the epochs have the shape {shape}")
    if in_memory and (0, 1, 2) in orders:
        return 0, 1, 2
    if names is not None:
        orders = [order for order in orders if shape[order[1]] == len(names)] or orders
    # Of the rest: an epoch has more samples than channels, and epochs are an outer axis.
    orders = [order for order in orders if shape[order[2]] >= shape[order[1]]] or orders
    if labels is None:
        orders = [order for order in orders if shape[order[2]] >= shape[order[0]]] or orders
    orders = [order for order in orders if order[0] != 1] or orders
    if len(orders) > 1:
        raise InputError(
            f"the order of the axes in the shape {shape} is not clear. "
            "Give it as data.axes, for example [times, channels, epochs]"
        )
    return orders[0]

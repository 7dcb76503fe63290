"""Epochs as named arrays, from .npz, .mat or memory."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcisearch.data.messages import name_list
from bcisearch.data.readers.channel_roles import mark_by_device
from bcisearch.data.readers.continuous import from_signal, signal_name
from bcisearch.data.readers.variables import find, labels_in, names_in, number, value_of
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.data import AXES
from bcisearch.spec.labels import label_text


def from_arrays(
    arrays: Mapping[str, Any],
    data: DataSpec,
    in_memory: bool = False,
    training: bool = True,
    first: int = 0,
) -> Recording:
    """Find the epochs, labels and facts among `arrays`, and put the axes in order.

    A file without epochs may hold a continuous signal, whose samples are counted from `first`.
    """
    arrays = {name: value for name, value in arrays.items() if value is not None}
    given = {} if in_memory else data.variables or {}
    for key, name in given.items():
        if name not in arrays and (training or key == "X"):
            raise InputError(f"data.variables: {unknown('variable', name, arrays)}")
    notes: list[str] = []
    x_name = given.get("X") or _signal_name(arrays, notes)
    X = np.asarray(arrays[x_name])
    if not in_memory and signal_name({x_name: X}):
        return from_signal({**arrays, x_name: X}, x_name, data, first)
    if X.ndim != 3 or X.dtype.kind not in "iuf" or not X.size:
        raise InputError(
            f"{x_name} must be real numbers by epoch, channel and time, "
            f"not {X.dtype} of shape {X.shape}"
        )
    found = {key: find(arrays, key) for key in ("y", "runs")}
    if partner := _partner(arrays, x_name):
        found["y"] = partner
    elif "test" in x_name.lower():  # the training labels are not these epochs'
        found["y"] = None
    y_name = given.get("y") or found["y"] or ""
    labels = labels_in(arrays[y_name], y_name) if y_name in arrays else None
    names = names_in(value_of(arrays, "ch_names"))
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
        runs = labels_in(arrays[found["runs"]], "runs")
        if len(runs) != len(X):
            raise InputError(f"runs has {len(runs)} entries for {len(X)} epochs")
    recording = Recording(
        n_channels=X.shape[1],
        n_times=X.shape[2],
        cues=[Cue(i, label) for i, label in enumerate(labels or [UNLABELLED] * len(X))],
        epochs=X,
        sfreq=number(arrays, "sfreq"),
        channels=names,
        tmin=number(arrays, "tmin"),
        runs=runs,
        sessions=_sessions(value_of(arrays, "sessions"), len(X), notes),
        notes=notes,
    )
    mark_by_device(recording, names or ())
    return recording


def _partner(arrays: Mapping[str, Any], x_name: str) -> str | None:
    """`y_test` for `x_test`, `train_labels` for `train_data`."""
    name = x_name.lower()
    swaps = itertools.product(("x", "data"), ("y", "label", "labels"))
    return find(arrays, [name.replace(old, new) for old, new in swaps if old in name])


def _signal_name(arrays: Mapping[str, Any], notes: list[str]) -> str:
    cubes = {name: value for name, value in arrays.items() if getattr(value, "ndim", 0) == 3}
    name = find(cubes, "X") or (next(iter(cubes)) if len(cubes) == 1 else None)
    name = name or (None if cubes else signal_name(arrays)) or find(arrays, "X")
    if name is None:
        shapes = name_list(
            f"{key} {getattr(value, 'shape', '')}".strip() for key, value in arrays.items()
        )
        raise InputError(
            f"cannot tell which array holds the signal, among: {shapes}. "
            "Name it and its labels in data.variables: {X: ..., y: ...}"
        )
    if others := [other for other in cubes if other != name]:
        notes.append(f"{name} is read and {name_list(others)} is not (data.variables)")
    return name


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


def _axes(
    shape: tuple[int, ...],
    labels: Sequence[str] | None,
    names: Sequence[str] | None,
    data: DataSpec,
    in_memory: bool,
) -> tuple[int, ...]:
    """The axes of epochs, channels and times, from the numbers of labels and names."""
    if data.axes:
        if "epochs" not in data.axes:
            raise InputError(f"its shape {shape} has three axes: name epochs in data.axes too")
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

"""Epochs as named arrays, from .npz, .mat or memory."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bcisearch.data.messages import name_list
from bcisearch.data.readers.channel_roles import mark_by_device, mark_by_layout
from bcisearch.data.readers.continuous import from_signal, is_signal, signal_name
from bcisearch.data.readers.variables import Variables, find, labels_in, names_in, number, value_of
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.data import AXES
from bcisearch.spec.labels import label_text


class _Axes(NamedTuple):
    """Which of a stored array's axes is which."""

    epochs: int
    channels: int
    times: int


def from_arrays(
    arrays: Variables,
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
    if not in_memory and is_signal(X):
        return from_signal({**arrays, x_name: X}, x_name, data, first)
    if X.ndim != 3 or X.dtype.kind not in "iuf" or not X.size:
        raise InputError(
            f"{x_name} must be real numbers by epoch, channel and time, "
            f"not {X.dtype} of shape {X.shape}"
        )
    y_name = given.get("y") or _labels_name(arrays, x_name)
    labels = labels_in(arrays[y_name], y_name) if y_name and y_name in arrays else None
    names = names_in(value_of(arrays, "ch_names"))
    X = X.transpose(_axes(X.shape, labels, names or data.channel_names, data, in_memory))
    n_epochs, n_channels, n_times = X.shape
    for what, values, count in (("labels", labels, n_epochs), ("channel names", names, n_channels)):
        if values is not None and len(values) != count:
            raise InputError(
                f"has {len(values)} {what} for {n_epochs} epochs of {n_channels} channels. "
                "If the axes are in another order, give it as data.axes"
            )
    recording = Recording(
        n_channels=n_channels,
        n_times=n_times,
        cues=[Cue(i, label) for i, label in enumerate(labels or [UNLABELLED] * n_epochs)],
        epochs=X,
        runs=_runs(value_of(arrays, "runs"), n_epochs),
        sfreq=number(arrays, "sfreq"),
        channels=names,
        tmin=number(arrays, "tmin"),
        sessions=_sessions(value_of(arrays, "sessions"), n_epochs, notes),
        notes=notes,
    )
    if names:
        mark_by_device(recording, names)
    elif not data.channel_names:
        mark_by_layout(recording, X[0])
    return recording


def _signal_name(arrays: Variables, notes: list[str]) -> str:
    """The variable with the epochs or, failing that, with a continuous signal."""
    cubes = {name: value for name, value in arrays.items() if getattr(value, "ndim", 0) == 3}
    if len(cubes) == 1:
        return next(iter(cubes))
    name = find(cubes, "X") if cubes else signal_name(arrays)
    name = name or find(arrays, "X")
    if name is None:
        shapes = [f"{key} {getattr(value, 'shape', '')}".strip() for key, value in arrays.items()]
        raise InputError(
            f"cannot tell which array holds the signal, among: {name_list(shapes)}. "
            "Name it and its labels in data.variables: {X: ..., y: ...}"
        )
    others = [other for other in cubes if other != name]
    if others:
        notes.append(f"{name} is read and {name_list(others)} is not (data.variables)")
    return name


def _labels_name(arrays: Variables, x_name: str) -> str | None:
    """The variable with the labels: `y_test` for `x_test`, `train_labels` for `train_data`."""
    name = x_name.lower()
    swaps = itertools.product(("x", "data"), ("y", "label", "labels"))
    partner = find(arrays, [name.replace(old, new) for old, new in swaps if old in name])
    if partner or "test" in name:  # the training labels are not those of test epochs
        return partner
    return find(arrays, "y")


def _runs(values: Any, n_epochs: int) -> list[str] | None:
    """Each epoch's run; None where the file names at most one."""
    if values is None or np.size(values) <= 1:
        return None
    runs = labels_in(values, "runs")
    if len(runs) != n_epochs:
        raise InputError(f"runs has {len(runs)} entries for {n_epochs} epochs")
    return runs


def _sessions(values: Any, n_epochs: int, notes: list[str]) -> str | list[str] | None:
    """The file's session, or each epoch's; None where it tells of none."""
    if values is None:
        return None
    names = []
    for value in np.asarray(values).ravel():
        # Unlike labels, names keep their spelling: `01` stays `01`.
        names.append(str(value).strip() if isinstance(value, str) else label_text(value))
    if len(names) not in (1, n_epochs) or {"", "nan", "None"} & set(names):
        notes.append(f"its sessions are ignored: they are not a name for each of {n_epochs} epochs")
        return None
    return names[0] if len(names) == 1 else names


def _axes(
    shape: tuple[int, ...],
    labels: Sequence[str] | None,
    names: Sequence[str] | None,
    data: DataSpec,
    in_memory: bool,
) -> _Axes:
    """The order of the axes: as `data.axes` says, or from the numbers of labels and names."""
    if data.axes:
        if "epochs" not in data.axes:
            raise InputError(f"its shape {shape} has three axes: name epochs in data.axes too")
        return _Axes(*(data.axes.index(axis) for axis in AXES))
    orders = [_Axes(*order) for order in itertools.permutations(range(3))]
    if labels is not None:
        orders = [order for order in orders if shape[order.epochs] == len(labels)]
        if not orders:
            raise InputError(f"has {len(labels)} labels, but the epochs have the shape {shape}")
    if in_memory and _Axes(0, 1, 2) in orders:
        return _Axes(0, 1, 2)
    # Each rule narrows the choice, unless it would leave nothing.
    if names is not None:
        orders = [order for order in orders if shape[order.channels] == len(names)] or orders
    orders = [order for order in orders if shape[order.times] >= shape[order.channels]] or orders
    if labels is None:
        orders = [order for order in orders if shape[order.times] >= shape[order.epochs]] or orders
    orders = [order for order in orders if order.epochs != 1] or orders  # they are an outer axis
    if len(orders) > 1:
        raise InputError(
            f"the order of the axes in the shape {shape} is not clear. "
            "Give it as data.axes, for example [times, channels, epochs]"
        )
    return orders[0]

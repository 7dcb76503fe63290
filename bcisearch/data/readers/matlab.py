"""MATLAB files, v5 to v7.3: plain arrays, labs' layouts, and the Berlin BCI's competitions."""

import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from bcisearch.data.messages import name_list
from bcisearch.data.readers.arrays import from_arrays
from bcisearch.data.readers.lab_layouts import read_layout
from bcisearch.data.readers.label_files import VARIABLES, fill_labels
from bcisearch.data.readers.mat_variables import load
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import UNLABELLED, Cue, Recording, slices_of
from bcisearch.errors import InputError
from bcisearch.spec.labels import label_text

_VOLTS_PER_COUNT = 1e-7


def read(source: SourceFile) -> Recording:
    """A .mat file of any kind."""
    content = load(source.path)
    if "cnt" in content and "nfo" in content:
        return _competition(content, source)
    if content.keys() <= {*VARIABLES, "test_idx"}:
        raise InputError("holds no signal. A file of labels goes in data.label_files")
    recording = read_layout(content, source.data)
    if recording is not None:
        return recording
    return from_arrays(_flatten(content), source.data, training=source.training, first=1)


def _flatten(content: Mapping[str, Any]) -> dict[str, Any]:
    """A struct's fields as variables: `x`, or `train.x` where several structs have an `x`."""
    flat = {name: value for name, value in content.items() if not isinstance(value, dict)}
    structs = {name: _flatten(value) for name, value in content.items() if isinstance(value, dict)}
    n_uses = Counter(itertools.chain(flat, *structs.values()))
    for name, fields in structs.items():
        for field, value in fields.items():
            flat[field if n_uses[field] == 1 else f"{name}.{field}"] = value
    return flat


def _competition(content: Mapping[str, Any], source: SourceFile) -> Recording:
    """Competition III data set IVa, and Competition IV data set 1."""
    signal, info, marks = content["cnt"], content["nfo"], content.get("mrk")
    if marks is None:
        raise InputError("has no cues (mrk), like the evaluation files of Competition IV 1")
    channels = [str(name) for name in info["clab"]]
    if signal.ndim != 2 or signal.shape[1] != len(channels):
        raise InputError(f"cnt has the shape {signal.shape}, not time by {len(channels)} channels")
    is_iva = "className" in marks or "classes" not in info
    if is_iva:
        codes, imagery_seconds = (1, 2), 3.5
        class_names = marks.get("className", codes)
    else:
        codes, imagery_seconds = (-1, 1), 4.0
        class_names = info["classes"]
    label_of = dict(zip(codes, map(label_text, class_names), strict=True))
    y = np.ravel(marks["y"]).astype(float)
    other_codes = sorted(set(y[~np.isnan(y)].tolist()) - set(codes))
    if other_codes:
        raise InputError(
            f"mrk.y holds {name_list(other_codes)}; expected {name_list(codes)} or NaN"
        )
    cues = []
    for position, code in zip(np.ravel(marks["pos"]), y.tolist(), strict=True):
        cues.append(Cue(int(position) - 1, label_of.get(code, UNLABELLED)))
    recording = Recording(
        n_channels=len(channels),
        n_times=len(signal),
        cues=cues,
        read=slices_of(signal.T, _VOLTS_PER_COUNT),
        sfreq=float(info["fs"]),
        channels=channels,
        durations=dict.fromkeys(label_of.values(), imagery_seconds),
    )
    if np.size(info.get("xpos")) == np.size(info.get("ypos")) == len(channels):
        recording.positions = np.column_stack([info["xpos"], info["ypos"]]).astype(float)
    subject = source.path.stem.rpartition("_")[2]
    fill_labels(recording, range(len(y)), label_of, source, f"true_labels_{subject}.mat")
    aliases = {label: (str(code),) for code, label in label_of.items()}
    recording.cues = [cue._replace(aliases=aliases.get(cue.label, ())) for cue in recording.cues]
    return recording

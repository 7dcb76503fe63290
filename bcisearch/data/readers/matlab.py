"""MATLAB files, v5 to v7.3: plain arrays, labs' layouts, and the Berlin BCI's competitions."""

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
    return recording or from_arrays(_flatten(content), source.data, False, source.training, first=1)


def _flatten(content: Mapping[str, Any]) -> dict[str, Any]:
    """A struct's fields as variables: `x`, or `train.x` where several structs have an `x`."""
    flat = {name: value for name, value in content.items() if not isinstance(value, dict)}
    structs = {name: _flatten(value) for name, value in content.items() if isinstance(value, dict)}
    taken = [*flat, *(field for fields in structs.values() for field in fields)]
    for name, fields in structs.items():
        for field, value in fields.items():
            flat[field if taken.count(field) == 1 else f"{name}.{field}"] = value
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
    codes = (1, 2) if is_iva else (-1, 1)
    spelt = marks.get("className", codes) if is_iva else info["classes"]
    names = dict(zip(codes, map(label_text, spelt), strict=True))
    y = np.ravel(marks["y"]).astype(float)
    if odd := set(y[~np.isnan(y)].tolist()) - set(codes):
        raise InputError(
            f"mrk.y holds {name_list(sorted(odd))}; expected {name_list(codes)} or NaN"
        )
    recording = Recording(
        n_channels=len(channels),
        n_times=len(signal),
        cues=[
            Cue(int(at) - 1, names.get(code, UNLABELLED))
            for at, code in zip(np.ravel(marks["pos"]), y.tolist(), strict=True)
        ],
        read=slices_of(signal.T, _VOLTS_PER_COUNT),
        sfreq=float(info["fs"]),
        channels=channels,
        durations=dict.fromkeys(names.values(), 3.5 if is_iva else 4.0),
    )
    if np.size(info.get("xpos")) == np.size(info.get("ypos")) == len(channels):
        recording.positions = np.column_stack([info["xpos"], info["ypos"]]).astype(float)
    usual = f"true_labels_{source.path.stem.rpartition('_')[2]}.mat"
    fill_labels(recording, range(len(y)), names, source, usual)
    aliases = {name: (str(code),) for code, name in names.items()}
    recording.cues = [cue._replace(aliases=aliases.get(cue.label, ())) for cue in recording.cues]
    return recording

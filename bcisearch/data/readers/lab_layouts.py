"""The MATLAB layouts of FieldTrip, g.tec and BNCI Horizon, as the variables of plain arrays."""

import bisect
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.messages import name_list
from bcisearch.data.readers.arrays import from_arrays
from bcisearch.data.readers.continuous import from_signal
from bcisearch.data.readers.variables import Variables, find, labels_in, names_in
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_GTEC_REJECTS = ("ARTIFACT", "REMOVE")


class _GrazSet(NamedTuple):
    """What BNCI's copy of a Competition IV data set leaves unsaid."""

    channels: list[str]
    cue_seconds: float
    """The time from the start of a `trial` to its cue."""


_GRAZ_RATE = 250
_GRAZ_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
_GRAZ_EOG = ["EOG1", "EOG2", "EOG3"]
# The data sets 2a and 2b, by their number of columns.
_GRAZ_SETS = {
    25: _GrazSet([*_GRAZ_2A.split(), *_GRAZ_EOG], cue_seconds=2),
    6: _GrazSet(["C3", "Cz", "C4", *_GRAZ_EOG], cue_seconds=3),
}


class _StructLayout(NamedTuple):
    """A kind of struct: how to know it, and how to read it from its fields in lower case."""

    fits: Callable[[Variables], bool]
    read: Callable[[Variables, DataSpec], Recording]


def read_layout(content: Variables, data: DataSpec) -> Recording | None:
    """The recording, if the file is in one of these layouts."""
    # The fields may be the file's own variables, or those of any struct in it.
    structs = {
        name: value for name, value in {"": content, **content}.items() if isinstance(value, dict)
    }
    wanted = (data.variables or {}).get("X", "").partition(".")[0]
    for layout in _LAYOUTS:
        found = [name for name, struct in structs.items() if layout.fits(struct)]
        if len(found) > 1 and wanted not in found:
            raise InputError(
                f"holds several recordings: {name_list(found)}. "
                "Name one as data.variables: {X: ...}"
            )
        if found:
            struct = structs[wanted if wanted in found else found[0]]
            fields = {key.lower(): value for key, value in struct.items()}
            return layout.read(fields, data.model_copy(update={"variables": None, "axes": None}))
    for value in content.values():
        runs = _bnci_runs(value)
        if runs:
            return _bnci(runs, data)
    return None


def _has_fields(struct: Variables, *fields: str) -> bool:
    """Whether a struct has all these fields, in any case."""
    return all(find(struct, [field]) for field in fields)


def _is_fieldtrip(struct: Variables) -> bool:
    """Whether a struct has FieldTrip's fields, where `label` names channels and not classes."""
    return _has_fields(struct, "trial", "time", "label") and bool(names_in(struct.get("label")))


def _fieldtrip(struct: Variables, data: DataSpec) -> Recording:
    """FieldTrip's epochs, cut to the span that they share; or its continuous recording."""
    epochs, times = struct["trial"], struct["time"]
    if np.ndim(times[0]) == 0:  # one epoch, or all in one array
        epochs = [epochs] if np.ndim(epochs) == 2 else epochs
        times = [times] * len(epochs)
    sfreq = float(struct.get("fsample") or round(1 / np.median(np.diff(times[0])), 6))
    facts = {"sfreq": sfreq, "ch_names": np.ravel(struct["label"]).tolist()}
    if len(epochs) == 1 and "trialinfo" not in struct:
        recording = from_signal(facts | {"X": epochs[0]}, "X", data, first=1)
        recording.cues = recording.cues or _fieldtrip_events(struct)
        return recording

    # In samples from the cue:
    starts = [round(time[0] * sfreq) for time in times]
    stops = [at + len(time) for at, time in zip(starts, times, strict=True)]
    start, stop = max(starts), min(stops)
    if stop <= start:
        raise InputError("its epochs share no span of time from their cues")
    X = np.array([x[:, start - at : stop - at] for at, x in zip(starts, epochs, strict=True)])
    info = np.reshape(struct.get("trialinfo", np.full(len(X), np.nan)), (len(X), -1))
    column = int(data.markers) if data.markers and data.markers.isdecimal() else 1
    if not 1 <= column <= info.shape[1]:
        raise InputError(f"data.markers: trialinfo has the columns 1 to {info.shape[1]}")
    arrays = facts | {"X": X, "y": info[:, column - 1], "tmin": start / sfreq}
    recording = from_arrays(arrays, data, in_memory=True)
    if info.shape[1] > 1 and not data.markers:
        recording.notes.append("the labels are column 1 of trialinfo; data.markers names another")
    if any(len(time) != stop - start for time in times):
        recording.notes.append("its epochs differ in span, and are cut to what they all cover")
    return recording


def _fieldtrip_events(struct: Variables) -> list[Cue]:
    """The cues in the `event` field of the struct, of its `cfg` or of its `hdr`."""
    holders = (struct, struct.get("cfg"), struct.get("hdr"))
    holders_with_events = [each for each in holders if isinstance(each, dict) and "event" in each]
    events = holders_with_events[0]["event"] if holders_with_events else None
    if not isinstance(events, dict) or not {"sample", "value"} <= events.keys():
        return []
    first = int(np.ravel(struct.get("sampleinfo", 1))[0])
    cues = []
    for sample, value in zip(_as_list(events["sample"]), _as_list(events["value"]), strict=True):
        if np.size(value) == 1:
            cues.append(Cue(int(sample) - first, labels_in(value, "value")[0]))
    return cues


def _as_list(values: Any) -> list[Any]:
    """A field of a struct array as a list. MATLAB stores a single entry bare."""
    return list(values) if isinstance(values, list | np.ndarray) else [values]


def _is_gtec(struct: Variables) -> bool:
    """Whether a struct has the fields of g.BSanalyze."""
    return _has_fields(struct, "data", "samplingfrequency", "attribute", "attributename")


def _gtec(struct: Variables, data: DataSpec) -> Recording:
    """g.BSanalyze: epoch by time by channel, and a row of 0 and 1 for each attribute."""
    sfreq, X = float(struct["samplingfrequency"]), np.asarray(struct["data"])
    channels = names_in(struct.get("channelname"))
    if channels and (len(channels) != X.shape[-1] or all(map(str.isdecimal, channels))):
        channels = None
    facts: dict[str, Any] = {"sfreq": sfreq, "ch_names": channels}
    if X.ndim == 2:
        return from_signal(facts | {"X": X}, "X", data, first=1)
    # Subtracted, since negating would give -0.0, which has another fingerprint than 0.0.
    tmin = 0 - float(struct.get("pretrigger", 0)) / sfreq
    recording = from_arrays(facts | {"X": X.transpose(0, 2, 1), "tmin": tmin}, data, in_memory=True)
    attributes = np.array(names_in(struct["attributename"]))
    marks = np.reshape(struct["attribute"], (len(attributes), len(X))).astype(bool)
    is_class = ~np.isin(attributes, _GTEC_REJECTS)
    recording.cues = []
    for epoch, is_marked in enumerate(marks.T):
        rejected = bool(is_marked[~is_class].any())
        for label in attributes[is_marked & is_class].tolist() or [UNLABELLED]:
            recording.cues.append(Cue(epoch, label, rejected=rejected))
    return recording


def _bnci_runs(value: Any) -> list[dict[str, Any]]:
    """The runs in a variable that is a cell of BNCI's structs, an array of them, or just one."""
    if isinstance(value, dict) and isinstance(value.get("X"), list):  # has a list for each field
        value = [dict(zip(value, run, strict=True)) for run in zip(*value.values(), strict=True)]
    runs = []
    for run in value if isinstance(value, list) else [value]:
        if isinstance(run, dict) and {"X", "trial", "y"} <= run.keys() and np.ndim(run["X"]) == 2:
            runs.append(run)
    return runs


def _bnci(runs: list[dict[str, Any]], data: DataSpec) -> Recording:
    """BNCI Horizon's runs as one recording, with a break between each two."""
    graz = None
    if runs[0].get("fs") == _GRAZ_RATE and "artifacts" in runs[0]:
        graz = _GRAZ_SETS.get(runs[0]["X"].shape[1])
    known = {"ch_names": graz.channels} if graz else {}
    cue_delay = round(graz.cue_seconds * _GRAZ_RATE) if graz else 0
    parts = [from_signal(known | run, "X", data, first=1) for run in runs]
    if len({(part.n_channels, part.sfreq) for part in parts}) > 1:
        raise InputError("its runs differ in their channels or rates")
    *starts, n_times = itertools.accumulate((part.n_times for part in parts), initial=0)
    readers = [part.read for part in parts if part.read]

    def read(start: int, stop: int) -> NDArray[Any]:
        run = bisect.bisect_right(starts, start) - 1
        return readers[run](start - starts[run], stop - starts[run])

    cues = []
    for start, part in zip(starts, parts, strict=True):
        for event in part.cues:
            if event.at + cue_delay < part.n_times:
                cues.append(event._replace(at=start + event.at + cue_delay))
    recording = dataclasses.replace(
        parts[0],
        cues=cues,
        n_times=n_times,
        read=read,
        not_eeg=set.union(*(part.not_eeg for part in parts)),
        breaks=starts[1:],
        run_starts=starts if len(parts) > 1 else [],
        only_classes=True,
    )
    if graz:
        recording.notes.append(
            "is read as Competition IV data: with its channel names, and the cue "
            f"{graz.cue_seconds:g} s after each `trial`"
        )
    return recording


_LAYOUTS = (_StructLayout(_is_fieldtrip, _fieldtrip), _StructLayout(_is_gtec, _gtec))

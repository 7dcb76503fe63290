"""The MATLAB layouts of FieldTrip, g.tec and BNCI Horizon, as the variables of plain arrays."""

import bisect
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.messages import name_list
from bcisearch.data.readers import variables as v
from bcisearch.data.readers.arrays import from_arrays
from bcisearch.data.readers.continuous import from_signal
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_GRAZ_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
# Competition IV 2a and 2b, by their number of columns: the files do not say which are EOG.
_GRAZ_CHANNELS = {25: f"{_GRAZ_2A} EOG1 EOG2 EOG3", 6: "C3 Cz C4 EOG1 EOG2 EOG3"}
_GRAZ_CUE_SECONDS = {25: 2, 6: 3}
_GTEC_REJECTS = ("ARTIFACT", "REMOVE")


def read_layout(content: v.Variables, data: DataSpec) -> Recording | None:
    """The recording, if the file is in one of these layouts."""
    for fields, read in _LAYOUTS:
        found = {
            name: struct
            for name, struct in {"": content, **content}.items()
            if isinstance(struct, dict) and all(v.find(struct, [field]) for field in fields)
            if read is not _fieldtrip or v.names_in(struct.get("label"))
        }
        wanted = (data.variables or {}).get("X", "").partition(".")[0]
        if len(found) > 1 and wanted not in found:
            raise InputError(
                f"holds several recordings: {name_list(found)}. "
                "Name one as data.variables: {X: ...}"
            )
        if found:
            struct = found.get(wanted) or next(iter(found.values()))
            plain = data.model_copy(update={"variables": None, "axes": None})
            return read({key.lower(): value for key, value in struct.items()}, plain)
    for value in content.values():
        if runs := list(_runs(value)):
            return _bnci(runs, data)
    return None


def _fieldtrip(struct: v.Variables, data: DataSpec) -> Recording:
    trials, times, names = struct["trial"], struct["time"], np.ravel(struct["label"]).tolist()
    if np.ndim(times[0]) == 0:  # one trial, or all in one array
        trials = [trials] if np.ndim(trials) == 2 else trials
        times = [times] * len(trials)
    sfreq = float(struct.get("fsample") or round(1 / np.median(np.diff(times[0])), 6))
    facts = {"sfreq": sfreq, "ch_names": names}
    if len(trials) == 1 and "trialinfo" not in struct:
        recording = from_signal(facts | {"X": trials[0]}, "X", data, first=1)
        recording.cues = recording.cues or _fieldtrip_events(struct)
        return recording
    starts = [round(time[0] * sfreq) for time in times]
    start, stop = max(starts), min(at + len(t) for at, t in zip(starts, times, strict=True))
    if stop <= start:
        raise InputError("its epochs share no span of time from their cues")
    X = np.array([x[:, start - at : stop - at] for at, x in zip(starts, trials, strict=True)])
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


def _fieldtrip_events(struct: v.Variables) -> list[Cue]:
    holders = (struct, struct.get("cfg"), struct.get("hdr"))
    events = next((h["event"] for h in holders if isinstance(h, dict) and "event" in h), None)
    if not isinstance(events, dict) or not {"sample", "value"} <= events.keys():
        return []
    first = int(np.ravel(struct.get("sampleinfo", 1))[0])
    pairs = zip(*(_each(events[key]) for key in ("sample", "value")), strict=True)
    return [Cue(int(at) - first, v.labels_in(x, "value")[0]) for at, x in pairs if np.size(x) == 1]


def _each(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | np.ndarray) else [values]


def _gtec(struct: v.Variables, data: DataSpec) -> Recording:
    """g.BSanalyze: epoch by time by channel, and a row of 0 and 1 for each attribute."""
    sfreq, X = float(struct["samplingfrequency"]), np.asarray(struct["data"])
    channels = v.names_in(struct.get("channelname"))
    if channels and (len(channels) != X.shape[-1] or all(map(str.isdecimal, channels))):
        channels = None
    arrays: dict[str, Any] = {"sfreq": sfreq, "ch_names": channels}
    if X.ndim == 2:
        return from_signal(arrays | {"X": X}, "X", data, first=1)
    arrays |= {"X": X.transpose(0, 2, 1), "tmin": 0 - float(struct.get("pretrigger", 0)) / sfreq}
    recording = from_arrays(arrays, data, in_memory=True)
    names = np.array(v.names_in(struct["attributename"]))
    marks = np.reshape(struct["attribute"], (len(names), len(X))).astype(bool)
    is_class = ~np.isin(names, _GTEC_REJECTS)
    recording.cues = [
        Cue(i, label, rejected=bool(own[~is_class].any()))
        for i, own in enumerate(marks.T)
        for label in names[own & is_class].tolist() or [UNLABELLED]
    ]
    return recording


def _runs(value: Any) -> Iterator[dict[str, Any]]:
    """The runs of a cell of structs, or of an array of them."""
    if isinstance(value, dict) and isinstance(value.get("X"), list):
        value = [dict(zip(value, run, strict=True)) for run in zip(*value.values(), strict=True)]
    for run in value if isinstance(value, list) else [value]:
        if isinstance(run, dict) and {"X", "trial", "y"} <= run.keys() and np.ndim(run["X"]) == 2:
            yield run


def _bnci(runs: list[dict[str, Any]], data: DataSpec) -> Recording:
    width = runs[0]["X"].shape[1]
    is_graz = width in _GRAZ_CHANNELS and runs[0].get("fs") == 250 and "artifacts" in runs[0]
    known = {"ch_names": _GRAZ_CHANNELS[width].split()} if is_graz else {}
    parts = [from_signal(known | run, "X", data, first=1) for run in runs]
    if len({(part.n_channels, part.sfreq) for part in parts}) > 1:
        raise InputError("its runs differ in their channels or rates")
    starts = [0, *itertools.accumulate(part.n_times for part in parts)]
    readers = [part.read for part in parts if part.read]
    cue = round(_GRAZ_CUE_SECONDS[width] * 250) if is_graz else 0

    def read(start: int, stop: int) -> NDArray[Any]:
        run = bisect.bisect_right(starts, start) - 1
        return readers[run](start - starts[run], stop - starts[run])

    recording = parts[0]
    recording.cues = [
        event._replace(at=start + event.at + cue)
        for start, part in zip(starts, parts, strict=False)
        for event in part.cues
        if event.at + cue < part.n_times
    ]
    recording.n_times, recording.read = starts[-1], read
    recording.not_eeg = set.union(*(part.not_eeg for part in parts))
    recording.breaks, recording.run_starts = starts[1:-1], starts[:-1] if len(parts) > 1 else []
    recording.only_classes = True
    if is_graz:
        recording.notes.append(
            f"is read as Competition IV data: with its channel names, and the cue {cue / 250:g} s "
            "after each `trial`"
        )
    return recording


_LAYOUTS = (
    (("trial", "time", "label"), _fieldtrip),
    (("data", "samplingfrequency", "attribute", "attributename"), _gtec),
)

"""A continuous signal as a 2-D array, with a list of events or a trigger among the variables."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.readers.channel_roles import mark_channels
from bcisearch.data.readers.triggers import pulses
from bcisearch.data.readers.variables import Variables, find, labels_in, names_in, number, value_of
from bcisearch.data.recording import Cue, Recording, slices_of
from bcisearch.eeg.channels import numbered_names
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec

_FEWEST_SAMPLES = 32


class _EventList(NamedTuple):
    """Events as a file lists them."""

    variable: str
    onsets: NDArray[np.float64]
    """In samples or in seconds."""
    labels: list[str]


def is_signal(value: Any) -> bool:
    """Whether a value is a matrix of numbers that is long enough for a continuous signal."""
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "iuf":
        return False
    return min(value.shape) > 1 and max(value.shape) >= _FEWEST_SAMPLES


def signal_name(arrays: Variables) -> str | None:
    """The variable that holds a continuous signal: one with a usual name, or by far the largest."""
    signals = {name: value for name, value in arrays.items() if is_signal(value)}
    usual = find(signals, "signal")
    if usual or not signals:
        return usual
    largest, *others = sorted(signals, key=lambda name: signals[name].size, reverse=True)
    if not others or signals[largest].size > 4 * signals[others[0]].size:
        return largest
    return None


def from_signal(arrays: Variables, name: str, data: DataSpec, first: int) -> Recording:
    """The recording whose signal is the variable `name`.

    `first` is the number of the first sample in a list of events: 1 in MATLAB.
    """
    others = {key: value for key, value in arrays.items() if key != name}
    names = names_in(value_of(others, "ch_names"))
    signal = _channels_first(arrays[name], len(names or data.channel_names or ()), data)
    check_count("channels", len(signal), MAX_CHANNELS)
    if names and len(names) != len(signal):
        raise InputError(f"has {len(names)} channel names for {len(signal)} channels")
    recording = Recording(len(signal), signal.shape[1], [], slices_of(signal), channels=names)
    recording.sfreq = number(others, "sfreq")
    trigger_rows = _trigger_rows(recording, signal, data)

    wanted = data.markers or (data.variables or {}).get("y")
    codes = _code_per_sample(others, wanted, recording.n_times)
    if codes is not None:
        recording.cues = pulses(codes, data)
    elif data.markers and not trigger_rows:
        known = [*others, *(names or [f"ch1 to ch{len(signal)}"])]
        raise InputError(f"data.markers: {unknown('variable or channel', data.markers, known)}")
    elif not data.markers:
        recording.cues = _listed_cues(others, wanted, recording, data, first)
    if not recording.cues:
        recording.cues = _trigger_cues(signal, trigger_rows, names, data)
    _name_classes(recording, names_in(value_of(others, "classes")) or [])
    return recording


def _channels_first(signal: NDArray[Any], n_names: int, data: DataSpec) -> NDArray[Any]:
    """The signal as (channels, times): by `data.axes`, the number of names, or the longer axis."""
    if data.axes:
        is_turned = data.axes.index("times") < data.axes.index("channels")
    elif n_names in signal.shape:
        is_turned = signal.shape[0] != n_names
    else:
        is_turned = signal.shape[0] > signal.shape[1]
    return signal.T if is_turned else signal


def _trigger_rows(recording: Recording, signal: NDArray[Any], data: DataSpec) -> list[int]:
    """Mark the rows that are no EEG, and give those to take cues from."""
    names = recording.channels
    if names is None and len(data.channel_names or ()) == len(signal):
        names = list(data.channel_names or ())
    triggers = mark_channels(recording, signal, names, judge_sites=False)
    if not data.markers:
        return triggers.named + triggers.guessed
    names = names or numbered_names(len(signal))
    chosen = [row for row, name in enumerate(names) if name == data.markers]
    recording.not_eeg.update(chosen)
    return chosen


def _trigger_cues(
    signal: NDArray[Any], rows: list[int], names: list[str] | None, data: DataSpec
) -> list[Cue]:
    """The cues in rows of the signal. Of several rows, each label begins with its row's name."""
    names = names or numbered_names(len(signal))
    cues = []
    for row in rows:
        for cue in pulses(signal[row], data):
            full_label = f"{names[row]}/{cue.label}"
            if len(rows) > 1:
                cues.append(cue._replace(label=full_label))
            else:
                cues.append(cue._replace(aliases=(*cue.aliases, full_label)))
    return cues


def _name_classes(recording: Recording, class_names: list[str]) -> None:
    """Label the cues with the file's names for its classes, if the codes count those from 1."""
    name_of = {str(code): name for code, name in enumerate(class_names, 1)}
    if all(cue.label in name_of for cue in recording.cues):
        recording.cues = [
            cue._replace(label=name_of[cue.label], aliases=(cue.label,)) for cue in recording.cues
        ]


def _as_numbers(value: Any) -> NDArray[np.float64] | None:
    """A value as an array of numbers; None if it holds anything else."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None


def _code_per_sample(arrays: Variables, wanted: str | None, n_times: int) -> NDArray[Any] | None:
    """The vector that is as long as the signal, and is called `wanted` or like a trigger."""
    vectors = {}
    for name, value in arrays.items():
        values = _as_numbers(value)
        if values is not None and values.size == n_times and n_times in values.shape:
            vectors[name] = values.ravel()
    return vectors.get(wanted or find(vectors, "trigger") or "")


def _listed_cues(
    arrays: Variables, wanted: str | None, recording: Recording, data: DataSpec, first: int
) -> list[Cue]:
    """The cues in a matrix with a row for each event, or in vectors of onsets and labels."""
    events = _event_matrix(arrays, wanted) or _event_vectors(arrays, wanted, recording.n_times)
    if events is None:
        return []
    sfreq = recording.sfreq or data.sfreq
    if not _are_seconds(events, sfreq, recording.n_times):
        samples = events.onsets - first
    elif not sfreq:
        raise InputError(
            f"{events.variable} holds times, but not the rate: give it in Hz as data.sfreq"
        )
    else:
        sample_times = _as_numbers(arrays.get("sampleTime", 0))  # OpenViBE's clock
        start = 0 if sample_times is None else sample_times.flat[0]
        samples = (events.onsets - start) * sfreq
    marks = _as_numbers(value_of(arrays, "rejected"))
    if marks is None or marks.size != len(events.labels):
        marks = np.zeros(len(events.labels))
    cues = []
    for at, label, mark in zip(np.round(samples), events.labels, marks.ravel(), strict=True):
        if np.isfinite(at):
            cues.append(Cue(int(at), label, rejected=bool(mark > 0)))
    return cues


def _event_matrix(arrays: Variables, wanted: str | None) -> _EventList | None:
    """The events in a matrix whose rows hold an onset and a label, or MNE's three columns."""
    is_matrix = getattr(arrays.get(wanted or ""), "ndim", 0) == 2
    name = wanted if is_matrix else find(arrays, "events")
    matrix = _as_numbers(arrays[name]) if name else None
    if not name or matrix is None or matrix.ndim != 2 or min(matrix.shape) < 2:
        return None
    if matrix.shape[1] > max(4, matrix.shape[0]):
        matrix = matrix.T
    is_mne = matrix.shape[1] == 3 and not matrix[:, 1].any()
    return _EventList(name, matrix[:, 0], labels_in(matrix[:, 2 if is_mne else 1], name))


def _event_vectors(arrays: Variables, wanted: str | None, n_times: int) -> _EventList | None:
    """The events in a vector of onsets, with their labels in another."""
    short = {}
    for name, value in arrays.items():
        values = _as_numbers(value)
        if values is not None and 0 < values.size < n_times:
            short[name] = values.ravel()
    onsets_name = find(short, "onsets")
    labels_name = wanted or find(arrays, "y") or find(arrays, "codes")
    if onsets_name is None or labels_name is None or labels_name not in arrays:
        return None
    onsets, labels = short[onsets_name], labels_in(arrays[labels_name], labels_name)
    if len(onsets) != len(labels):
        raise InputError(
            f"has {len(onsets)} events in {onsets_name}, but {len(labels)} in {labels_name}"
        )
    return _EventList(onsets_name, onsets, labels)


def _are_seconds(events: _EventList, sfreq: float | None, n_times: int) -> bool:
    """Whether onsets are seconds and not samples."""
    if events.variable == "stims":  # OpenViBE's
        return True
    if sfreq and events.onsets.max() * sfreq <= n_times + 1:
        return True
    # EEGLAB's latencies are samples, even with a fraction.
    return bool((events.onsets % 1).any()) and events.variable != "latency"

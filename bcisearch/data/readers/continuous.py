"""A continuous signal as a 2-D array, with a list of events or a trigger among the variables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.readers import variables as v
from bcisearch.data.readers.triggers import counts_up, is_railed, not_signals, pulses
from bcisearch.data.recording import Cue, Recording, slices_of
from bcisearch.eeg.channels import is_trigger, place
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec

_SHORTEST = 32


def signal_name(arrays: v.Variables) -> str | None:
    """The variable that holds a continuous signal, if one does."""
    sheets = {
        name: value
        for name, value in arrays.items()
        if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "iuf"
        if min(value.shape) > 1 and max(value.shape) >= _SHORTEST
    }
    sizes = sorted(value.size for value in sheets.values())
    if name := v.find(sheets, "signal"):
        return name
    if sizes and (len(sizes) == 1 or sizes[-1] > 4 * sizes[-2]):
        return max(sheets, key=lambda name: sheets[name].size)
    return None


def from_signal(arrays: v.Variables, name: str, data: DataSpec, first: int) -> Recording:
    """`first` is the number of the first sample in a list of events: 1 in MATLAB."""
    signal, rest = arrays[name], {key: value for key, value in arrays.items() if key != name}
    names = v.names_in(v.value_of(rest, "ch_names"))
    if data.axes:
        turn = data.axes.index("times") < data.axes.index("channels")
    elif (count := len(names or data.channel_names or ())) in signal.shape:
        turn = signal.shape[0] != count
    else:
        turn = signal.shape[0] > signal.shape[1]
    signal = signal.T if turn else signal
    check_count("channels", len(signal), MAX_CHANNELS)
    if names and len(names) != len(signal):
        raise InputError(f"has {len(names)} channel names for {len(signal)} channels")
    recording = Recording(len(signal), signal.shape[1], [], slices_of(signal), channels=names)
    recording.sfreq = v.number(rest, "sfreq")
    rows = _trigger_rows(recording, signal, data)
    wanted = data.markers or (data.variables or {}).get("y")
    codes = _per_sample(rest, wanted, recording.n_times)
    if codes is not None:
        recording.cues = pulses(codes, data)
    elif data.markers and not rows:
        known = [*rest, *(names or [f"ch1 to ch{len(signal)}"])]
        raise InputError(f"data.markers: {unknown('variable or channel', data.markers, known)}")
    elif not data.markers:
        recording.cues = _listed(rest, wanted, recording, recording.sfreq or data.sfreq, first)
    for row in rows if not recording.cues else ():
        prefix = f"{names[row] if names else f'ch{row + 1}'}/" if len(rows) > 1 else ""
        recording.cues += [c._replace(label=prefix + c.label) for c in pulses(signal[row], data)]
    classes = dict(enumerate(v.names_in(v.value_of(rest, "classes")) or (), 1))
    spelt = {str(code): name for code, name in classes.items()}
    if all(cue.label in spelt for cue in recording.cues):
        recording.cues = [
            c._replace(label=spelt[c.label], aliases=(c.label,)) for c in recording.cues
        ]
    return recording


def _trigger_rows(recording: Recording, signal: NDArray[Any], data: DataSpec) -> list[int]:
    """Mark the rows that are no EEG, and give those that hold codes."""
    given = data.channel_names if len(data.channel_names or ()) == len(signal) else None
    names = recording.channels or given or [f"ch{i + 1}" for i in range(len(signal))]
    rows = [i for i, name in enumerate(names) if is_trigger(name)]
    for i in sorted(not_signals(signal) - set(rows)):
        if place(names[i]):
            continue
        if is_railed(signal[i]):
            recording.mark_railed(i)
        elif counts_up(signal[i]):
            recording.not_eeg.add(i)
        else:
            rows.append(i)
    chosen = [i for i, name in enumerate(names) if name == data.markers] if data.markers else rows
    recording.not_eeg |= {*rows, *chosen}
    return chosen


def _numeric(value: Any) -> NDArray[np.float64] | None:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None


def _per_sample(arrays: v.Variables, wanted: str | None, count: int) -> NDArray[Any] | None:
    vectors = {
        name: values.ravel()
        for name, value in arrays.items()
        if (values := _numeric(value)) is not None and values.size == count == max(values.shape)
    }
    return vectors.get(wanted or v.find(vectors, "trigger") or "")


def _listed(
    arrays: v.Variables, wanted: str | None, recording: Recording, sfreq: float | None, first: int
) -> list[Cue]:
    """From a matrix with a row an event, or from a vector of onsets and one of labels."""
    name = wanted if getattr(arrays.get(wanted or ""), "ndim", 0) == 2 else v.find(arrays, "events")
    matrix = _numeric(arrays[name]) if name else None
    if name and matrix is not None and matrix.ndim == 2 and min(matrix.shape) > 1:
        matrix = matrix.T if matrix.shape[1] > max(4, matrix.shape[0]) else matrix
        is_mne = matrix.shape[1] == 3 and not matrix[:, 1].any()
        onsets, labels = matrix[:, 0], v.labels_in(matrix[:, 2 if is_mne else 1], name)
        in_seconds = name == "stims"  # OpenViBE's
    else:
        short = {
            key: value
            for key, value in arrays.items()
            if (values := _numeric(value)) is not None and 0 < values.size < recording.n_times
        }
        name = v.find(short, "onsets")
        y_name = wanted or v.find(arrays, "y") or v.find(arrays, "codes")
        if name is None or y_name is None or y_name not in arrays:
            return []
        onsets, labels = np.ravel(short[name]).astype(float), v.labels_in(arrays[y_name], y_name)
        in_seconds = False
        if len(onsets) != len(labels):
            raise InputError(f"has {len(onsets)} events in {name}, but {len(labels)} in {y_name}")
    fits = sfreq and onsets.max() * sfreq <= recording.n_times + 1
    if in_seconds or fits or ((onsets % 1).any() and name != "latency"):
        if not sfreq:
            raise InputError(f"{name} holds times, but not the rate: give it in Hz as data.sfreq")
        times = _numeric(arrays.get("sampleTime", 0))
        samples = (onsets - (0 if times is None else times.flat[0])) * sfreq
    else:
        samples = onsets - first
    bad = _numeric(v.value_of(arrays, "rejected"))
    rejected = bad.ravel() > 0 if bad is not None and bad.size == len(labels) else [0] * len(labels)
    events = zip(np.round(samples).tolist(), labels, rejected, strict=True)
    return [Cue(int(at), label, rejected=bool(out)) for at, label, out in events if np.isfinite(at)]

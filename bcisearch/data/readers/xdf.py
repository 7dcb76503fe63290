"""XDF, as LabRecorder writes it: one EEG stream, with cues from marker streams."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from bcisearch.data.messages import name_list
from bcisearch.data.readers import clocks
from bcisearch.data.readers.channel_roles import mark_channels
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.readers.timing import Clock
from bcisearch.data.readers.triggers import pulses
from bcisearch.data.readers.xdf_file import Stream, load_streams
from bcisearch.data.recording import Cue, Recording, slices_of
from bcisearch.eeg.channels import numbered_names
from bcisearch.errors import InputError, unknown
from bcisearch.spec.labels import label_text

_OTHER_TYPES = {"eog", "emg", "ecg", "aux", "misc", "stim", "trigger", "marker", "markers", "acc"}
_TIME_NAME = re.compile(r"(?i)time|stamp|onset|latency|duration|index")
_COUNT_NAME = re.compile(r"(?i)(trial|epoch|block|run|session)[ _]?(id|number|num|no|nr|count)?")
_LABEL_NAME = re.compile(r"(?i)value|label|class|code|cue")
_OTHER_CLOCK_SECONDS = 60  # markers that are nearer may only be early or late


class _Markers(NamedTuple):
    """A stream of events, and their labels."""

    stream: Stream
    labels: list[str]


def read(source: SourceFile) -> Recording:
    """The EEG stream, and the markers at their nearest samples."""
    data = source.data
    notes: list[str] = []
    streams = load_streams(source.path, notes)
    eeg = _eeg_stream(streams, data.stream)
    signal = eeg.values.T
    recording = Recording(
        n_channels=len(signal),
        n_times=signal.shape[1],
        cues=[],
        read=slices_of(signal),
        sfreq=eeg.rate,
        channels=eeg.channel_names,
        not_eeg={row for row, kind in enumerate(eeg.channel_kinds) if kind in _OTHER_TYPES},
        notes=notes,
    )
    trigger_rows = mark_channels(recording, signal, eeg.channel_names, judge_sites=True).named
    clock = clocks.apply_stamps(recording, eeg.stamps, data)

    names = eeg.channel_names or numbered_names(len(signal))
    event_streams = [stream for stream in streams if not stream.is_signal]
    all_markers = _markers(event_streams, data.markers, names)
    for markers in all_markers:
        _add_cues(recording, markers, clock, warn=not data.events)
    if not all_markers:
        for row in [names.index(data.markers)] if data.markers else trigger_rows:
            recording.cues += pulses(signal[row], data)
            recording.not_eeg.add(row)
    return recording


def _eeg_stream(streams: list[Stream], wanted: str | None) -> Stream:
    """The stream that `data.stream` names, or else the one that can be the EEG."""
    signals = [stream for stream in streams if stream.is_signal]
    if not signals:
        raise InputError("has no regularly sampled stream with samples in it")
    if wanted:
        found = [stream for stream in signals if stream.name == wanted]
        if not found:
            names = [stream.name for stream in signals]
            raise InputError(f"data.stream: {unknown('stream', wanted, names)}")
    else:
        found = [stream for stream in signals if stream.kind == "eeg"] or signals
    if len(found) > 1:
        among = name_list(stream.name for stream in found)
        raise InputError(f"several streams could be the EEG: {among}. Set data.stream")
    return found[0]


def _markers(streams: list[Stream], wanted: str | None, eeg_names: list[str]) -> list[_Markers]:
    """The markers that `data.markers` names, or else all. None if it names a trigger channel."""
    if wanted:
        return _named_markers(streams, wanted, eeg_names)
    found = [_read_markers(stream, _label_channel(stream)) for stream in streams]
    for first, second in itertools.combinations(found, 2):
        shared = set(first.labels) & set(second.labels) - {""}
        if shared and first.stream.name != second.stream.name:
            raise InputError(
                f"the streams {first.stream.name} and {second.stream.name} both send "
                f"{name_list(sorted(shared))}. Name the one with the cues in data.markers"
            )
    return found


def _named_markers(streams: list[Stream], wanted: str, eeg_names: list[str]) -> list[_Markers]:
    """The markers that are called `wanted`: as a stream, a channel, or `stream/channel`."""
    found = []
    known = []
    for stream in streams:
        channels = stream.channel_names or numbered_names(len(stream.values[0]))
        full_names = [f"{stream.name}/{channel}" for channel in channels]
        known += [stream.name, *full_names] if len(channels) > 1 else [stream.name]
        if wanted == stream.name:
            found.append(_read_markers(stream, _label_channel(stream)))
        elif wanted in full_names:
            found.append(_read_markers(stream, full_names.index(wanted)))
        elif wanted in channels and wanted not in eeg_names:
            found.append(_read_markers(stream, channels.index(wanted)))
    if not found and wanted not in eeg_names:
        raise InputError(f"data.markers: {unknown('stream or channel', wanted, known + eeg_names)}")
    return found


def _read_markers(stream: Stream, channel: int) -> _Markers:
    """A stream's events, labelled by one of its channels."""
    return _Markers(stream, [label_text(sample[channel]) for sample in stream.values])


def _label_channel(stream: Stream) -> int:
    """The channel with the labels: the first, unless that holds times, counts or nothing."""
    names = stream.channel_names or numbered_names(len(stream.values[0]))
    if len(names) == 1:
        return 0
    candidates = []
    for channel, name in enumerate(names):
        by_name = _TIME_NAME.search(name) or _COUNT_NAME.fullmatch(name)
        is_unused = all(label_text(sample[channel]) in ("", "0") for sample in stream.values)
        if not by_name and not is_unused and not _only_rises(stream, channel):
            candidates.append(channel)
    if not candidates or candidates[0] == 0:
        return 0
    named = [channel for channel in candidates if _LABEL_NAME.search(names[channel])]
    return (named or candidates)[0]


def _only_rises(stream: Stream, channel: int) -> bool:
    """Whether a channel holds a larger number with every event, as a time or a count does."""
    try:
        values = np.array([sample[channel] for sample in stream.values], dtype=float)
    except ValueError:
        return False
    return len(values) > 3 and bool((np.diff(values) > 0).all() or values.min() > 1e8)


def _add_cues(recording: Recording, markers: _Markers, clock: Clock, warn: bool) -> None:
    """Add a cue for each marker. Say so if they are all far outside the recording's time."""
    stamps = markers.stream.stamps
    for at, label in zip(clock.samples_at(stamps), markers.labels, strict=True):
        if label:
            recording.cues.append(Cue(at, label))
    distance = max(stamps.min() - clock.stamps.max(), clock.stamps.min() - stamps.max())
    if warn and distance > _OTHER_CLOCK_SECONDS:
        apart = f"{abs(stamps[0] - clock.stamps[0]):.2g}".replace("e+0", "e")
        recording.cue_fault = (
            f"the clocks of the stream {markers.stream.name} and of the EEG are {apart} s apart, "
            "so its markers cannot be placed. Save the cues in a table, with `onset` in seconds "
            "from the EEG's start and a `label`, and name that in data.events"
        )
        recording.notes.append(recording.cue_fault)

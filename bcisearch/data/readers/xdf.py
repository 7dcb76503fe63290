"""XDF, as LabRecorder writes it: one EEG stream, with cues from marker streams."""

import itertools
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bcisearch.data.limits import MAX_CHANNELS, check_bytes, check_count
from bcisearch.data.readers import clocks
from bcisearch.data.readers.source import Source
from bcisearch.data.readers.triggers import is_railed, not_signals, pulses
from bcisearch.data.recording import Cue, Recording, listed, slices_of
from bcisearch.eeg.channels import is_trigger
from bcisearch.errors import InputError, unknown
from bcisearch.spec.labels import label_text

Stream = dict[str, Any]
_SAMPLES_CHUNK = 3
_OTHER_TYPES = {"eog", "emg", "ecg", "aux", "misc", "stim", "trigger", "marker", "markers", "acc"}


def read(source: Source) -> Recording:
    """The EEG stream, and the markers at their nearest samples."""
    streams = [stream for stream in _load(source.path) if len(stream["time_stamps"])]
    eeg = _eeg_stream(streams, source.data.stream)
    signal = eeg["time_series"].T
    recording = Recording(
        n_channels=len(signal),
        n_times=signal.shape[1],
        cues=[],
        read=slices_of(signal),
        sfreq=float(_field(eeg["info"], "nominal_srate")),
    )
    for row in not_signals(signal):
        if is_railed(signal[row]):
            recording.mark_railed(row)
        else:
            recording.not_eeg.add(row)
    clocks.apply_stamps(recording, eeg["time_stamps"], source.data)
    _describe_channels(recording, eeg)
    others = [stream for stream in streams if stream is not eeg]
    markers = _marker_streams(others, source.data.markers, recording.channels or [])
    if markers and recording.clock:
        for stream in markers:
            samples = recording.clock.samples_at(stream["time_stamps"])
            recording.cues += [Cue(*c) for c in zip(samples, _labels(stream), strict=True) if c[1]]
    else:
        for i, name in enumerate(recording.channels or ()):
            if name == source.data.markers or (not source.data.markers and is_trigger(name)):
                recording.cues += pulses(signal[i], source.data)
                recording.not_eeg.add(i)
    return recording


class _Errors(logging.Handler):
    """pyxdf logs damage and reads on; its other messages are noise to a user."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _load(path: Path) -> list[Stream]:
    _check_chunks(path)
    for header in pyxdf.resolve_streams(path):
        check_count("channels", header["channel_count"], MAX_CHANNELS)
    logger, errors = logging.getLogger("pyxdf"), _Errors()
    logger.addHandler(errors)
    try:
        # pyxdf's own smoothing would spread a gap of up to a second over the whole recording.
        streams: list[Stream] = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    finally:
        logger.removeHandler(errors)
    if errors.messages:
        raise InputError(f"is damaged: {errors.messages[0]}")
    return streams


def _check_chunks(path: Path) -> None:
    size = path.stat().st_size
    check_bytes("its streams", size)
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError("is not an XDF file")

        def number() -> int:
            width = file.read(1)
            if width not in (b"\1", b"\4", b"\x08"):
                raise InputError(f"is truncated or damaged at byte {file.tell():,}")
            return int.from_bytes(file.read(width[0]), "little")

        while file.tell() < size:
            length = number()
            end = file.tell() + length
            if end > size or length < 2:
                raise InputError(f"is truncated: it describes {end:,} bytes and has {size:,}")
            tag = int.from_bytes(file.read(6)[:2], "little")
            if tag == _SAMPLES_CHUNK and (count := number()) > length:
                raise InputError(f"is damaged: {length:,} bytes claim to hold {count:,} samples")
            file.seek(end)


def _field(element: Any, *names: str) -> Any:
    """The first child at a path in pyxdf's rendering of XML; "" where there is none."""
    for name in names:
        element = ((element or {}).get(name) or [None])[0]
    return element or ""


def _name(stream: Stream) -> str:
    return str(_field(stream["info"], "name"))


def _is_signal(stream: Stream) -> bool:
    regular = float(_field(stream["info"], "nominal_srate") or 0) > 0
    return regular and isinstance(stream["time_series"], np.ndarray)


def _eeg_stream(streams: list[Stream], wanted: str | None) -> Stream:
    signals = [stream for stream in streams if _is_signal(stream)]
    if not signals:
        raise InputError("has no regularly sampled stream with samples in it")
    if wanted:
        found = [stream for stream in signals if _name(stream) == wanted]
        if not found:
            raise InputError(f"data.stream: {unknown('stream', wanted, map(_name, signals))}")
    else:
        found = [s for s in signals if _field(s["info"], "type").lower() == "eeg"] or signals
    if len(found) > 1:
        raise InputError(
            f"several streams could be the EEG: {listed(map(_name, found))}. Set data.stream"
        )
    return found[0]


def _describe_channels(recording: Recording, eeg: Stream) -> None:
    channels = (_field(eeg["info"], "desc", "channels") or {}).get("channel", [])
    if len(channels) != recording.n_channels:
        return
    names = [_field(channel, "label") or _field(channel, "name") for channel in channels]
    if any(names):
        recording.channels = [name or f"ch{i + 1}" for i, name in enumerate(names)]
    kinds = [_field(channel, "type").lower() for channel in channels]
    recording.not_eeg |= {i for i, kind in enumerate(kinds) if kind in _OTHER_TYPES}


def _labels(stream: Stream) -> list[str]:
    return [label_text(values[0]) for values in stream["time_series"]]


def _marker_streams(others: list[Stream], wanted: str | None, channels: list[str]) -> list[Stream]:
    markers = [stream for stream in others if not _is_signal(stream)]
    if wanted:
        found = [stream for stream in markers if _name(stream) == wanted]
        if not found and wanted not in channels:
            names = [*map(_name, markers), *channels]
            raise InputError(f"data.markers: {unknown('stream or channel', wanted, names)}")
        return found
    for a, b in itertools.combinations(markers, 2):
        if _name(a) != _name(b) and (shared := set(_labels(a)) & set(_labels(b)) - {""}):
            raise InputError(
                f"the streams {_name(a)} and {_name(b)} both send {listed(sorted(shared))}. "
                "Name the one with the cues in data.markers"
            )
    return markers

"""The other EEG formats that MNE reads."""

import importlib.util
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from bcisearch.data.limits import MAX_CHANNELS, check_bytes, check_count
from bcisearch.data.readers import bci2000
from bcisearch.data.readers.formats import head_of, suffix_of
from bcisearch.data.readers.mne_objects import from_epochs, from_raw
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError


class _Format(NamedTuple):
    """How MNE reads a format."""

    reader: str
    """The name of its function, after `read_raw_`."""
    package: str | None = None
    """What it needs beyond MNE."""
    options: Mapping[str, Any] = {}


_FORMATS = {
    ".cnt": _Format("ant", "antio"),
    ".cdt": _Format("curry", "curryreader"),
    ".dat": _Format("curry", "curryreader"),
    ".mff": _Format("egi", "mffpy"),
    ".raw": _Format("egi"),
    ".egi": _Format("egi"),
    ".eeg": _Format("nihon"),
    ".nxe": _Format("eximia"),
    # MNE fails on a part that starts within one of NEDF's blocks of five samples.
    ".nedf": _Format("nedf", "defusedxml", {"preload": True}),
    ".lay": _Format("persyst"),
    ".data": _Format("nicolet", options={"ch_type": "eeg"}),
    ".mefd": _Format("mef", "pymef"),
    ".ns2": _Format("nsx"),
    ".ns3": _Format("nsx"),
    ".ds": _Format("ctf"),
    ".sqd": _Format("kit"),
    ".con": _Format("kit"),
}
# Neuroscan's header, in bytes.
_N_CHANNELS_AT = 370
_EVENTS_AT = 886
_HEADER = 900
_PER_CHANNEL = 75


def read(source: SourceFile) -> Recording:
    """A recording in a maker's own format."""
    path, suffix = source.path, suffix_of(source.path)
    check_bytes("its samples", path.stat().st_size)
    head = head_of(path) if path.is_file() else b""
    if suffix == ".cnt" and not head.startswith((b"RIFF", b"RF64")):
        return from_raw(_neuroscan(path), source.data)
    if suffix == ".dat" and b"HeaderLen" in head:
        return bci2000.read(source)
    reader, package, options = _FORMATS[suffix]
    if package and importlib.util.find_spec(package) is None:
        raise InputError(f"MNE needs the package {package} to read it: pip install {package}")
    if reader == "ant":
        _check_riff(head, path.stat().st_size)
    raw = getattr(mne.io, f"read_raw_{reader}")(path, verbose="error", **options)
    if hasattr(raw, "events"):
        return from_epochs(raw)
    if reader == "egi" and len(raw.annotations) and not source.data.markers:
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        raw.drop_channels([name for name, kind in kinds if kind == "stim"])  # the same events again
    recording = from_raw(raw, source.data)
    if reader == "ant":
        recording.cues = [cue._replace(aliases=_ant_parts(cue.label)) for cue in recording.cues]
    return recording


def _ant_parts(label: str) -> tuple[str, ...]:
    """The code and the comment of a label such as `1000/left`."""
    return tuple(label.split("/", 1)) if "/" in label else ()


def _check_riff(head: bytes, size: int) -> None:
    """Refuse an ANT file that is shorter than its first bytes say."""
    (claimed,) = struct.unpack_from("<I" if head.startswith(b"RIFF") else "<Q", head, 4)
    if claimed > size:
        raise InputError(f"is truncated: it describes {claimed:,} bytes and has {size:,}")


def _neuroscan(path: Path) -> Any:
    """MNE's Raw for a Neuroscan file of 16 or 32 bits."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if len(header) < _HEADER:
        raise InputError("is truncated, or is neither a Neuroscan nor an ANT file")
    (n_channels,) = struct.unpack_from("<H", header, _N_CHANNELS_AT)
    (end,) = struct.unpack_from("<i", header, _EVENTS_AT)
    check_count("channels", n_channels, MAX_CHANNELS)
    if end > size:
        raise InputError(f"is truncated: its events should start at byte {end:,} of {size:,}")
    try:
        return mne.io.read_raw_cnt(path, verbose="error")
    except RuntimeError:  # the header often lacks the number of samples, which gives their width
        start = _HEADER + _PER_CHANNEL * n_channels
        n_words = min(max(end - start, 0) // 2, 4000 * n_channels)
        words = np.fromfile(path, "<i2", n_words, offset=start)
        width = "int32" if _is_32_bit(words, n_channels) else "int16"
        return mne.io.read_raw_cnt(
            path, data_format=width, recompute_n_samples=True, verbose="error"
        )


def _is_32_bit(words: Any, n_channels: int) -> bool:
    """Whether every second 16-bit word is a high one, which barely moves from sample to sample."""
    frame_words = 2 * n_channels
    n_frames = len(words) // frame_words
    frames = words[: n_frames * frame_words].reshape(-1, frame_words).astype(float)
    moves = np.abs(np.diff(frames, axis=0)).mean(axis=0)
    return bool(np.median(moves[1::2]) < np.median(moves[::2]) / 20)

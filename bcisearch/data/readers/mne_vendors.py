"""The other EEG formats that MNE reads."""

import importlib.util
import re
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from bcisearch.data.limits import MAX_CHANNELS, check_bytes, check_count
from bcisearch.data.readers.formats import head_of, suffix_of
from bcisearch.data.readers.mne_objects import from_epochs, from_raw
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.readers.triggers import pulses
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError, unknown

# By ending: MNE's reader after `read_raw_`, its arguments, and the package that it needs.
_FORMATS: dict[str, tuple[str, dict[str, Any], str | None]] = {
    ".cnt": ("ant", {}, "antio"),
    ".cdt": ("curry", {}, "curryreader"),
    ".dat": ("curry", {}, "curryreader"),
    ".mff": ("egi", {}, "mffpy"),
    ".raw": ("egi", {}, None),
    ".egi": ("egi", {}, None),
    ".eeg": ("nihon", {}, None),
    ".nxe": ("eximia", {}, None),
    # MNE fails on a part that starts within one of NEDF's blocks of five samples.
    ".nedf": ("nedf", {"preload": True}, "defusedxml"),
    ".lay": ("persyst", {}, None),
    ".data": ("nicolet", {"ch_type": "eeg"}, None),
    ".mefd": ("mef", {}, "pymef"),
    ".ns2": ("nsx", {}, None),
    ".ns3": ("nsx", {}, None),
    ".ds": ("ctf", {}, None),
    ".sqd": ("kit", {}, None),
    ".con": ("kit", {}, None),
}
# Neuroscan's header
_N_CHANNELS_AT, _EVENTS_AT, _HEADER, _PER_CHANNEL = 370, 886, 900, 75


def read(source: SourceFile) -> Recording:
    """A recording in a maker's own format."""
    path, suffix = source.path, suffix_of(source.path)
    check_bytes("its samples", path.stat().st_size)
    head = head_of(path) if path.is_file() else b""
    if suffix == ".cnt" and not head.startswith((b"RIFF", b"RF64")):
        return from_raw(_neuroscan(path), source.data)
    if suffix == ".dat" and b"HeaderLen" in head:
        return _bci2000(source)
    name, options, package = _FORMATS[suffix]
    if package and importlib.util.find_spec(package) is None:
        raise InputError(f"MNE needs the package {package} to read it: pip install {package}")
    if name == "ant":
        _check_riff(head, path.stat().st_size)
    raw = getattr(mne.io, f"read_raw_{name}")(path, verbose="error", **options)
    if hasattr(raw, "events"):
        return from_epochs(raw)
    if name == "egi" and len(raw.annotations) and not source.data.markers:
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        raw.drop_channels([name for name, kind in kinds if kind == "stim"])  # the same events again
    recording = from_raw(raw, source.data)
    if name == "ant":  # `1000/left` is the code 1000 with a comment
        parts = [
            tuple(cue.label.split("/", 1)) if "/" in cue.label else () for cue in recording.cues
        ]
        recording.cues = [c._replace(aliases=p) for c, p in zip(recording.cues, parts, strict=True)]
    return recording


def _check_riff(head: bytes, size: int) -> None:
    (claimed,) = struct.unpack_from("<I" if head.startswith(b"RIFF") else "<Q", head, 4)
    if claimed > size:
        raise InputError(f"is truncated: it describes {claimed:,} bytes and has {size:,}")


def _neuroscan(path: Path) -> Any:
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if len(header) < _HEADER:
        raise InputError("is truncated, or is neither a Neuroscan nor an ANT file")
    (count,) = struct.unpack_from("<H", header, _N_CHANNELS_AT)
    (end,) = struct.unpack_from("<i", header, _EVENTS_AT)
    check_count("channels", count, MAX_CHANNELS)
    if end > (size := path.stat().st_size):
        raise InputError(f"is truncated: its events should start at byte {end:,} of {size:,}")
    try:
        return mne.io.read_raw_cnt(path, verbose="error")
    except RuntimeError:  # the header often lacks the number of samples, which gives their width
        start = _HEADER + _PER_CHANNEL * count
        words = np.fromfile(path, "<i2", min(max(end - start, 0) // 2, 4000 * count), offset=start)
        width = "int32" if _is_32_bit(words, count) else "int16"
        return mne.io.read_raw_cnt(
            path, data_format=width, recompute_n_samples=True, verbose="error"
        )


def _is_32_bit(words: Any, count: int) -> bool:
    """Then every second 16-bit word is a high one, which barely moves from sample to sample."""
    frames = words[: len(words) // (2 * count) * 2 * count].reshape(-1, 2 * count).astype(float)
    moves = np.abs(np.diff(frames, axis=0)).mean(axis=0)
    return bool(np.median(moves[1::2]) < np.median(moves[::2]) / 20)


def _bci2000(source: SourceFile) -> Recording:
    """MNE gives the samples and `StimulusCode`. The names and the other states are added here."""
    path, wanted = source.path, source.data.markers
    sizes = dict(re.findall(r"(\w+)= *(\w+)", head_of(path).split(b"\n")[0].decode("latin-1")))
    start, count, width = (int(sizes[key]) for key in ("HeaderLen", "SourceCh", "StatevectorLen"))
    check_count("channels", count, MAX_CHANNELS)
    raw = mne.io.read_raw_bci2k(path, preload=True, verbose="error")
    recording = from_raw(raw.pick("eeg"), source.without_markers().data)
    with path.open("rb") as file:
        header = file.read(start).decode("latin-1")
    given = re.search(r" ChannelNames= *(\d+) +(.*)", header)
    names = given[2].split()[: int(given[1])] if given else []
    recording.channels = list(map(unquote, names)) if len(names) == count else None
    states = {
        name: (int(bits), 8 * int(byte) + int(bit))
        for name, bits, byte, bit in re.findall(r"(?m)^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", header)
    }
    if wanted and wanted not in states:
        raise InputError(f"data.markers: {unknown('state', wanted, states)}")
    frame = count * (2 if sizes.get("DataFormat", "int16") == "int16" else 4) + width
    vectors = np.memmap(path, np.uint8, "r", start, (recording.n_times, frame))[:, -width:]
    recording.cues = []
    for name in [wanted] if wanted else ["StimulusCode", "TargetCode"]:
        if name in states and not recording.cues:
            bits, first = states[name]
            own = np.unpackbits(vectors, axis=1, bitorder="little")[:, first : first + bits]
            recording.cues = pulses(own @ (1 << np.arange(bits)), source.data)
    return recording

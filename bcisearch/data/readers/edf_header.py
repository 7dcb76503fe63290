"""Checks on EDF, BDF and GDF headers. MNE would read a short or shifted file without an error."""

import re
import statistics
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.messages import name_list
from bcisearch.eeg.channels import is_eeg, place
from bcisearch.errors import InputError

_ANNOTATIONS = "DF Annotations"
_SAMPLE_COUNTS_AT = 216  # bytes a channel, of the fields before that one
# By GDF's code for a data type.
_GDF_SAMPLE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


@dataclass(frozen=True)
class _EdfHeader:
    """The fields of an EDF or BDF header that the checks need."""

    n_bytes: int
    n_records: int
    """-1 where a recorder was not stopped cleanly."""
    record_seconds: bytes
    may_have_gaps: bool
    names: list[str]
    n_samples: list[int]
    """Each channel's samples in a record."""


def check_edf(path: Path, is_bdf: bool, notes: list[str]) -> dict[str, float]:
    """Check a file's size and continuity. Gives the rates unlike the EEG's, as multiples of it."""
    size = path.stat().st_size
    header = _read_edf_header(path, is_bdf)
    sample_bytes = 3 if is_bdf else 2
    record_bytes = sample_bytes * sum(header.n_samples)
    n_records = header.n_records
    if n_records == -1:
        n_records = (size - header.n_bytes) // record_bytes
    end = header.n_bytes + n_records * record_bytes

    # In EDF+, the first channel of annotations begins each record with that record's time.
    annotation_rows = [i for i, name in enumerate(header.names) if name.endswith(_ANNOTATIONS)]
    time_offsets = range(0)
    if annotation_rows:
        first = header.n_bytes + sample_bytes * sum(header.n_samples[: annotation_rows[0]])
        time_offsets = range(first, end, record_bytes)
    _check_size(path, size, end, time_offsets)
    if size > end:
        notes.append(f"has {size - end:,} bytes after the last record that its header counts")
    if header.may_have_gaps:
        seconds = float(header.record_seconds)
        _check_continuous(path, time_offsets, seconds, tolerance=seconds / max(header.n_samples))
    return _other_rates(header)


def _read_edf_header(path: Path, is_bdf: bool) -> _EdfHeader:
    """The header: 256 fixed bytes, and then each further field for all channels in turn."""
    with path.open("rb") as file:
        fixed = file.read(256)
        try:
            n_bytes = _whole_number(fixed[184:192])
            n_records = _whole_number(fixed[236:244])
            n_channels = _whole_number(fixed[252:256])
        except ValueError:
            raise InputError("is truncated, or has no EDF or BDF header") from None
        check_count("channels", n_channels, MAX_CHANNELS)
        if (fixed[0] == 255) != is_bdf:
            raise InputError("the ending does not fit the header: one says EDF, the other BDF")
        fields = file.read(256 * max(n_channels, 0))
    if n_channels < 1 or path.stat().st_size < n_bytes or n_bytes != 256 * (n_channels + 1):
        raise InputError(f"is truncated or damaged: its header of {n_bytes:,} bytes is not whole")
    names, n_samples = [], []
    for i in range(n_channels):
        names.append(fields[16 * i : 16 * (i + 1)].strip().decode("latin-1"))
        at = _SAMPLE_COUNTS_AT * n_channels + 8 * i
        n_samples.append(_whole_number(fields[at : at + 8]))
    may_have_gaps = fixed[192:197] in (b"EDF+D", b"BDF+D")
    return _EdfHeader(n_bytes, n_records, fixed[244:252], may_have_gaps, names, n_samples)


def _whole_number(field: bytes) -> int:
    """The number in a header's field, which some writers pad with zero bytes."""
    return int(field.strip(b"\0 "))


def _other_rates(header: _EdfHeader) -> dict[str, float]:
    """For each channel whose rate is not the EEG's, the ratio of the two."""
    all_counts = zip(header.names, header.n_samples, strict=True)
    counts = {name: count for name, count in all_counts if _ANNOTATIONS not in name}
    eeg = [name for name in counts if place(name)] or [name for name in counts if is_eeg(name)]
    if not eeg:
        raise InputError(f"has no EEG channels among {name_list(header.names)}")
    usual = statistics.mode(counts[name] for name in eeg)
    return {name: count / usual for name, count in counts.items() if count != usual}


def _check_size(path: Path, size: int, expected: int, time_offsets: range) -> None:
    """Refuse a file that is short, or that grew because it was copied as text.

    `time_offsets` are where each record of an EDF+ file gives its time.
    """
    if size == expected:
        return
    numbers = f"its header describes {expected:,} bytes and the file has {size:,}"
    with path.open("rb") as file:
        content = file.read(2**24)
        file.seek(time_offsets[-1] if time_offsets else 0)
        last_time = file.read(40)
    n_crlf, n_line_feeds = content.count(b"\r\n"), content.count(b"\n")
    if size > expected and n_crlf == n_line_feeds > 0:
        raise InputError(
            f"its line ends were converted, as by git or FTP in text mode: {numbers}. "
            "Copy it again as a binary file"
        )
    if size < expected:
        cause = "is truncated"
        if expected - size < size / 1000 and not n_crlf:
            cause += ", or its line ends were converted"
        raise InputError(f"{cause}: {numbers}. Copy it again as a binary file")
    is_shifted = bool(time_offsets) and not re.match(rb"[-+][\d.]+\x14", last_time)
    was_saved_as_utf8 = content.count("\ufffd".encode()) > len(content) / 1000
    if is_shifted or was_saved_as_utf8:
        raise InputError(f"is damaged, or its line ends were converted: {numbers}")


def _check_continuous(path: Path, time_offsets: range, seconds: float, tolerance: float) -> None:
    """Refuse a file whose records, of so many seconds each, do not follow each other at once."""
    starts = []
    with path.open("rb") as file:
        for offset in time_offsets:
            file.seek(offset)
            starts.append(float(re.split(rb"[\x14\x15]", file.read(40))[0]))
    if (np.abs(np.diff(starts) - seconds) > tolerance).any():
        raise InputError(
            "is discontinuous (EDF+D with gaps), so its events cannot be placed. "
            "Export each continuous part as a file of its own"
        )


def check_gdf(path: Path) -> None:
    """Check that a GDF 1 or 2 file holds all the samples and events that it claims."""
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(256)
        if len(fixed) < 256 or not fixed.startswith(b"GDF"):
            raise InputError("is truncated, or has no GDF header")
        version = float(fixed[4:8])
        (n_records,) = struct.unpack_from("<q", fixed, 236)
        if version < 1.9:
            (n_channels,) = struct.unpack_from("<I", fixed, 252)
            (expected,) = struct.unpack_from("<q", fixed, 184)
        else:
            (n_channels,) = struct.unpack_from("<H", fixed, 252)
            (n_header_blocks,) = struct.unpack_from("<H", fixed, 184)
            expected = 256 * n_header_blocks
        check_count("channels", n_channels, MAX_CHANNELS)
        # `expected` grows by the samples and then by the events, for as long as the file lasts.
        if size >= expected:
            file.seek(256 + _SAMPLE_COUNTS_AT * n_channels)
            fields = np.frombuffer(file.read(8 * n_channels), "<u4")
            n_samples, kinds = fields.reshape(2, -1).tolist()
            for count, kind in zip(n_samples, kinds, strict=True):
                expected += n_records * count * _GDF_SAMPLE_BYTES.get(kind, 0)
        if size > expected:
            file.seek(expected)
            table = file.read(8)
            n_events = int.from_bytes(table[4:] if version < 1.94 else table[1:4], "little")
            has_channels_and_lengths = table[0] == 3
            expected += 8 + n_events * (12 if has_channels_and_lengths else 6)
    if size < expected:
        raise InputError(
            f"is truncated: its header describes {expected:,} bytes and the file has {size:,}"
        )

"""Checks on EDF, BDF and GDF headers. MNE would read a short or shifted file without an error."""

import re
import statistics
import struct
from pathlib import Path

import numpy as np

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.messages import name_list
from bcisearch.eeg.channels import is_eeg, place
from bcisearch.errors import InputError

_GDF_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


def check_edf(path: Path, width: int, notes: list[str]) -> dict[str, float]:
    """Check a file of `width` bytes a sample. Gives the rates unlike the EEG's, relative to it."""
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(256)
        try:
            header, records, count = (
                int(fixed[a:b].strip(b"\0 ")) for a, b in ((184, 192), (236, 244), (252, 256))
            )
        except ValueError:
            raise InputError("is truncated, or has no EDF or BDF header") from None
        check_count("channels", count, MAX_CHANNELS)
        if (fixed[0] == 255) != (width == 3):
            raise InputError("the ending does not fit the header: one says EDF, the other BDF")
        fields = file.read(256 * max(count, 0))
    if count < 1 or size < header or header != 256 * (count + 1):
        raise InputError(f"is truncated or damaged: its header of {header:,} bytes is not whole")
    names = [fields[16 * i : 16 * i + 16].strip().decode("latin-1") for i in range(count)]
    samples = [int(fields[216 * count + 8 * i :][:8].strip(b"\0 ")) for i in range(count)]
    record = width * sum(samples)
    if records == -1:  # a recorder that was not stopped cleanly leaves the count open
        records = (size - header) // record
    end = header + records * record
    row = next((i for i, name in enumerate(names) if name.endswith("DF Annotations")), None)
    stamps = range(0) if row is None else range(header + width * sum(samples[:row]), end, record)
    _check_size(path, size, end, stamps)
    if size > end:
        notes.append(f"has {size - end:,} bytes after the last record that its header counts")
    if fixed[192:197] in (b"EDF+D", b"BDF+D"):
        seconds = float(fixed[244:252])
        _check_continuous(path, stamps, seconds, seconds / max(samples))
    counts = {n: k for n, k in zip(names, samples, strict=True) if "DF Annotations" not in n}
    eeg = [k for n, k in counts.items() if place(n)] or [k for n, k in counts.items() if is_eeg(n)]
    if not eeg:
        raise InputError(f"has no EEG channels among {name_list(names)}")
    usual = statistics.mode(eeg)
    return {name: k / usual for name, k in counts.items() if k != usual}


def _check_size(path: Path, size: int, expected: int, stamps: range) -> None:
    """`stamps` are where each record of an EDF+ file gives its time."""
    if size == expected:
        return
    numbers = f"its header describes {expected:,} bytes and the file has {size:,}"
    with path.open("rb") as file:
        content = file.read(2**24)
        file.seek(stamps[-1] if stamps else 0)
        is_shifted = bool(stamps) and not re.match(rb"[-+][\d.]+\x14", file.read(40))
    pairs, feeds = content.count(b"\r\n"), content.count(b"\n")
    if size > expected and pairs == feeds > 0:
        raise InputError(
            f"its line ends were converted, as by git or FTP in text mode: {numbers}. "
            "Copy it again as a binary file"
        )
    if size < expected:
        cause = "is truncated"
        if expected - size < size / 1000 and not pairs:
            cause += ", or its line ends were converted"
        raise InputError(f"{cause}: {numbers}. Copy it again as a binary file")
    if is_shifted or content.count(b"\xef\xbf\xbd") > len(content) / 1000:  # saved as UTF-8 text
        raise InputError(f"is damaged, or its line ends were converted: {numbers}")


def _check_continuous(path: Path, offsets: range, seconds: float, tolerance: float) -> None:
    starts = []
    with path.open("rb") as file:
        for offset in offsets:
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
        (records,) = struct.unpack_from("<q", fixed, 236)
        (count,) = struct.unpack_from("<I" if version < 1.9 else "<H", fixed, 252)
        (header,) = struct.unpack_from("<q" if version < 1.9 else "<H", fixed, 184)
        header *= 1 if version < 1.9 else 256
        check_count("channels", count, MAX_CHANNELS)
        expected = header
        if size >= header:
            file.seek(256 + 216 * count)
            samples, kinds = np.frombuffer(file.read(8 * count), "<u4").reshape(2, -1).tolist()
            widths = [_GDF_WIDTHS.get(kind, 0) for kind in kinds]
            expected += records * sum(n * w for n, w in zip(samples, widths, strict=True))
        if size > expected:
            file.seek(expected)
            table = file.read(8)
            events = int.from_bytes(table[4:] if version < 1.94 else table[1:4], "little")
            expected += 8 + events * (12 if table[0] == 3 else 6)
    if size < expected:
        raise InputError(
            f"is truncated: its header describes {expected:,} bytes and the file has {size:,}"
        )

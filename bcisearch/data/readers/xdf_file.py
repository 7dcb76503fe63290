"""The streams of an XDF file, once its chunks have been checked."""

import io
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf
from numpy.typing import NDArray

from bcisearch.data.limits import MAX_CHANNELS, check_bytes, check_count
from bcisearch.errors import InputError

_SAMPLES_CHUNK, _FOOTER_CHUNK = 3, 6
_SLOWEST_STEP = 0.2  # seconds; a trigger that is sampled regularly is faster


@dataclass(frozen=True, eq=False)
class Stream:
    """One stream that has samples."""

    name: str
    kind: str
    """Its type in lower case, such as `eeg` or `markers`."""
    rate: float
    """The nominal rate; 0 for a stream of events."""
    channel_names: list[str] | None
    channel_kinds: list[str]
    """Empty if the header does not describe each channel."""
    stamps: NDArray[np.float64]
    """Each sample's time in seconds, on the recorder's clock."""
    values: Any
    """(samples, channels): an array of numbers, or lists of text."""

    @property
    def is_signal(self) -> bool:
        """Whether it holds numbers at a regular rate."""
        if not self.rate > 0 or not isinstance(self.values, np.ndarray):
            return False
        # Scripts often declare a rate for their markers, and still send one only now and then.
        if self.kind.startswith(("marker", "event")) and len(self.stamps) > 1:
            return bool(np.diff(self.stamps).mean() < _SLOWEST_STEP)
        return True


def load_streams(path: Path, notes: list[str]) -> list[Stream]:
    """The streams that have samples. A file whose footers are cut is read with a warning."""
    size = path.stat().st_size
    check_bytes("its streams", size)
    with path.open("rb") as file:
        sound_size = _sound_size(file, size)
        file.seek(0)
        sound_part = file.read(sound_size) if sound_size < size else None
    if sound_part is not None:
        notes.append(
            f"is truncated within a footer, as when the recorder dies while closing. Its last "
            f"{size - sound_size:,} bytes are left out; they hold no samples"
        )

    def opened() -> Path | io.BytesIO:
        return path if sound_part is None else io.BytesIO(sound_part)

    for header in pyxdf.resolve_streams(opened()):
        check_count("channels", header["channel_count"], MAX_CHANNELS)
    logger, errors = logging.getLogger("pyxdf"), _ErrorLog()
    logger.addHandler(errors)
    try:
        # pyxdf's own smoothing would spread a gap of up to a second over the whole recording.
        streams, _ = pyxdf.load_xdf(opened(), dejitter_timestamps=False)
    finally:
        logger.removeHandler(errors)
    if errors.messages:
        raise InputError(f"is damaged: {errors.messages[0]}")
    return [_stream(stream) for stream in streams if len(stream["time_stamps"])]


class _ErrorLog(logging.Handler):
    """Collects pyxdf's errors, which it logs before reading on. Its other messages are noise."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _sound_size(file: BinaryIO, size: int) -> int:
    """The bytes up to the end of the last whole chunk. Raises InputError if samples are cut."""
    if file.read(4) != b"XDF:":
        raise InputError("is not an XDF file")
    is_closing = False
    while file.tell() < size:
        start = file.tell()
        length = _read_count(file)
        end = file.tell() + length
        tag = int.from_bytes(file.read(2), "little")
        is_closing = is_closing or tag == _FOOTER_CHUNK
        if end > size or length < 2:
            if is_closing and tag != _SAMPLES_CHUNK and size - start < 2**20:
                return start
            raise InputError(f"is truncated: it describes {end:,} bytes and has {size:,}")
        if tag == _SAMPLES_CHUNK:
            file.read(4)  # the stream's id
            count = _read_count(file)
            if count > length:
                raise InputError(f"is damaged: {length:,} bytes claim to hold {count:,} samples")
        file.seek(end)
    return size


def _read_count(file: BinaryIO) -> int:
    """An XDF integer: one byte that gives its width, and then its bytes."""
    width = file.read(1)
    if width not in (b"\1", b"\4", b"\x08"):
        raise InputError(f"is truncated or damaged at byte {file.tell():,}")
    return int.from_bytes(file.read(width[0]), "little")


def _stream(stream: dict[str, Any]) -> Stream:
    """One of pyxdf's streams, with the facts taken from its header."""
    info, values = stream["info"], stream["time_series"]
    channels = (_field(info, "desc", "channels") or {}).get("channel", [])
    if len(channels) != len(values[0]):
        channels = []
    given = [_field(channel, "label") or _field(channel, "name") for channel in channels]
    names = [name or f"ch{number}" for number, name in enumerate(given, 1)]
    return Stream(
        name=str(_field(info, "name")),
        kind=_field(info, "type").lower(),
        rate=float(_field(info, "nominal_srate") or 0),
        channel_names=names if any(given) else None,
        channel_kinds=[_field(channel, "type").lower() for channel in channels],
        stamps=stream["time_stamps"],
        values=values,
    )


def _field(element: Any, *names: str) -> Any:
    """The first child at a path in pyxdf's rendering of XML; "" where there is none."""
    for name in names:
        children = (element or {}).get(name)
        element = children[0] if children else None
    return element or ""

"""Epochs that are set aside on disk, since memory could not hold a large sweep's."""

import shutil
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from bcisearch.eeg.epochs import EpochSet

_SHARE_OF_DISK = 1 / 3  # of its free space: Ray and the sweep's folder may need the rest
_SMALLEST_MAPPED = 2**23  # bytes


@dataclass(frozen=True)
class _Entry:
    """One subject's epochs without their signals, and where those lie in the file."""

    labels: EpochSet
    offset: int
    shape: tuple[int, ...]


class EpochFile:
    """A temporary file of signals. It has no name, and so goes with the process, however it ends.

    One thread may add to it while no other uses it. Any number may read at once.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._entries: dict[str, _Entry] = {}
        self._size = 0
        self._room = 0.0
        self._is_closed = False

    def add(self, key: str, epochs: EpochSet) -> None:
        """Keep the epochs, if there is room for them."""
        signals = epochs.X
        # In another order in memory, they would come back with sums that round differently.
        is_plain = signals.flags.c_contiguous and signals.dtype == np.float64
        if key in self._entries or self._is_closed or not is_plain:
            return
        try:
            file = self._opened()
            if self._size + signals.nbytes > self._room:
                return
            file.seek(self._size)
            file.write(signals.data)
            file.flush()
        except OSError:
            self.close()  # the disk is full, and others need it more
            return
        self._entries[key] = _Entry(epochs.without_signals(), self._size, signals.shape)
        self._size += signals.nbytes

    def get(self, key: str) -> EpochSet | None:
        """The epochs, or None if they were not kept."""
        entry = self._entries.get(key)
        if entry is None or self._file is None:
            return None
        # In mode "c", a change to the array never reaches the file.
        signals = np.memmap(self._file, np.float64, "c", entry.offset, entry.shape)
        # A mapping holds a file descriptor, of which many small subjects would need too many.
        is_small = signals.nbytes < _SMALLEST_MAPPED
        return replace(entry.labels, X=np.array(signals) if is_small else np.asarray(signals))

    def close(self) -> None:
        """Forget all epochs, give their space back, and take no more."""
        self._entries.clear()
        self._is_closed = True
        file, self._file = self._file, None
        if file is not None:
            _close(file)

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            self._room = _SHARE_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, _close, self._file)
        return self._file


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # a write that found the disk full is tried again here
        file.close()

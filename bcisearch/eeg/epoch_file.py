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

    def add(self, key: str, epochs: EpochSet) -> None:
        """Keep the epochs, if there is room for them."""
        if key in self._entries:
            return
        signals = np.ascontiguousarray(epochs.X, dtype=np.float64)
        with suppress(OSError):
            file = self._opened()
            if self._size + signals.nbytes > self._room:
                return
            file.seek(self._size)
            file.write(signals.data)
            file.flush()
            self._entries[key] = _Entry(epochs.without_signals(), self._size, signals.shape)
            self._size += signals.nbytes

    def get(self, key: str) -> EpochSet | None:
        """The epochs, or None if they were not kept. Their signals are read as they are used."""
        entry = self._entries.get(key)
        if entry is None or self._file is None:
            return None
        # In mode "c", a change to the array never reaches the file.
        signals = np.memmap(self._file, np.float64, "c", entry.offset, entry.shape)
        return replace(entry.labels, X=np.asarray(signals))

    def close(self) -> None:
        """Forget all epochs, and give their space back."""
        self._entries.clear()
        self._size = 0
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

"""The driver's subjects: each is read once, in the background, and kept while tasks need it."""

import pickle
import tempfile
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO

from bcisearch.eeg.epochs import EpochSet

MEMORY_BYTES = 2**28


class SubjectCache:
    """Holds `MEMORY_BYTES` of epochs and one subject more. The others wait in a temporary file.

    It serves the forked worker. For Ray's workers a subject is moved on, into the object store.
    One background thread does all its work in the order of asking, so nothing here is locked.
    """

    def __init__(self, read: Callable[[str], EpochSet]) -> None:
        self._read = read
        self._thread = ThreadPoolExecutor(1)
        self._in_memory: OrderedDict[str, EpochSet] = OrderedDict()
        """The least recently used first."""
        self._released: set[str] = set()
        self._file: IO[bytes] | None = None
        self._offsets: dict[str, int] = {}

    def get(self, subject: str) -> Future[EpochSet]:
        """The subject's epochs, which stay in the cache."""
        return self._thread.submit(self._get, subject)

    def remove(self, subject: str) -> EpochSet:
        """The subject's epochs, which leave the cache. If it lacks them, the caller reads them."""
        epochs = self._thread.submit(self._take, subject).result()
        return self._read(subject) if epochs is None else epochs

    def release(self, subject: str) -> None:
        """Let the subject be forgotten, once its room is needed."""
        self._thread.submit(self._released.add, subject)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        if self._file is not None:
            with suppress(OSError):
                self._file.close()

    def _take(self, subject: str) -> EpochSet | None:
        """Take the subject out of memory or out of the file, if it is in either."""
        if subject in self._in_memory:
            return self._in_memory.pop(subject)
        self._make_room()
        if self._file is None or subject not in self._offsets:
            return None
        self._file.seek(self._offsets[subject])
        return pickle.load(self._file)

    def _get(self, subject: str) -> EpochSet:
        self._released.discard(subject)
        epochs = self._take(subject)
        if epochs is None:
            epochs = self._read(subject)
        self._in_memory[subject] = epochs
        return epochs

    def _make_room(self) -> None:
        while sum(epochs.X.nbytes for epochs in self._in_memory.values()) > MEMORY_BYTES:
            released = [name for name in self._in_memory if name in self._released]
            if released:
                del self._in_memory[released[0]]
            else:
                self._spill(*self._in_memory.popitem(last=False))

    def _spill(self, subject: str, epochs: EpochSet) -> None:
        if subject in self._offsets:
            return
        try:
            if self._file is None:
                # It has no name, and so goes with the driver, however that ends.
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
            offset = self._file.seek(0, 2)
            pickle.dump(epochs, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
            self._offsets[subject] = offset
        except OSError:
            # Without room on disk, the space is given back and subjects are read again.
            self._offsets.clear()
            if self._file is not None:
                with suppress(OSError):
                    self._file.close()
            self._file = None

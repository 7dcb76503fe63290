"""The driver's subjects: each is read once, in the background, and kept while tasks need it."""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from bcisearch.eeg.epoch_file import EpochFile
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
        self._on_disk = EpochFile()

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
        self._on_disk.close()

    def _take(self, subject: str) -> EpochSet | None:
        """Take the subject out of memory or out of the file, if it is in either."""
        if subject in self._in_memory:
            return self._in_memory.pop(subject)
        self._make_room()
        return self._on_disk.get(subject)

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
                self._on_disk.add(*self._in_memory.popitem(last=False))

"""Subjects in Ray's object store, from which a node fetches them without seeing any file."""

import ctypes
import mmap
import re
import sys
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from bcisearch.cluster.subjects import SubjectCache

_RELEASED_BYTES = 2**27  # kept though no task needs them, so that a small sweep's reruns find them
_STORE_MAPPING = re.compile(r"(?m)^([0-9a-f]+)-([0-9a-f]+) r.-s .*plasma")


def unmap_store_pages() -> None:
    """Stop the store's pages that this process has touched from counting as its memory.

    They are shared, so their content stays, and they come back if they are used again.
    """
    if sys.platform != "linux":
        return
    with suppress(OSError):
        mappings = Path("/proc/self/maps").read_text(errors="replace")
        madvise = ctypes.CDLL(None).madvise
        for found in _STORE_MAPPING.finditer(mappings):
            start, end = int(found[1], 16), int(found[2], 16)
            madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)


class StoredSubjects:
    """The driver's references to subjects. When the store is full, Ray spills them to disk.

    Subjects are read and stored by `n_readers` background threads, in the order of asking.
    """

    def __init__(self, ray: Any, cache: SubjectCache, subject_bytes: int, n_readers: int) -> None:
        self._readers = ThreadPoolExecutor(n_readers)
        # Unmapping takes longer than storing while the main thread is busy, so it has its own.
        self._unmapper = ThreadPoolExecutor(1)
        self._ray = ray
        self._cache = cache
        self._most_released = _RELEASED_BYTES // max(1, subject_bytes)
        self._needed: dict[str, Future[Any]] = {}
        self._released: OrderedDict[str, Future[Any]] = OrderedDict()

    def prepare(self, subjects: tuple[str, ...]) -> bool:
        """Begin to store those that are missing. Returns whether all are there."""
        for subject in subjects:
            if subject in self._released:
                self._needed[subject] = self._released.pop(subject)
            elif subject not in self._needed:
                self._needed[subject] = self._readers.submit(self._put, subject)
        return all(self._needed[subject].done() for subject in subjects)

    def references(self, subjects: tuple[str, ...]) -> dict[str, Any]:
        """Ray's references to prepared subjects. An error in reading one is raised here."""
        return {subject: self._needed[subject].result() for subject in subjects}

    def release(self, subject: str) -> None:
        self._cache.release(subject)
        if subject in self._needed:
            self._released[subject] = self._needed.pop(subject)
        while len(self._released) > self._most_released:
            self._released.popitem(last=False)

    def close(self) -> None:
        """Drop every reference. No subject is on its way into the store after this."""
        self._readers.shutdown(cancel_futures=True)
        self._unmapper.shutdown(cancel_futures=True)
        self._needed.clear()
        self._released.clear()

    def _put(self, subject: str) -> Any:
        reference = self._ray.put(self._cache.remove(subject))
        self._unmapper.submit(unmap_store_pages)
        return reference

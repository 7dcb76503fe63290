"""What runs in a worker's process, whether that was forked or started by Ray."""

import ctypes
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator, Mapping

import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that its threads are limited too)
from threadpoolctl import threadpool_limits

from bcisearch.cluster.protocol import OUT_OF_MEMORY, Call, Failure, Report
from bcisearch.cluster.status import StatusWriter, read_status
from bcisearch.eeg.epochs import EpochSet
from bcisearch.search.activity import observe

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # from glibc's malloc.h
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "LOKY_MAX_CPU_COUNT",  # what scikit-learn's n_jobs=-1 comes to
)


def prepare_process(threads: int = 1) -> None:
    """Compute on this many threads, and keep freed memory for the next array."""
    threadpool_limits(threads)
    # For the libraries that a user's estimator has yet to load.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(threads)
    # glibc would hand each large array back to the system, and fault its pages in again.
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)


class _FetchFailed(BaseException):
    """A subject did not arrive. It is no `Exception`, or a trial would record it as its own."""


class _LazySubjects(Mapping[str, EpochSet]):
    """A task's subjects, each fetched when it is asked for."""

    def __init__(self, names: tuple[str, ...], get: Callable[[str], EpochSet]) -> None:
        self._names = names
        self._get = get

    def __getitem__(self, name: str) -> EpochSet:
        if name not in self._names:
            raise KeyError(name)
        return self._get(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names  # Mapping's own would fetch it

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class CallRunner:
    """Runs a worker's calls. It keeps the last subject that it fetched, also between calls."""

    def __init__(self, fetch: Callable[[str], EpochSet], status_stem: str, threads: int) -> None:
        prepare_process(threads)
        self._fetch = fetch
        self._status_stem = status_stem
        self._status = StatusWriter(status_stem)
        self._last_subject: dict[str, EpochSet] = {}

    def run(
        self, call: Call, subjects: tuple[str, ...], report_every: float
    ) -> Iterator[Report | Failure]:
        """The call's reports. They end in a `Failure` if this process should not be used again."""
        self._status.begin_call()
        observe(self._status, call.known_failures)
        try:
            yield from self._reports(call, subjects, report_every)
            return
        except MemoryError as error:
            cause = f"{OUT_OF_MEMORY} (MemoryError: {error})" if str(error) else OUT_OF_MEMORY
        except SystemExit as error:
            cause = f"it called sys.exit({error.code!r})"
        except KeyboardInterrupt:
            cause = "it raised KeyboardInterrupt"
        except _FetchFailed as error:
            cause = str(error)
        # Only out here has the exception gone, and with it the memory that its frames held.
        yield Failure(cause, read_status(self._status_stem))

    def _reports(
        self, call: Call, subjects: tuple[str, ...], report_every: float
    ) -> Iterator[Report]:
        items = []
        reported_at = time.monotonic()
        for item in call.function(_LazySubjects(subjects, self._subject), *call.arguments):
            items.append(item)
            if time.monotonic() - reported_at >= report_every:
                yield Report(items, is_last=False)
                items = []
                reported_at = time.monotonic()
        yield Report(items, is_last=True)

    def _subject(self, name: str) -> EpochSet:
        if name not in self._last_subject:
            self._last_subject.clear()  # first, so that two are never held at once
            try:
                with self._status.paused():
                    self._last_subject[name] = self._fetch(name)
            except Exception as error:
                raise _FetchFailed(f"it could not get subject {name}: {error!r}") from error
        return self._last_subject[name]

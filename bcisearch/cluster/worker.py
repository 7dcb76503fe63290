"""What runs in a worker's process."""

import ctypes
import platform
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # from glibc's malloc.h


@cache
def prepare_process() -> None:
    """Compute on one thread, and keep freed memory for the next array."""
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is limited too)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    # glibc would hand each large array back to the system, and fault its pages in again.
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)


def worker_class() -> type:
    # Defined in here, so that Ray sends the class itself: a worker with another bcisearch, or
    # with none, can then still say so.
    class Worker:
        def greet(self) -> dict[str, Any]:
            import socket

            import ray

            facts: dict[str, Any] = {"host": socket.gethostname(), "version": None, "code": None}
            try:
                from bcisearch._version import __version__

                facts["version"] = __version__
                from bcisearch.cluster import identity, limits
            except ImportError:
                return facts
            import bcisearch.search.study  # noqa: F401 (a worker is ready once this has loaded)

            return facts | {
                "node": ray.get_runtime_context().get_node_id(),
                "code": identity.code_digest(),
                "software": identity.software(),
                "memory_kills": limits.memory_kills(),
            }

        def hold(self, epochs: Any) -> None:
            self.epochs = epochs

        def run(self, function: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Any]:
            from bcisearch.cluster.worker import prepare_process

            prepare_process()
            yield from function(self.epochs, *arguments)

    return Worker

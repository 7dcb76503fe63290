"""What runs in a worker's process."""

from collections.abc import Callable, Iterator
from typing import Any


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
            import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is limited too)
            from threadpoolctl import threadpool_limits

            if not hasattr(self, "limits"):
                self.limits = threadpool_limits(1)
            yield from function(self.epochs, *arguments)

    return Worker

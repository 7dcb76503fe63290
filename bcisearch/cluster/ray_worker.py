"""One Ray actor: the class that runs on a node, and the driver's handle on it."""

import gc
import socket
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bcisearch._version import __version__
from bcisearch.cluster.identity import code_digest, software
from bcisearch.cluster.object_store import StoredSubjects
from bcisearch.cluster.protocol import Call, Status
from bcisearch.errors import SweepError
from bcisearch.spec.resources import Resources


def actor_class() -> type:
    """The class of Ray's actors.

    It is defined in here, and imports late, so that Ray sends the class itself: a worker with
    another bcisearch, or with none, can then still say so.
    """

    class Worker:
        def greet(self, version: str, code: str, threads: int) -> dict[str, Any]:
            """Who and where it is. If it has the driver's version and code, it gets ready."""
            import ray

            facts: dict[str, Any] = {"host": socket.gethostname(), "version": None, "code": None}
            try:
                from bcisearch import _version

                facts["version"] = _version.__version__
                from bcisearch.cluster import identity
            except ImportError:
                return facts
            facts["code"] = identity.code_digest()
            if (facts["version"], facts["code"]) != (version, code):
                return facts

            gc.disable()  # imports leave little garbage, and looking for it slows them by a tenth
            import bcisearch.search.study  # noqa: F401 (a worker is ready once this has loaded)
            from bcisearch.cluster import limits, worker

            gc.freeze()  # nor need later collections look at what they made
            gc.enable()

            context = ray.get_runtime_context()
            logs = Path(context.get_temp_dir(), context.get_session_name(), "logs")
            logs.mkdir(parents=True, exist_ok=True)
            status_stem = str(logs / f"bcisearch-{context.get_actor_id()}")
            self.runner = worker.CallRunner(self.fetch, status_stem, threads)
            return facts | {
                "node": context.get_node_id(),
                "software": identity.software(),
                "memory_kills": limits.memory_kills(),
                "status_stem": status_stem,
            }

        def fetch(self, subject: str) -> Any:
            import ray

            from bcisearch.cluster.object_store import unmap_store_pages

            unmap_store_pages()
            return ray.get(self.references[subject])

        def run(self, call: Any, references: dict[str, Any] | None, every: float) -> Iterator[Any]:
            """`references` is None if the subjects are those of the call before."""
            if references is not None:
                self.references = references
            yield from self.runner.run(call, tuple(self.references), every)

    return Worker


class RayWorker:
    """The driver's handle on an actor."""

    def __init__(self, handle: Any, resources: Resources, subjects: StoredSubjects) -> None:
        self.handle = handle
        self.resources = resources
        self.greeting = handle.greet.remote(__version__, code_digest(), resources.cpus)
        self.streams: deque[Any] = deque()
        """Ray's generator of reports, for each call that has not ended."""
        self.node: str | None = None
        """None until it has started."""
        self.status_stem = ""
        self.idle_since: float | None = None
        self._subjects = subjects
        self._studies: list[str | None] = []
        self._last_subjects: tuple[str, ...] | None = None

    @property
    def awaited(self) -> Any:
        """What its next answer comes from, or None if it has nothing to do."""
        if self.node is None:
            return self.greeting
        return self.streams[0] if self.streams else None

    def prepare(self, subjects: tuple[str, ...]) -> bool:
        return self._subjects.prepare(subjects)

    def run(self, call: Call, subjects: tuple[str, ...], report_every: float) -> None:
        # Inside a dict, Ray passes references on as they are, and fetches nothing.
        references = None
        if subjects != self._last_subjects:
            references = self._subjects.references(subjects)
            self._last_subjects = subjects
        self.streams.append(self.handle.run.remote(call, references, report_every))
        self._studies.append(call.study)
        self.idle_since = None

    def study_in(self, status: Status) -> str | None:
        """The study of the call that this status is about, if it had one."""
        return self._studies[status.calls_begun - 1] if status.calls_begun else None


def check_same_code(facts: dict[str, Any]) -> None:
    """SweepError unless the worker that sent these facts has the driver's bcisearch."""
    host, version = facts["host"], facts["version"]
    if version != __version__:
        has = f"bcisearch {version}" if version else "no bcisearch"
        raise SweepError(
            f"the worker on {host} has {has}, and the driver has {__version__}. "
            "Install the same version on every node"
        )
    if facts["code"] != code_digest():
        raise SweepError(
            f"the worker on {host} and the driver both have bcisearch {version}, but not the "
            f"same code ({facts['code']} and {code_digest()}). Install from the same commit on "
            "every node"
        )


def software_notes(facts: dict[str, Any]) -> list[str]:
    """A warning for each library of which the worker has another version than the driver."""
    notes = []
    for name, ours in software().items():
        theirs = facts["software"][name]
        if theirs != ours:
            notes.append(
                f"a worker has {name} {theirs}, and the driver {ours}. "
                "Results may differ between nodes. The report names each version that was used"
            )
    return notes

"""The caller's handle on the child process. Lines of JSON go both ways through pipes."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from bcisearch.tracking.destinations.retries import REQUEST_SECONDS

Event = dict[str, Any]

_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # A request that is sent twice can create a run twice. `retries` looks before it repeats.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def _environment() -> dict[str, str]:
    patience = dict.fromkeys(
        ("MLFLOW_HTTP_REQUEST_TIMEOUT", "PGCONNECT_TIMEOUT"), str(REQUEST_SECONDS)
    )
    paths = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).parents[3])])
    environment = {**patience, **os.environ, **_QUIET, "PYTHONPATH": paths}
    environment.pop("MLFLOW_TRACKING_URI", None)
    environment.pop("MLFLOW_REGISTRY_URI", None)
    return environment


class Child:
    """Runs one job. `on_event` is called in a thread of its own, and last with `exited`.

    The job, which may hold credentials, goes through the pipe and not on the command line. The
    child is outside the caller's process group, so Ctrl-C does not reach it: it ends when the
    pipe closes, however the caller ended.
    """

    def __init__(self, job: Event, on_event: Callable[[Event], None]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bcisearch.tracking.background.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_environment(),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._outbox: SimpleQueue[Event | None] = SimpleQueue()
        self.send(job)
        self._reader = threading.Thread(target=self._read, args=(on_event,), daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, daemon=True).start()

    def send(self, message: Event) -> None:
        """Never blocks."""
        self._outbox.put(message)

    def close(self) -> None:
        """All that the child writes survives a kill, so it needs no warning."""
        self._process.kill()
        self._outbox.put(None)
        self._process.wait()
        self._reader.join(2)

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            for message in iter(self._outbox.get, None):
                pipe.write(json.dumps(message).encode() + b"\n")
                pipe.flush()

    def _read(self, on_event: Callable[[Event], None]) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            for line in pipe:
                if line.startswith(b'{"event"') and line.endswith(b"\n"):
                    on_event(json.loads(line))
        cause = f"its process ended with status {self._process.wait()}"
        on_event({"event": "exited", "cause": cause})

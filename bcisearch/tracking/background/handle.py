"""The caller's handle on the child process. Lines of JSON go both ways through pipes."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from bcisearch.tracking.background.messages import (
    Event,
    Exited,
    Job,
    Request,
    decode,
    encode,
    is_message,
)
from bcisearch.tracking.destinations.retries import REQUEST_SECONDS

_FORCED_SETTINGS = {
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
    """The child's environment variables. The user's own time limits win over ours."""
    time_limits = {
        "MLFLOW_HTTP_REQUEST_TIMEOUT": str(REQUEST_SECONDS),
        "PGCONNECT_TIMEOUT": str(REQUEST_SECONDS),
    }
    environment = time_limits | dict(os.environ) | _FORCED_SETTINGS
    # The child must import the same bcisearch as we have, wherever that was found.
    import_paths = [path for path in sys.path if path]
    import_paths.append(str(Path(__file__).parents[3]))
    environment["PYTHONPATH"] = os.pathsep.join(import_paths)
    # The job alone says where the sweep is tracked.
    environment.pop("MLFLOW_TRACKING_URI", None)
    environment.pop("MLFLOW_REGISTRY_URI", None)
    return environment


class Child:
    """A process for one job. `on_event` is called in a thread of its own, and last with `Exited`.

    The job, which may hold credentials, goes through the pipe and not on the command line. The
    child is outside the caller's process group, so Ctrl-C does not reach it: it ends when the
    pipe closes, however the caller ended.
    """

    def __init__(self, job: Job, on_event: Callable[[Event], None]) -> None:
        self._process = subprocess.Popen(
            # -P keeps the working directory, and any module of the user's in it, off the path.
            [sys.executable, "-P", "-m", "bcisearch.tracking.background.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_environment(),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._outbox: SimpleQueue[Request | None] = SimpleQueue()
        """None ends the thread that writes."""
        self.send(job)
        self._reader = threading.Thread(target=self._read, args=(on_event,), daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, daemon=True).start()

    def send(self, message: Request) -> None:
        """Queue a message for the child. This never blocks."""
        self._outbox.put(message)

    def close(self) -> None:
        """Kill the child. All that it writes survives a kill, so it needs no warning."""
        self._process.kill()
        self._outbox.put(None)
        self._process.wait()
        self._reader.join(2)

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            for message in iter(self._outbox.get, None):
                pipe.write(encode(message))
                pipe.flush()

    def _read(self, on_event: Callable[[Event], None]) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            for line in pipe:
                if is_message(line):
                    on_event(decode(line))
        on_event(Exited(f"its process ended with status {self._process.wait()}"))

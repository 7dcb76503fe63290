"""Keep MLflow in step with a sweep, without ever holding the sweep up."""

import os
import shlex
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcisearch.tracking.background.handle import REQUEST_SECONDS, Child, Event
from bcisearch.tracking.destinations.uris import OFF, credentials, is_http, public_uri, resolved

# How many seconds `finish` waits for a sign of progress.
_PATIENCE, _PATIENCE_AFTER_FAILURE = 90.0, 3.0


class Tracker:
    """A context manager around a child process that follows the store.

    `tracking_uri` None is the folder's own database, and "none" turns tracking off.
    """

    def __init__(
        self, folder: str | Path, tracking_uri: str | None, warn: Callable[[str], None]
    ) -> None:
        self._folder, self._given, self._warn = Path(folder).resolve(), tracking_uri, warn
        self._uri = resolved(tracking_uri, self._folder)
        self._child: Child | None = None
        self._ended = threading.Event()
        self._last: Event = {}
        self._heard = time.monotonic()
        self._warned = False

    def __enter__(self) -> Self:
        if not self._given and os.environ.get("MLFLOW_TRACKING_URI"):
            self._say(
                "MLFLOW_TRACKING_URI is set, but this sweep is tracked in its own folder. "
                "To track it there, pass --tracking-uri"
            )
        if self._given != OFF:
            self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop()

    def notify(self, subject: str, method: str) -> None:
        """This unit's studies and figures are in the store. Never blocks or raises."""
        if self._child is not None:
            self._child.send({"subject": subject, "method": method})

    def finish(self) -> None:
        """Bring MLflow up to date and wait for it. A failure is a warning."""
        if self._given == OFF:
            return
        cause = self._catch_up()
        if self._child is None or self._last.get("event") == "exited":  # it was killed
            self._stop()
            self._start()
            cause = self._catch_up()
        if cause is not None:
            self._behind(cause)
        self._stop()

    def _catch_up(self) -> str | None:
        """Wait for the child's last sync. Returns why it failed."""
        if self._child is None:
            return "its process did not start"
        self._child.send({"finish": True})
        asked = time.monotonic()
        while not self._ended.wait(0.1):
            if time.monotonic() > self._deadline(asked):
                return "it does not answer"
        return self._last.get("cause")

    def _deadline(self, asked: float) -> float:
        since, state = max(asked, self._heard), self._last.get("event")
        if state == "failing":
            return since + _PATIENCE_AFTER_FAILURE
        if state == "progress" and is_http(self._uri):
            allowed = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")
            return since + 2 + (int(allowed) if allowed.isdecimal() else REQUEST_SECONDS)
        return since + _PATIENCE

    def _start(self) -> None:
        self._ended.clear()
        self._last, self._heard = {}, time.monotonic()
        job = {"job": "follow", "folder": str(self._folder), "uri": self._uri}
        try:
            self._child = Child(job, self._receive)
        except (OSError, RuntimeError) as error:
            self._behind(f"its process cannot start: {error}")

    def _stop(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.close()

    def _receive(self, event: Event) -> None:
        if self._ended.is_set():
            return
        if event["event"] == "warning":
            self._say(event["text"])
            return
        self._last, self._heard = event, time.monotonic()
        if event["event"] == "failing":
            self._behind(event["cause"])
        elif event["event"] in ("done", "error", "exited"):
            self._ended.set()

    def _behind(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            where = f"at {public_uri(self._uri)}" if self._uri else "in the sweep's folder"
            command = f"`bcisearch report {shlex.quote(str(self._folder))}`"
            if any(credentials(self._uri or "")):
                command += " with the same --tracking-uri"
            self._say(
                f"MLflow {where} cannot be updated: {cause}. No result is lost, and the sweep "
                f"does not need it. If it is still behind at the end, {command} catches it up"
            )

    def _say(self, message: str) -> None:
        with suppress(Exception):  # a closed terminal, or warnings turned into errors
            self._warn(message)

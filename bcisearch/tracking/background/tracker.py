"""Keep MLflow in step with a sweep, without ever holding the sweep up."""

import os
import shlex
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcisearch.tracking.background.handle import Child, Event
from bcisearch.tracking.destinations.retries import request_seconds
from bcisearch.tracking.destinations.uris import OFF, credentials, public_uri, resolved

_PATIENCE = 120.0
"""How long the child may be silent beyond its requests. It is the child that gives up on MLflow."""
_NOTE = ".mlflow.short"


def shortfall(folder: Path) -> str | None:
    """What the sweep's last update of MLflow left out, if anything, in a sentence or two."""
    try:
        return (folder / _NOTE).read_text(encoding="utf-8", errors="replace") or None
    except OSError:
        return None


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
        """Bring MLflow up to date and wait for it. If it stays behind, warn of what it lacks."""
        self._warned = True  # of failures that may pass: the outcome is about to be known
        with suppress(OSError):
            (self._folder / _NOTE).unlink(missing_ok=True)
        if self._given == OFF:
            return
        outcome = self._catch_up()
        if self._child is None or outcome.get("event") == "exited":  # it was killed
            self._stop()
            self._start()
            outcome = self._catch_up()
        self._stop()
        if outcome.get("event") != "done":
            why = f" It cannot be updated: {outcome['cause']}." if outcome.get("cause") else ""
            lacks = outcome.get("shortfall") or "may lack any part of the sweep"
            note = f"{self._place} {lacks}.{why} No result is lost: {self._command} catches it up"
            with suppress(OSError):
                (self._folder / _NOTE).write_text(note, encoding="utf-8", errors="replace")
            self._say(note)

    def _catch_up(self) -> Event:
        """Wait for the child's last sync. Returns its last word."""
        if self._child is None:
            return {"cause": "its process did not start"}
        self._child.send({"finish": True})
        asked = time.monotonic()
        while not self._ended.wait(0.1):
            if time.monotonic() > max(asked, self._heard) + _PATIENCE + 3 * request_seconds():
                return {"cause": "it does not answer"}
        return self._last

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
        elif event["event"] in ("done", "short", "error", "exited"):
            self._ended.set()

    @property
    def _place(self) -> str:
        return f"MLflow at {public_uri(self._uri)}" if self._uri else "MLflow in the sweep's folder"

    @property
    def _command(self) -> str:
        command = f"`bcisearch report {shlex.quote(str(self._folder))}`"
        secret = any(credentials(self._uri or ""))
        return f"{command} with the same --tracking-uri" if secret else command

    def _behind(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            self._say(
                f"{self._place} cannot be updated: {cause}. No result is lost, and the sweep "
                f"does not need it. If it is still behind at the end, {self._command} catches it up"
            )

    def _say(self, message: str) -> None:
        with suppress(Exception):  # a closed terminal, or warnings turned into errors
            self._warn(message)

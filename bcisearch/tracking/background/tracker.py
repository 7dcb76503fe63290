"""Keep MLflow in step with a sweep, without ever holding the sweep up."""

import os
import shlex
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from bcisearch.tracking.background.handle import Child
from bcisearch.tracking.background.messages import (
    Done,
    Ending,
    Event,
    Exited,
    Failed,
    Finish,
    Follow,
    NewResults,
    Note,
    Retrying,
)
from bcisearch.tracking.destinations.retries import request_seconds
from bcisearch.tracking.destinations.uris import OFF, credentials, public_uri, resolved

_SILENCE_SECONDS = 120.0
"""How long the child may be silent beyond its requests. It is the child that gives up on MLflow."""
_SHORTFALL_FILE = ".mlflow.short"


def shortfall(folder: Path) -> str | None:
    """What the sweep's last update of MLflow left out, if anything, in a sentence or two."""
    try:
        return (folder / _SHORTFALL_FILE).read_text(encoding="utf-8", errors="replace") or None
    except OSError:
        return None


class Tracker:
    """A context manager around a child process that copies the store into MLflow.

    `tracking_uri` None is the folder's own database, and "none" turns tracking off. No fault of
    MLflow is raised: it goes to `warn`.
    """

    def __init__(
        self, folder: str | Path, tracking_uri: str | None, warn: Callable[[str], None]
    ) -> None:
        self._folder = Path(folder).resolve()
        self._given_uri = tracking_uri
        self._uri = resolved(tracking_uri, self._folder)
        self._warn = warn
        self._child: Child | None = None
        self._ending: Ending | None = None
        """How the child's job ended. It is set, by the child's thread, before `_ended`."""
        self._ended = threading.Event()
        self._last_heard = time.monotonic()
        self._may_warn_of_delay = True

    def __enter__(self) -> Self:
        if not self._given_uri and os.environ.get("MLFLOW_TRACKING_URI"):
            self._say(
                "MLFLOW_TRACKING_URI is set, but this sweep is tracked in its own folder. "
                "To track it there, pass --tracking-uri"
            )
        if self._given_uri != OFF:
            self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop()

    def notify(self, subject: str, method: str) -> None:
        """Say that a method's studies and figures are in the store. Never blocks or raises."""
        if self._child is not None:
            self._child.send(NewResults(subject))

    def finish(self) -> None:
        """Bring MLflow up to date and wait for it. If it stays behind, warn of what it lacks."""
        self._may_warn_of_delay = False  # the outcome is about to be known
        with suppress(OSError):
            (self._folder / _SHORTFALL_FILE).unlink(missing_ok=True)
        if self._given_uri == OFF:
            return
        ending = self._last_sync()
        if self._child is None or isinstance(ending, Exited):
            # It never started, or was killed. A second child gets one chance.
            self._stop()
            self._start()
            ending = self._last_sync()
        self._stop()
        if not isinstance(ending, Done):
            self._record_shortfall(ending)

    def _last_sync(self) -> Ending:
        """Ask the child to finish, and wait for as long as it shows signs of life."""
        if self._child is None:
            return Failed("its process did not start")
        self._child.send(Finish())
        asked = time.monotonic()
        while not self._ended.wait(0.1):
            silence = time.monotonic() - max(asked, self._last_heard)
            if silence > _SILENCE_SECONDS + 3 * request_seconds():
                return Failed("it does not answer")
        assert self._ending is not None
        return self._ending

    def _record_shortfall(self, ending: Failed | Exited) -> None:
        """Warn of what MLflow lacks, and leave the warning in the folder for `status`."""
        lacks = "may lack any part of the sweep"
        if isinstance(ending, Failed) and ending.shortfall:
            lacks = ending.shortfall
        why = f" It cannot be updated: {ending.cause}." if ending.cause else ""
        note = f"{self._place} {lacks}.{why} No result is lost: {self._remedy} catches it up"
        with suppress(OSError):
            (self._folder / _SHORTFALL_FILE).write_text(note, encoding="utf-8", errors="replace")
        self._say(note)

    def _start(self) -> None:
        self._ended.clear()
        self._ending = None
        self._last_heard = time.monotonic()
        try:
            self._child = Child(Follow(str(self._folder), self._uri), self._receive)
        except (OSError, RuntimeError) as error:
            self._warn_of_delay(f"its process cannot start: {error}")

    def _stop(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.close()

    def _receive(self, event: Event) -> None:
        """Handle one of the child's events, in the thread that reads them."""
        if self._ended.is_set():
            return
        self._last_heard = time.monotonic()
        if isinstance(event, Note):
            self._say(event.text)
        elif isinstance(event, Retrying):
            self._warn_of_delay(event.cause)
        elif isinstance(event, Ending):
            self._ending = event
            self._ended.set()

    @property
    def _place(self) -> str:
        return f"MLflow at {public_uri(self._uri)}" if self._uri else "MLflow in the sweep's folder"

    @property
    def _remedy(self) -> str:
        """The command that brings MLflow up to date. The folder keeps no credentials for it."""
        command = f"`bcisearch report {shlex.quote(str(self._folder))}`"
        if any(credentials(self._uri or "")):
            return f"{command} with the same --tracking-uri"
        return command

    def _warn_of_delay(self, cause: str) -> None:
        """Say, once in a sweep, that MLflow is falling behind."""
        if self._may_warn_of_delay:
            self._may_warn_of_delay = False
            self._say(
                f"{self._place} cannot be updated: {cause}. No result is lost, and the sweep "
                f"does not need it. If it is still behind at the end, {self._remedy} catches it up"
            )

    def _say(self, message: str) -> None:
        with suppress(Exception):  # a closed terminal, or warnings turned into errors
            self._warn(message)

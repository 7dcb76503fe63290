"""A study's log of trials as bytes, so that the driver can pass trials on without parsing them.

Each line of a log is a JSON list of the trials that came in one report.
"""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bcisearch.search.records import Trial
from bcisearch.store.files import opened, read_lines


def encode_trials(trials: Sequence[Trial]) -> bytes:
    """One line of a log, or nothing if there are no trials."""
    if not trials:
        return b""
    return json.dumps(trials, default=vars, separators=(",", ":")).encode() + b"\n"


def decode_trials(lines: bytes) -> list[Trial]:
    """The trials on some whole lines of a log."""
    return trials_in(map(json.loads, lines.splitlines()))


def trials_in(batches: Iterable[list[dict[str, Any]]]) -> list[Trial]:
    """The trials on some lines of a log that have been parsed."""
    trials = []
    for batch in batches:
        for fields in batch:
            trials.append(Trial(**fields))
    return trials


class TrialLog:
    """One log, open to the driver. It is read before it is appended to."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._is_mended = False

    def read(self) -> bytes:
        """All its whole lines. What an earlier run left torn is cut off the file."""
        if not self._path.exists():
            self._is_mended = True
            return b""
        if not self._is_mended:
            _, whole_length = read_lines(self._path)
            if self._path.stat().st_size > whole_length:
                os.truncate(self._path, whole_length)
            self._is_mended = True
        return self._path.read_bytes()

    def append(self, lines: bytes) -> None:
        if not lines:
            return
        with opened(self._path, "ab") as file:
            file.write(lines)

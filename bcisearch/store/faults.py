"""The trials and refits that have killed workers or overrun, kept so that they are not run again.

There is one file for each log of trials that has any.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bcisearch.search.activity import Activity
from bcisearch.store.files import write_json
from bcisearch.store.folder import Folder


@dataclass(frozen=True)
class Fault:
    """An activity that has failed for good, unless it overran and the limit is raised."""

    activity: Activity
    error: str
    timeout: float | None = None
    """The seconds that it overran; None if it killed its worker."""
    retried: bool = False
    """A later run had a larger limit, and so this fault no longer holds."""
    n_logged: int = 0
    """The trials that the log held by then. A pruner judged those without this one."""

    def deserves_retry(self, timeout: float | None) -> bool:
        """Whether a run with this limit should try the activity again."""
        if self.timeout is None or self.retried:
            return False
        return timeout is None or timeout > self.timeout


def _faults_folder(folder: Folder) -> Path:
    return folder.path / "store" / "faults"


def read_faults(folder: Folder) -> dict[str, list[Fault]]:
    """All of a sweep folder's faults, by log."""
    found: dict[str, list[Fault]] = {}
    for path in _faults_folder(folder).glob("[!.]*.json"):
        found[path.stem] = []
        for fields in json.loads(path.read_bytes()):
            activity = Activity(*fields.pop("activity"))
            found[path.stem].append(Fault(activity, **fields))
    return found


def write_faults(folder: Folder, log: str, faults: Sequence[Fault]) -> None:
    content = [vars(fault) for fault in faults]
    write_json(_faults_folder(folder) / f"{log}.json", content, durable=True)

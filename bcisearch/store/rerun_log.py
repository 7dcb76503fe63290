"""The file of a subject's reruns. Each leaves one line in it, and no trial, study or model."""

import json
import os
from typing import Any

from bcisearch.search.rerun_records import BeforeCueRecord, RerunRecord, ShuffleRecord
from bcisearch.store.files import read_lines
from bcisearch.store.reader import Store
from bcisearch.text.json_values import digest

_BEFORE_CUE = "before_cue"
"""A line's `rerun` is this, or else the number of a shuffle."""


def _to_line(record: RerunRecord) -> dict[str, Any]:
    fields = {name: value for name, value in vars(record).items() if value is not None}
    return {"rerun": fields.pop("number", _BEFORE_CUE), **fields}


def _from_line(line: dict[str, Any]) -> RerunRecord:
    fields = dict(line)
    name = fields.pop("rerun")
    if name != _BEFORE_CUE:
        return ShuffleRecord(name, **fields)
    for key in ("counts", "units"):
        fields[key] = tuple(fields.get(key, ()))
    return BeforeCueRecord(**fields)


class RerunLog:
    """One subject's reruns. The file is named for the studies that they repeat."""

    def __init__(self, store: Store, subject: str) -> None:
        plan = store.manifest.subjects[subject]
        name = digest([method.id for method in plan.methods.values()], plan.session_index)
        self._path = store.path / "store" / "reruns" / f"{name}.jsonl"

    def read(self) -> list[RerunRecord]:
        """The records that were written whole, the oldest first."""
        lines, _ = read_lines(self._path)
        return [_from_line(line) for line in lines]

    def mend(self) -> None:
        """Cut a torn last line off, so that the file can be appended to."""
        if self._path.exists():
            _, whole_length = read_lines(self._path)
            os.truncate(self._path, whole_length)

    def append(self, record: RerunRecord) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab") as file:
            file.write(json.dumps(_to_line(record)).encode() + b"\n")

"""What the report has found, put beside the scores: the checks, and the cohort's figures.

They are read from the sweep's files, so MLflow says what checks.csv says, and computes nothing.
"""

import csv
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from bcisearch.spec.reserved import BEST
from bcisearch.store.folder import CAPTIONS, COHORT, FIGURES
from bcisearch.store.reader import Store
from bcisearch.text.escaping import cell
from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.parts import add_table
from bcisearch.tracking.content.runs import Run, safe_key, text

_CHECKS = "checks.csv"
_COLUMNS = ("check", "verdict", "value", "detail")


def _sweep_files(store: Store) -> dict[str, Path]:
    """The files of the whole sweep, by their names in MLflow. Some may be absent."""
    files = {_CHECKS: store.path / _CHECKS}
    for figure in store.captions(COHORT) or {}:
        for name in (f"{figure}.png", f"{figure}.svg"):
            files[name] = store.path / FIGURES / name
    # With one subject these go to a run that has its own captions too.
    return files | {f"cohort_{CAPTIONS}": store.figures_path(COHORT) / CAPTIONS}


class Findings:
    """As they are now. A `subject` of None stands for the mean over all."""

    def __init__(self, store: Store) -> None:
        self._subjects = list(store.manifest.subjects)
        self._files: dict[str, bytes] = {}
        for name, path in _sweep_files(store).items():
            with suppress(OSError):
                self._files[name] = path.read_bytes()
        self._checks: dict[object, list[dict[str, str]]] = defaultdict(list)
        lines = self._files.get(_CHECKS, b"").decode("utf-8-sig", "replace").splitlines(True)
        with suppress(csv.Error, KeyError):  # it was edited by hand
            for row in csv.DictReader(lines, restval=""):
                self._checks[row["subject"]].append({key: row[key] for key in _COLUMNS})

    def _warned(self, subject: str, method: str) -> list[dict[str, str]]:
        """`source` examines the best model alone, and `permutation` only says "at chance"."""
        skipped = ("permutation",) if method == BEST else ("permutation", "source")
        checks = self._checks[cell(subject)]
        return [c for c in checks if c["verdict"] == "warn" and c["check"] not in skipped]

    def _warnings(self, subject: str | None, method: str) -> str:
        if subject is not None:
            return ", ".join(check["check"] for check in self._warned(subject, method))
        count = sum(bool(self._warned(name, method)) for name in self._subjects)
        return f"{count} of {len(self._subjects)} subjects" if count else ""

    def _artifacts(self, subject: str | None, method: str) -> dict[str, bytes]:
        """They go to the mean of `best`, or to a single subject's `best`."""
        whole = subject is None or len(self._subjects) == 1
        return self._files if method == BEST and whole else {}

    def signature(self, subject: str | None, method: str) -> list[object]:
        """Changes with what `add_to` adds, and is empty if that is nothing."""
        sums = [zlib.crc32(content) for content in self._artifacts(subject, method).values()]
        checks = self._checks[cell(subject)] if method == BEST else []
        return [part for part in (self._warnings(subject, method), checks, sums) if part]

    def add_to(self, run: Run, subject: str | None, method: str) -> None:
        run.tags["warnings"] = text(self._warnings(subject, method) or "-")
        run.artifacts |= self._artifacts(subject, method)
        run.changing |= {"checks.json", _CHECKS, *self._files}
        if subject is None:
            return
        for check in self._warned(subject, method):
            # As code, so that a channel's or a file's name in it is not taken for Markdown.
            detail = " ".join(check["detail"].replace("`", "'").split())
            warning = f"**The check {safe_key(check['check'])} warns:** `{text(detail, 1000)}`"
            run.tags[DESCRIPTION_TAG] += f"\n\n{warning}"
        if method == BEST and (checks := self._checks[cell(subject)]):
            run.tags |= {f"check.{safe_key(c['check'])}": text(c["verdict"]) for c in checks}
            add_table(run, "checks.json", _COLUMNS, [list(check.values()) for check in checks])

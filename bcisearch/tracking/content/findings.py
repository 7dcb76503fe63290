"""What stands beside the scores in MLflow: their verdicts, and the cohort's figures."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bcisearch.analysis.checks import Verdicts
from bcisearch.analysis.schemes import question
from bcisearch.results.subject import Subject, summarise_subject
from bcisearch.results.summary import Summary, summarise
from bcisearch.spec.reserved import BEST
from bcisearch.store.folder import CAPTIONS, COHORT, FIGURES
from bcisearch.store.reader import Store
from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.parts import add_table
from bcisearch.tracking.content.runs import Run, safe_key, text

_CHECKS = "checks.csv"
_COLUMNS = ("check", "verdict", "value", "detail")


def _sweep_files(store: Store) -> dict[str, Path]:
    """The files of the whole sweep, by their names in MLflow. Some may be absent."""
    files = {_CHECKS: store.path / _CHECKS}
    if store.manifest.curves:
        files["curves.csv"] = store.path / "curves.csv"
    for figure in store.captions(COHORT) or {}:
        for name in (f"{figure}.png", f"{figure}.svg"):
            files[name] = store.path / FIGURES / name
    # With one subject these go to a run that has its own captions too.
    return files | {f"cohort_{CAPTIONS}": store.figures_path(COHORT) / CAPTIONS}


def _check_rows(verdicts: Verdicts) -> list[list[object]]:
    return [[check.name, check.verdict, check.value, check.detail] for check in verdicts.checks]


class Findings:
    """The sweep's results as one sync sees them. A `subject` of None stands for the mean."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._names = list(store.manifest.subjects)
        self._subjects: dict[str, Subject] = {}
        self._files: dict[str, bytes] = {}
        for name, path in _sweep_files(store).items():
            with suppress(OSError):
                self._files[name] = path.read_bytes()

    def subject(self, name: str) -> Subject:
        """One subject's results, read at most once."""
        if name not in self._subjects:
            self._subjects[name] = summarise_subject(self._store, name)
        return self._subjects[name]

    def summary(self, progress: Callable[[], None]) -> Summary:
        """All subjects' results. `progress` is called for each, since that can take long."""

        def read(_: Store, name: str) -> Subject:
            progress()
            return self.subject(name)

        return summarise(self._store, read)

    def _verdicts(self, subject: str, method: str) -> Verdicts:
        return self.subject(subject).outcomes[method].verdicts

    def _warnings(self, subject: str | None, method: str) -> str:
        """The checks that warn of this method's own score; of a mean, on how many subjects."""
        if subject is not None:
            return ", ".join(check.name for check in self._verdicts(subject, method).warnings)
        count = sum(bool(self._verdicts(name, method).warnings) for name in self._names)
        return f"{count} of {len(self._names)} subjects" if count else ""

    def _artifacts(self, subject: str | None, method: str) -> dict[str, bytes]:
        """The whole sweep's files go to the mean of `best`, or to a single subject's `best`."""
        is_whole_sweep = subject is None or len(self._names) == 1
        return self._files if method == BEST and is_whole_sweep else {}

    def signature(self, subject: str | None, method: str) -> list[object]:
        """Something that changes whenever `add_to` would add anything else."""
        checksums = [zlib.crc32(content) for content in self._artifacts(subject, method).values()]
        if subject is None:
            return [self._warnings(subject, method), checksums]
        verdicts = self._verdicts(subject, method)
        return [verdicts.headline, _check_rows(verdicts), checksums]

    def add_to(self, run: Run, subject: str | None, method: str) -> None:
        """Give a result's run, or a mean's, its verdicts and files."""
        manifest = self._store.manifest
        if manifest.spec.cv.outer.across_people:
            run.tags[DESCRIPTION_TAG] += f"\n\n**The question:** {question(manifest)}"
        run.tags["warnings"] = text(self._warnings(subject, method) or "-")
        run.artifacts |= self._artifacts(subject, method)
        run.changing |= {"checks.json", _CHECKS, *self._files}
        if subject is None:
            return
        verdicts = self._verdicts(subject, method)
        run.tags["verdict"] = text(verdicts.headline or "-")
        for check in verdicts.checks:
            run.tags[f"check.{safe_key(check.name)}"] = check.verdict
        add_table(run, "checks.json", _COLUMNS, _check_rows(verdicts))
        for check in verdicts.warnings:
            # As code, so that a channel's or a file's name in it is not taken for Markdown.
            detail = " ".join(check.detail.replace("`", "'").split())
            warning = f"**The check {check.name} warns:** `{text(detail, 1000)}`"
            run.tags[DESCRIPTION_TAG] += f"\n\n{warning}"

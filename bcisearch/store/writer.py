"""The driver's side of a sweep folder. Only the holder of the folder's lock writes to it."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from bcisearch.errors import InputError
from bcisearch.search.records import StudyResult
from bcisearch.store.files import write_bytes, write_json, write_states
from bcisearch.store.folder import FIGURE_INDEX, FIGURES, Folder
from bcisearch.store.manifest import MANIFEST, Manifest, read_manifest
from bcisearch.text.json_values import digest

_LOCK = ".lock"
_SOFTWARE = "store/software.json"
_DERIVED = (
    *("scores.csv", "predictions.csv", "summary.csv", "checks.csv"),
    *("report.html", "tables", "optuna.log"),
)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system releases the lock when its holder ends, however that happens."""
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0.2)
    except Timeout:
        raise InputError(
            f"another bcisearch is running in {path}. Wait for it, stop it, or use another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(path: Path) -> bool:
    if not (path / _LOCK).exists() or not os.access(path / _LOCK, os.W_OK):
        return False
    try:
        with locked(path):
            return False
    except InputError:
        return True


class Writer(Folder):
    def previous(self) -> Manifest | None:
        """The sweep that the folder holds. A folder that holds other files is refused."""
        if (self.path / MANIFEST).exists():
            return read_manifest(self.path)
        if self.path.is_file():
            raise InputError(f"{self.path} is a file, and a sweep needs a folder")
        clashes = [name for name in _DERIVED if (self.path / name).exists()]
        if clashes and not (self.path / "store").is_dir():
            raise InputError(
                f"{self.path} is not a sweep folder, and its {clashes[0]} would be overwritten. "
                "Use another folder"
            )
        return None

    def begin(self, manifest: Manifest, previous: Manifest | None) -> Path | None:
        """Make `manifest` the folder's sweep. No study is ever deleted.

        If the sweep before it had studies that this one has not, its manifest and tables move
        to a folder under `earlier/`, which is returned.
        """
        archive = None
        if previous is not None and previous.study_ids() != manifest.study_ids():
            derived = [self.path / name for name in _DERIVED if (self.path / name).exists()]
            if previous.study_ids() - manifest.study_ids():
                archive = self.path / "earlier" / digest(sorted(previous.study_ids()))[:8]
                write_bytes(archive / MANIFEST, (self.path / MANIFEST).read_bytes())
                for path in derived:
                    _remove(archive / path.name)
                    path.replace(archive / path.name)
                # The figures are copied and not moved, since a user may keep files among them.
                if (self.path / FIGURES).is_dir():
                    shutil.copytree(self.path / FIGURES, archive / FIGURES, dirs_exist_ok=True)
            for path in derived:
                _remove(path)
        if previous and not self._software() and any(map(self.result, previous.study_ids())):
            # Release 0.1.0 kept only its driver's versions.
            write_json(self.path / _SOFTWARE, {n: [v] for n, v in previous.versions.items()})
        self._write_manifest(manifest)
        return archive

    def _software(self) -> dict[str, list[str]]:
        """Each version of each library that has computed studies in this folder."""
        return self._json(self.path / _SOFTWARE) or {}

    def _write_manifest(self, manifest: Manifest) -> None:
        used = {name: "/".join(versions) for name, versions in self._software().items()}
        manifest = replace(manifest, versions=manifest.versions | used)
        write_bytes(self.path / MANIFEST, manifest.to_json().encode(), durable=True)

    def note_software(self, versions: Mapping[str, str]) -> None:
        """A worker's versions. The manifest, and so the report, give them for the driver's."""
        known = self._software()
        used = known | {name: sorted({*known.get(name, ()), v}) for name, v in versions.items()}
        if used != known:
            write_json(self.path / _SOFTWARE, used)
            self._write_manifest(read_manifest(self.path))

    def finish(self, result: StudyResult, states: Mapping[str, Any]) -> None:
        """The result is written last: once it is there, all else of the study is.

        It does not wait for the disk, since every worker would wait with it. A result that a
        power cut tears counts as none, and is made again from the log.
        """
        if result.fold is None and states:
            write_states(self.model_path(result.id), states)
        write_json(self.result_path(result.id), result.to_json())

    def is_whole(self, study: str, log: str) -> bool:
        """Whether a study has finished, and its log and model are as it left them."""
        result = self.result(study)
        if result is None:
            return False
        if result.fold is None and not result.error and not self.model_path(study).exists():
            return False
        needed = max(result.order) + 1 if result.order else result.n_trials
        try:
            content = self.log_path(log).read_bytes()
        except FileNotFoundError:
            return needed == 0
        return content.count(b'{"params":', 0, content.rfind(b"\n") + 1) >= needed

    def store_figures(self, plan: str, files: Mapping[str, bytes]) -> None:
        """The index is written last: once it is there, the other files are."""
        for name in sorted(files, key=lambda name: name == FIGURE_INDEX):
            write_bytes(self.figures_path(plan) / name, files[name])


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

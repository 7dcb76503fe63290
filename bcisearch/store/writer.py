"""The driver's side of a sweep folder. Only the holder of the folder's lock writes to it."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from bcisearch.errors import InputError
from bcisearch.store.encoded import EncodedStudy
from bcisearch.store.files import (
    are_states_whole,
    read_json,
    write_bytes,
    write_json,
    write_quickly,
)
from bcisearch.store.folder import FIGURE_INDEX, FIGURES, Folder
from bcisearch.store.manifest import MANIFEST, Manifest, read_manifest
from bcisearch.text.json_values import digest

_LOCK = ".lock"
_SOFTWARE = "store/software.json"
_DERIVED = (
    "scores.csv",
    "predictions.csv",
    "summary.csv",
    "checks.csv",
    "curves.csv",
    "report.html",
    "tables",
    "optuna.log",
)
"""What is made from the store, and is outdated once the sweep has other studies."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a sweep folder's lock. The system releases it if we end, however that happens."""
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
    """Whether a bcisearch is at work in the folder. A read-only folder counts as free."""
    if not (path / _LOCK).exists() or not os.access(path / _LOCK, os.W_OK):
        return False
    try:
        with locked(path):
            return False
    except InputError:
        return True


class Writer(Folder):
    """A sweep's folder with the means to write its records."""

    def previous(self) -> Manifest | None:
        """The sweep that the folder holds. A folder that holds other files is refused."""
        if (self.path / MANIFEST).exists():
            return read_manifest(self.path)
        if self.path.is_file():
            raise InputError(f"{self.path} is a file, and a sweep needs a folder")
        clashes = [path.name for path in self._derived()]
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
            if previous.study_ids() - manifest.study_ids():
                archive = self._archive(previous)
            for path in self._derived():
                _remove(path)
        if previous is not None:
            self._adopt_versions(previous)
        self._write_manifest(manifest)
        return archive

    def _derived(self) -> list[Path]:
        """Those of the derived files and folders that exist."""
        paths = [self.path / name for name in _DERIVED]
        return [path for path in paths if path.exists()]

    def _archive(self, previous: Manifest) -> Path:
        """Put the earlier sweep's manifest, tables and figures in a folder, and return that."""
        archive = self.path / "earlier" / digest(sorted(previous.study_ids()))[:8]
        write_bytes(archive / MANIFEST, (self.path / MANIFEST).read_bytes())
        for path in self._derived():
            _remove(archive / path.name)
            path.replace(archive / path.name)
        # The figures are copied and not moved, since a user may keep files among them.
        if (self.path / FIGURES).is_dir():
            shutil.copytree(self.path / FIGURES, archive / FIGURES, dirs_exist_ok=True)
        return archive

    def _adopt_versions(self, previous: Manifest) -> None:
        """Begin the record of software with the driver's, which is all that release 0.1.0 kept."""
        if self._software():
            return
        if any(self.result(study) for study in previous.study_ids()):
            versions = {name: [version] for name, version in previous.versions.items()}
            write_json(self.path / _SOFTWARE, versions)

    def _software(self) -> dict[str, list[str]]:
        """Each version of each library that has computed studies in this folder."""
        return read_json(self.path / _SOFTWARE) or {}

    def _write_manifest(self, manifest: Manifest) -> None:
        """Write it with the versions that have computed its studies, in place of the driver's."""
        used = {name: "/".join(versions) for name, versions in self._software().items()}
        manifest = replace(manifest, versions=manifest.versions | used)
        write_bytes(self.path / MANIFEST, manifest.to_json().encode(), durable=True)

    def note_software(self, versions: Mapping[str, str]) -> None:
        """Record the versions of a worker's libraries, for the manifest and so the report."""
        known = self._software()
        used = dict(known)
        for name, version in versions.items():
            used[name] = sorted({*known.get(name, ()), version})
        if used != known:
            write_json(self.path / _SOFTWARE, used)
            self._write_manifest(read_manifest(self.path))

    def finish(self, study: EncodedStudy) -> None:
        """Store a finished study: its fitted model if it has one, and then its result.

        Once the result is there, all else of the study is. It does not wait for the disk, since
        every worker would wait with it. A result or a model that a kill or a power cut tears counts
        as none, and is made again from the log.
        """
        if study.model is not None:
            write_quickly(self.model_path(study.id), study.model)
        write_quickly(self.result_path(study.id), study.result)

    def is_whole(self, study: str, log: str) -> bool:
        """Whether a study has finished, and its log and model are as it left them."""
        result = self.result(study)
        if result is None:
            return False
        has_model = result.fold is None and not result.error
        if has_model and not are_states_whole(self.model_path(study)):
            return False
        needed = max(result.order) + 1 if result.order else result.n_trials
        try:
            content = self.log_path(log).read_bytes()
        except FileNotFoundError:
            return needed == 0
        # Counting the trials of the whole lines by their first key is far quicker than parsing.
        end_of_whole_lines = content.rfind(b"\n") + 1
        return content.count(b'{"params":', 0, end_of_whole_lines) >= needed

    def store_figures(self, plan: str, files: Mapping[str, bytes]) -> None:
        """Store a plan's figures. The index comes last: once it is there, the other files are."""
        folder = self.figures_path(plan)
        for name in sorted(files, key=lambda name: name == FIGURE_INDEX):
            write_quickly(folder / name, files[name])


def _remove(path: Path) -> None:
    """Delete a file or a folder, if there is one."""
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

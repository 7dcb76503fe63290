"""Write each subject's best config and fitted model into a folder."""

import contextlib
import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from bcisearch.data.messages import name_list
from bcisearch.eeg.cohort import COHORT
from bcisearch.errors import InputError, unknown
from bcisearch.export.config import ARRAYS, CONFIG, PICKLE
from bcisearch.export.describing import Export, describe_export
from bcisearch.export.summary import (
    SUMMARY,
    Row,
    is_export_summary,
    params_text,
    rows_present,
    write_summary,
)
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.files import write_bytes, write_states
from bcisearch.store.manifest import MANIFEST
from bcisearch.store.reader import Store
from bcisearch.text.escaping import path_name

Warn = Callable[[str], None]


def export_sweep(store: Store, out: Path, method: str | None, warn: Warn) -> dict[str, Path]:
    """Export every subject that has a model, and say why any other has none.

    `method` None is each subject's overall winner. Returns the folders, by subject.
    Models that `out` holds already are replaced or kept, never deleted, and `warn` is told which.
    """
    _check_method(store, method)
    _check_target(out)
    earlier = rows_present(out)
    rows: list[Row] = []
    written: dict[str, Path] = {}
    notes: list[str] = []
    uncalibrated = []
    across_people = store.manifest.spec.cv.outer.across_people
    folder_names = _folder_names([COHORT] if across_people else list(store.manifest.subjects))
    for export in _exports(store, method or BEST, notes.append):
        subject = export.config.subject
        name = folder_names[subject]
        if not written:
            _withdraw_summary(out)
        _write(export, out / name)
        written[subject] = out / name
        rows.append(Row.of(export.config, name, params_text(export.chosen)))
        if export.config.calibration is None:
            uncalibrated.append(subject)
    if uncalibrated:
        notes.append(
            f"the probabilities of {name_list(uncalibrated)} are not calibrated: the sweep kept no "
            "held-out scores, as none did before 0.3.0. Run its spec into a new folder to get them"
        )
    if written:
        replaced, kept = _compare(out, earlier, rows)
        write_summary(out, [*rows, *kept])
        notes += _notes_on_earlier(out, replaced, kept)
    # Only now, since a caller may turn warnings into errors.
    for note in notes:
        warn(note)
    if not written:
        raise InputError(f"{store.path} has no finished model to export yet")
    return written


def _check_method(store: Store, method: str | None) -> None:
    known = [*store.pooled, *store.manifest.spec.methods]
    if method is None or method in known:
        return
    if method == ENSEMBLE:
        raise InputError("this sweep has no ensemble: set search.ensemble to true and run it again")
    raise InputError(unknown("method", method, known))


def _check_target(out: Path) -> None:
    """Refuse a folder whose summary.csv is a sweep's or the user's own."""
    if out.is_file():
        raise InputError(f"{out} is a file, and an export needs a folder")
    summary = out / SUMMARY
    is_sweep = (out / MANIFEST).exists()
    if is_sweep or (summary.exists() and not is_export_summary(summary)):
        raise InputError(f"an export would overwrite {summary}. Use another folder")


def _folder_names(subjects: list[str]) -> dict[str, str]:
    """By subject, a folder name that is distinct even where the file system ignores case."""
    spellings = Counter(subject.casefold() for subject in subjects)
    names = {}
    for subject in subjects:
        is_ambiguous = spellings[subject.casefold()] > 1
        # A character that is not safe in a path makes `path_name` add a hash of the name.
        names[subject] = path_name(subject + "?" if is_ambiguous else subject)
    return names


def _exports(store: Store, method: str, warn: Warn) -> Iterator[Export]:
    """Each subject's export, or else the one that all subjects of a cohort share."""
    for subject, why in store.left_empty.items():
        warn(f"{subject} is not exported: {why}")
    subjects = list(store.manifest.subjects)
    if store.manifest.spec.cv.outer.across_people:
        subjects = subjects[:1]
    for subject in subjects:
        export = _export_of(store, subject, method, warn)
        if export is not None:
            yield export


def _export_of(store: Store, subject: str, method: str, warn: Warn) -> Export | None:
    """The subject's export; or None, with a warning, if it has no model."""
    finished = store.results(subject, partial=True)
    results = finished.get(method)
    if results is None or results.final.error:
        why = results.final.error if results else "its studies have not finished"
        warn(f"{subject} is not exported: {why}")
        return None
    if method not in store.pooled:
        return describe_export(store, results, chosen_among=[method])
    planned = list(store.manifest.spec.methods)
    among = [name for name in finished if name in planned]
    if among != planned:
        warn(f"{subject}: chosen among the finished methods only: {', '.join(among)}")
    return describe_export(store, results, chosen_among=among)


def _write(export: Export, folder: Path) -> None:
    """Write the arrays, and then the config with their hash, which ties the two together."""
    (folder / PICKLE).unlink(missing_ok=True)  # it belongs to the model that is being replaced
    write_states(folder / ARRAYS, export.states)
    sha256 = hashlib.sha256((folder / ARRAYS).read_bytes()).hexdigest()
    config = export.config.model_copy(update={"model_sha256": sha256})
    write_bytes(folder / CONFIG, config.to_yaml().encode())


def _withdraw_summary(out: Path) -> None:
    """Remove the summary: an export that is cut short must not leave a false one."""
    # Windows cannot remove a table that Excel has open. `write_summary` then says so.
    with contextlib.suppress(PermissionError):
        (out / SUMMARY).unlink(missing_ok=True)


def _compare(out: Path, earlier: Sequence[Row], new: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    """Of the `earlier` models, those that a different one has replaced, and those that remain."""
    by_name = {row.folder.casefold(): row for row in new}
    replaced = []
    kept = []
    for row in earlier:
        successor = by_name.get(row.folder.casefold())
        # Whether `s1` and `S1` are one folder depends on the file system.
        if successor is None or not (out / row.folder).samefile(out / successor.folder):
            kept.append(row)
        elif not row.is_same_model(successor):
            replaced.append(row)
    return replaced, kept


def _notes_on_earlier(out: Path, replaced: Sequence[Row], kept: Sequence[Row]) -> list[str]:
    """What became of the models that the folder held before."""
    notes = []
    if replaced:
        notes.append(f"{out}: this export replaced the models {_by_origin(replaced)}")
    if kept:
        notes.append(
            f"{out} also holds models that this export did not write: {_by_origin(kept)}. "
            f"They are kept, and {SUMMARY} gives each model's sweep"
        )
    return notes


def _by_origin(rows: Sequence[Row]) -> str:
    """The rows' folders as text, grouped by the sweep and method that they came from.

    As in "S1, S2 of csp from the sweep 'pilot' (4d1c2eee); S3 of tsm from ...".
    """
    folders = defaultdict(list)
    for row in rows:
        folders[row.origin].append(row.folder)
    return "; ".join(f"{name_list(names)} of {origin}" for origin, names in folders.items())

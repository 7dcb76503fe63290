"""A first spec for a folder of recordings."""

import itertools
import json
import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bcisearch.data.cues import are_few
from bcisearch.data.discovery import find_subjects
from bcisearch.data.loading import load_subject
from bcisearch.data.readers import bids, suffix_of
from bcisearch.data.recording import UNLABELLED, listed, natural, tally
from bcisearch.errors import InputError
from bcisearch.inspection.contents import FileSummary, inspect, recordings_among
from bcisearch.inspection.naming import infer_layout
from bcisearch.spec import BidsSpec, DataSpec

Subjects = dict[str, list[FileSummary]]

_NOT_A_CLASS = re.compile(
    r"(?i)t0|(.*[^a-z])?(rest(ing)?|relax|idle|baseline|fixation|cross|pause|break|blank|beep|iti"
    r"|start|begin|end|stop|ready|feedback|response|sync)([^a-z].*)?"
)
_GDF_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_USUAL_SECONDS = 4.0
_LONGEST_SECONDS = 8.0


def starter_spec(
    paths: Iterable[str | Path],
    data: DataSpec | None = None,
    warn: Callable[[str], object] | None = None,
) -> str:
    """YAML for these files or folders, ready to run where the classes are evident.

    `data` holds settings that the files need, such as `sfreq`. What the user should check is
    passed to `warn` and also written as comments.
    """
    given = [Path(path).absolute() for path in paths]
    settings = (data or DataSpec()).model_dump(exclude_defaults=True)
    messages: list[str] = []
    settings |= _source(given, messages).model_dump(exclude_defaults=True)
    found = find_subjects(DataSpec(**settings), Path())
    subjects = _readable(found, DataSpec(**settings), messages)
    if len(subjects) < len(found):
        settings["subjects"] = tuple(subjects)
    files = [file for own in subjects.values() for file in own]
    labels = _classes(subjects, messages)
    if labels:
        names = [_GDF_CLASSES.get(label, label) for label in labels]
        settings.setdefault("classes", dict(zip(names, labels, strict=True)))
    if any(file.n_epochs is None for file in files):
        settings.setdefault("window", (0, _window_end(files, labels or ())))
    rates = {file.sfreq for file in files if file.sfreq}
    if any(len({file.sfreq for file in own}) > 1 for own in subjects.values()):
        settings.setdefault("resample", min(rates))
    folds = 5
    if labels is not None:
        folds = _try_out(DataSpec(**settings), next(iter(subjects)), found, messages)
    if warn:
        for message in messages:
            warn(message)
    name = given[0].resolve().name if given[0].is_dir() else given[0].parent.name
    return _render(name or "sweep", settings, subjects, labels is None, folds, messages)


def _source(given: Sequence[Path], messages: list[str]) -> DataSpec:
    paths = recordings_among(given)
    if len(given) == 1 and bids.is_root(given[0]):
        tasks = Counter(bids.entities(path).get("task", "") for path in paths)
        task = max(tasks, key=lambda t: (bool(re.search("(?i)imag|^mi|motor", t)), tasks[t]))
        if len(tasks) > 1:
            messages.append(f"of the tasks {listed(tasks)}, only {task} is used")
        return DataSpec(bids=BidsSpec(root=given[0].as_posix(), task=(task,) if task else None))
    sizes: Counter[str] = Counter()
    for path in paths:
        sizes[suffix_of(path)] += path.stat().st_size if path.is_file() else 0
    suffix = sizes.most_common(1)[0][0]
    if others := [path.name for path in paths if suffix_of(path) != suffix]:
        messages.append(f"only the {suffix} files are used, not {listed(others)}")
    paths = [path for path in paths if suffix_of(path) == suffix]
    calibration = [path for path in paths if not path.name.startswith("BCICIV_eval")]
    return infer_layout(calibration or paths, messages)


def _readable(found: dict[str, list[Path]], data: DataSpec, messages: list[str]) -> Subjects:
    subjects, errors = {}, []
    for subject, paths in found.items():
        files = inspect(paths, data)
        if error := next((file.error for file in files if file.error), None):
            errors.append(error)
            messages.append(f"subject {subject} is left out: {error}")
        else:
            subjects[subject] = files
    if not subjects:
        raise InputError(errors[0])
    return subjects


def _candidates(files: Sequence[FileSummary]) -> list[str]:
    """The labels that could be classes."""
    counts = Counter(label for file in files for _, label in file.events if label != UNLABELLED)
    labels = sorted(counts, key=natural)
    if len(labels) <= 2 or all(file.n_epochs for file in files):
        return labels
    if len(coded := [label for label in labels if label in _GDF_CLASSES]) >= 2:
        return coded
    labels = [label for label in labels if not _NOT_A_CLASS.fullmatch(label)]
    if len(labels) > 2:  # a marker that comes once a file is no cue
        labels = [label for label in labels if counts[label] > len(files)]
    return labels


def _classes(subjects: Subjects, messages: list[str]) -> list[str] | None:
    """The classes' labels; [] if each subject has its own two; None if they are not evident."""
    files = [file for own in subjects.values() for file in own]
    labels = _candidates(files)
    if len(labels) == 2:
        return labels
    own_labels = [{label for file in own for label in file.labels} for own in subjects.values()]
    if all(len(own - {UNLABELLED}) == 2 for own in own_labels):
        messages.append("subjects have different classes; each subject's own two are used")
        return []
    if _are_classes(files, labels):
        messages.append(f"{len(labels)} labels are taken for classes: remove any that is not one")
        return labels
    found = tally(label for file in files for _, label in file.events)
    messages.append(f"the classes are not evident: fill in data.classes. Labels: {found}")
    return None


def _are_classes(files: Sequence[FileSummary], labels: Sequence[str]) -> bool:
    """Whether more than two labels are all classes, and not the phases of each epoch."""
    sequence = [label for file in files for _, label in file.events if label in labels]
    counts = Counter(sequence)
    if not are_few(counts):
        return False
    if counts.keys() <= _GDF_CLASSES.keys() or all(file.n_epochs for file in files):
        return True
    steps = Counter(itertools.pairwise(sequence))
    follows_a_rule = any(n >= max(5, counts[label] - len(files)) for (label, _), n in steps.items())
    return max(counts.values()) < 1.5 * min(counts.values()) and not follows_a_rule


def _window_end(files: Sequence[FileSummary], labels: Sequence[str]) -> float:
    """The cues' own length if they have one, else 4 s; and not past the next cue."""
    labels = labels or _candidates(files)
    lengths = [f.durations[label] for f in files for label in labels if label in f.durations]
    end = statistics.median(lengths) if lengths and min(lengths) >= 1.5 else _USUAL_SECONDS
    for file in files:
        cues = [event for event in file.events if event[1] in labels]
        for (start, label), (stop, following) in itertools.pairwise(cues):
            gap = (stop - start) / (file.sfreq or 1)
            if file.n_epochs is None and gap >= 0.5 and (label != following or gap >= end):
                end = min(end, gap)
    return math.floor(2 * min(end, _LONGEST_SECONDS) + 1e-6) / 2


def _try_out(
    data: DataSpec, subject: str, found: dict[str, list[Path]], messages: list[str]
) -> int:
    """Load one subject as a sweep would. Gives a number of folds that its epochs can fill."""
    try:
        epochs = load_subject(subject, found[subject], data, found[subject][0].parent)
    except InputError as error:
        messages.append(f"this spec needs an edit before it runs: {error}")
        return 5
    messages += epochs.notes
    fewest = min(Counter(epochs.y.tolist()).values())
    return next((k for k in (5, 4, 3) if fewest - math.ceil(fewest / k) >= k), 2)


def _yaml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value:.10g}"
    if re.fullmatch(r"(?i)(?!(null|true|false)$)[a-z][\w-]*", value, re.ASCII):
        return value
    # ASCII escapes survive any shell's redirection, whatever its code page.
    escaped = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[^ -~]", lambda c: _escape(ord(c[0])), escaped)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def _comment(text: str) -> str:
    return "# " + re.sub(r"[^ -~]", lambda c: _escape(ord(c[0])), " ".join(text.split()))


def _render(
    name: str,
    settings: dict[str, object],
    subjects: Subjects,
    needs_classes: bool,
    folds: int,
    messages: list[str],
) -> str:
    files = [file for own in subjects.values() for file in own]
    remarks = {
        "classes": "name: event label; the names are yours to choose",
        "window": "seconds from the cue",
        "resample": "Hz; the files' rates differ",
    }
    lines = [
        _comment(f"Subjects ({len(subjects)}): {listed(subjects)}"),
        _comment(f"Events: {tally(label for file in files for _, label in file.events)}"),
        *(_comment(f"Check: {message}") for message in messages),
        f"name: {_yaml(name)}",
        "data:",
    ]
    for key in (key for key in DataSpec.model_fields if key in settings):
        value = settings[key]
        if key == "files" and isinstance(value, tuple):
            lines.append("  files:  # a subject's files are pooled")
            lines += [f"    - {_yaml(pattern)}" for pattern in value]
        else:
            lines.append(
                f"  {key}: {_yaml(value)}" + (f"  # {remarks[key]}" if key in remarks else "")
            )
    if needs_classes and "classes" not in settings:
        lines.append("  # classes: {left: LABEL, right: LABEL}")
    splits = f"5x{folds}"
    lines += [
        f"cv: {{outer: {splits}, inner: {splits}, seed: 0}}  # repeats x folds, or runs",
        "space: default",
    ]
    return "\n".join(lines) + "\n"

"""The `data` keys that a set of recordings most likely needs, and the design that they show."""

import functools
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from bcisearch.analysis.order import order_check
from bcisearch.data.discovery import files_in_order, find_subjects
from bcisearch.data.patterns import CLASS, SESSION
from bcisearch.data.readers import bids
from bcisearch.data.readers.formats import suffix_of
from bcisearch.data.recording import UNLABELLED, listed
from bcisearch.data.sessions import as_listed
from bcisearch.errors import InputError
from bcisearch.inspection import labels as guess
from bcisearch.inspection.contents import FileSummary, recordings_among, summarise
from bcisearch.inspection.naming import infer_patterns
from bcisearch.search.records import Check
from bcisearch.spec import BidsSpec, DataSpec
from bcisearch.spec.labels import label_text

_SCHEMES = ("runs", "sessions", *(f"{count} blocks" for count in (5, 4, 3)))
_LONGEST_EPOCH = 12  # seconds; a longer file of one class is cut into epochs
_SHORT_WINDOW = 1.5


class Draft:
    """`settings` are keys of `data`, and `messages` say what the user should check."""

    def __init__(
        self, paths: Iterable[str | Path], data: DataSpec, known: Sequence[FileSummary] = ()
    ) -> None:
        self.paths = [Path(path).absolute() for path in paths]
        self.messages: list[str] = []
        self.settings: dict[str, Any] = data.model_dump(exclude_defaults=True)
        summaries = {file.path.absolute(): file for file in known}
        self._summary = functools.cache(lambda path: summaries.get(path) or summarise(path, data))
        self.settings = self._source().model_dump(exclude_defaults=True) | self.settings
        self.found = find_subjects(self.data, Path())
        self.subjects = self._readable()
        if len(self.subjects) < len(self.found):
            self.settings["subjects"] = tuple(self.subjects)
        self.files = [file for own in self.subjects.values() for file in own]
        self.by_class = any(CLASS in pattern for pattern in self.data.files or ())
        self.has_classes = self._cut_by_name() if self.by_class else self._cut_at_cues()
        if 0 < self.settings.get("window", (0, 0))[1] < _SHORT_WINDOW:
            self.messages.append(
                "the window is short for motor imagery, which takes a second or more to show"
            )
        for own in self.subjects.values():
            rates = [file.sfreq for file in own if file.sfreq]
            if any(not file.rate_is_measured for file in own) and len(set(rates)) > 1:
                self.settings.setdefault("resample", min(f.sfreq for f in self.files if f.sfreq))
            elif rates and max(rates) > 1.2 * min(rates):
                self.settings.setdefault("resample", round(min(rates)))

    @property
    def data(self) -> DataSpec:
        return DataSpec(**self.settings)

    def _source(self) -> DataSpec:
        given = self.paths
        paths = recordings_among(given, self.settings.get("events"))
        if len(given) == 1 and bids.is_root(given[0]):
            tasks = Counter(bids.entities(path).get("task", "") for path in paths)
            task = max(tasks, key=lambda t: (bool(re.search("(?i)imag|^mi|motor", t)), tasks[t]))
            if len(tasks) > 1:
                self.messages.append(f"of the tasks {listed(tasks)}, only {task} is used")
            return DataSpec(bids=BidsSpec(root=given[0].as_posix(), task=(task,) if task else None))
        sizes: Counter[str] = Counter()
        for path in paths:
            parts = path.iterdir() if path.is_dir() else [path]
            sizes[suffix_of(path)] += sum(part.stat().st_size for part in parts if part.is_file())
        suffix = sizes.most_common(1)[0][0]
        if others := [path.name for path in paths if suffix_of(path) != suffix]:
            self.messages.append(f"only the {suffix} files are used, not {listed(others)}")
        paths = [path for path in paths if suffix_of(path) == suffix]
        paths = [path for path in paths if not path.name.startswith("BCICIV_eval")] or paths
        some = [self._summary(path) for path in paths[:: max(1, len(paths) // 4)]]
        labels = {label for file in some for label in file.labels} - {UNLABELLED}
        return infer_patterns(paths, self.messages, by_class=len(labels) < 2)

    def _readable(self) -> guess.Subjects:
        subjects, errors = {}, []
        for subject, paths in self.found.items():
            files = [self._summary(path) for path in paths]
            if error := next((file.error for file in files if file.error), None):
                errors.append(error)
                self.messages.append(f"subject {subject} is left out: {error}")
            else:
                subjects[subject] = files
        if not subjects:
            raise InputError(errors[0])
        return subjects

    def _cut_at_cues(self) -> bool:
        labels = guess.classes_of(self.subjects, self.messages)
        if labels:
            names = [guess.GDF_CLASSES.get(label, label) for label in labels]
            self.settings.setdefault("classes", dict(zip(names, labels, strict=True)))
        if any(file.n_epochs is None for file in self.files):
            end = guess.window_end(self.files, labels or (), self.data.sfreq)
            self.settings.setdefault("window", (0, end))
        return labels is not None or "classes" in self.settings

    def _cut_by_name(self) -> bool:
        self.settings["classes"] = {
            name: labels[0] if len(labels) == 1 else labels
            for name, labels in self.settings["classes"].items()
        }
        self.messages.append("the files hold no classes, so these are taken from their names")
        files = [file for file in self.files if file.n_epochs is None and file.sfreq]
        seconds = [file.n_times / (file.sfreq or 1) for file in files]
        if any(len(file.events) > 1 for file in files):
            self.settings.setdefault("window", (0, guess.window_end(files, (), None)))
        elif files and statistics.median(seconds) > _LONGEST_EPOCH:
            self.settings.setdefault("window", (0, guess.USUAL_SECONDS))
            self.settings.setdefault("stride", guess.USUAL_SECONDS)
        elif len({file.n_times for file in files}) > 1:
            cues = [file.events[0][0] / (file.sfreq or 1) if file.events else 0 for file in files]
            end = float(np.quantile(np.subtract(seconds, cues), 0.05, method="lower"))
            self.settings.setdefault("window", (0, guess.rounded_down(end) or end))
        return True

    def order(self, outer: str | None = None) -> dict[str, Check]:
        """Each subject's `order` check, from its events. Without classes there is none."""
        return {name: order_check(design, outer) for name, design in self._designs.items()}

    def fair_scheme(self) -> str | None:
        """Where shuffled folds would be unfair to some subject, a scheme that is fair to all."""
        for scheme in (None, *_SCHEMES):
            if all(check.verdict != "warn" for check in self.order(scheme).values()):
                return scheme
        return None

    def order_verdicts(self) -> list[tuple[str, str]]:
        """Each verdict of `order` and its words, once, with the subjects that it concerns."""
        concerned: dict[tuple[str, str], list[str]] = {}
        for name, check in self.order().items():
            concerned.setdefault((check.verdict, check.detail), []).append(name)
        return [(v, f"order of {listed(who)}: {text}") for (v, text), who in concerned.items()]

    @property
    def fewest_epochs(self) -> int:
        """Of any class of any subject."""
        counts = (Counter(design.y.tolist()) for design in self._designs.values())
        return min((n for own in counts for n in own.values()), default=0)

    @property
    def sessions(self) -> list[str]:
        """The sessions of all subjects, in order."""
        found = [name for design in self._designs.values() for name in design.sessions]
        return list(as_listed(found, self.data.sessions).values())

    @functools.cached_property
    def _designs(self) -> dict[str, Any]:
        return {name: self._design(name) for name in self.subjects if self.has_classes}

    def _design(self, subject: str) -> Any:
        """What `order_check` needs of an `EpochSet`, without cutting an epoch."""
        data = self.data
        classes = data.classes or {own: (own,) for own in guess.candidates(self.subjects[subject])}
        index = {label: i for i, labels in enumerate(classes.values()) for label in labels}
        rows, timed = [], True
        for path, told in files_in_order(subject, self.found[subject], data, Path()):
            file = self._summary(path)
            events: Sequence[tuple[int, str]] = file.events
            if CLASS in told:
                starts: Sequence[int] = [at for at, _ in events] or [0]
                if data.stride:
                    starts = range(0, file.n_times, round(data.stride * (file.sfreq or 1)))
                events = [(at, label_text(told[CLASS])) for at in starts]
            timed &= file.n_epochs is None and bool(file.events or data.stride)
            for at, label in events:
                run, session = file.parts.get(at, ("", ""))
                if label in index:
                    rows.append((index[label], f"{path}{run}", at, told.get(SESSION, session)))
        y, files, onsets, sessions = zip(*rows, strict=True) if rows else [()] * 4
        names = list(dict.fromkeys(files))
        order = list(as_listed(sessions, data.sessions)) if sessions and all(sessions) else []
        is_named = order and set(sessions) <= set(order)
        return SimpleNamespace(
            y=np.array(y, dtype=int),
            files=names,
            file_index=np.array([names.index(name) for name in files], dtype=int),
            onsets=np.array(onsets, dtype=float),
            sessions=order,
            session_index=np.array([order.index(s) for s in sessions]) if is_named else None,
            timed=timed,
        )

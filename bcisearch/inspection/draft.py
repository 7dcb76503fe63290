"""The `data` keys that a set of recordings most likely needs, and the design that they show."""

import functools
import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcisearch.analysis.order import order_check
from bcisearch.data.class_labels import usual_spellings
from bcisearch.data.cutting import STALE_SECONDS
from bcisearch.data.discovery import find_subjects
from bcisearch.data.messages import name_list
from bcisearch.data.patterns import CLASS
from bcisearch.data.readers import bids
from bcisearch.data.readers.formats import suffix_of
from bcisearch.data.recording import UNLABELLED
from bcisearch.data.sessions import as_listed
from bcisearch.errors import InputError
from bcisearch.inspection import labels as guess
from bcisearch.inspection.contents import FileSummary, recordings_among, summarise
from bcisearch.inspection.design import Design, design_of
from bcisearch.inspection.label_groups import LabelGroups
from bcisearch.inspection.naming import infer_patterns
from bcisearch.search.records import Check
from bcisearch.spec import BidsSpec, DataSpec

_FAIR_SCHEMES = ("runs", "sessions", "5 blocks", "4 blocks", "3 blocks")
_LONGEST_EPOCH = 12  # seconds; a longer file of one class is cut into epochs
_SHORT_WINDOW = 1.5
_IMAGERY_TASK = re.compile("(?i)imag|^mi|motor")


class OrderVerdict(NamedTuple):
    """A verdict of the `order` check, with a text that names the subjects whom it concerns."""

    verdict: str
    text: str


class Draft:
    """A first guess at the `data` part of a spec.

    Attributes
    ----------
    settings
        The keys of `data`.
    messages
        What the user should check.
    found
        Each subject's paths.
    subjects
        Each readable subject's files. `files` has those of all subjects.
    has_classes
        Whether the classes are known.
    """

    def __init__(
        self, paths: Iterable[str | Path], data: DataSpec, known: Sequence[FileSummary] = ()
    ) -> None:
        """`data` holds what the user gave, and `known` are files that were read already."""
        self.paths = [Path(path).absolute() for path in paths]
        self.messages: list[str] = []
        self._given = data
        self._summaries = {file.path.absolute(): file for file in known}
        source = self._guess_source().model_dump(exclude_defaults=True, exclude_none=True)
        self.settings: dict[str, Any] = source | data.model_dump(
            exclude_defaults=True, exclude_none=True
        )

        self.found = find_subjects(self.data, Path())
        self.subjects = self._readable_subjects()
        if len(self.subjects) < len(self.found):
            self.settings["subjects"] = tuple(self.subjects)
        self.files = list(itertools.chain.from_iterable(self.subjects.values()))

        if any(CLASS in pattern for pattern in self.data.files or ()):
            self.has_classes = True
            self._guess_classes_from_names()
            self._guess_window_of_whole_files()
        else:
            self.has_classes = self._guess_from_cues()
        if self.data.window and 0 < self.data.window[1] < _SHORT_WINDOW:
            self.messages.append(
                "the window is short for motor imagery, which takes a second or more to show"
            )
        self._guess_resampling()

    @property
    def data(self) -> DataSpec:
        """The settings so far, as a spec."""
        return DataSpec(**self.settings)

    def _summary(self, path: Path) -> FileSummary:
        """A file's facts. Each file is read once."""
        if path not in self._summaries:
            self._summaries[path] = summarise(path, self._given)
        return self._summaries[path]

    def _guess_source(self) -> DataSpec:
        """The keys that say where the recordings are."""
        paths = recordings_among(self.paths, self._given.events)
        if len(self.paths) == 1 and bids.is_root(self.paths[0]):
            return self._bids_source(paths)
        paths = self._of_main_format(paths)
        # The evaluation files of Competition IV 1 have no cues.
        paths = [path for path in paths if not path.name.startswith("BCICIV_eval")] or paths
        some_files = [self._summary(path) for path in paths[:: max(1, len(paths) // 4)]]
        labels = set(guess.event_labels(some_files)) - {UNLABELLED}
        return infer_patterns(paths, self.messages, by_class=len(labels) < 2)

    def _bids_source(self, paths: list[Path]) -> DataSpec:
        """The data set, with one task: imagery if its name tells, else the one with most files."""
        n_files = Counter(bids.entities(path).get("task", "") for path in paths)
        task = max(n_files, key=lambda name: (bool(_IMAGERY_TASK.search(name)), n_files[name]))
        if len(n_files) > 1:
            self.messages.append(f"of the tasks {name_list(n_files)}, only {task} is used")
        root = self.paths[0].as_posix()
        return DataSpec(bids=BidsSpec(root=root, task=(task,) if task else None))

    def _of_main_format(self, paths: list[Path]) -> list[Path]:
        """The paths with the ending that takes the most bytes."""
        sizes: Counter[str] = Counter()
        for path in paths:
            parts = path.iterdir() if path.is_dir() else [path]
            sizes[suffix_of(path)] += sum(part.stat().st_size for part in parts if part.is_file())
        ((suffix, _),) = sizes.most_common(1)
        others = [path.name for path in paths if suffix_of(path) != suffix]
        if others:
            self.messages.append(f"only the {suffix} files are used, not {name_list(others)}")
        return [path for path in paths if suffix_of(path) == suffix]

    def _readable_subjects(self) -> guess.FilesBySubject:
        """The subjects all of whose files can be read. Raises InputError if there is none."""
        subjects, first_errors = {}, []
        for subject, paths in self.found.items():
            files = [self._summary(path) for path in paths]
            errors = [file.error for file in files if file.error]
            if errors:
                first_errors.append(errors[0])
                self.messages.append(f"subject {subject} is left out: {errors[0]}")
            else:
                subjects[subject] = files
        if not subjects:
            raise InputError(first_errors[0])
        return subjects

    def _guess_from_cues(self) -> bool:
        """Set the classes and the window from the files' events. True if the classes are known."""
        groups = LabelGroups(self.files)
        subjects = {name: list(map(groups.relabelled, own)) for name, own in self.subjects.items()}
        labels = guess.classes_of(subjects, self.messages)
        if labels:
            classes = {}
            for name, label in zip(groups.class_names(labels), labels, strict=True):
                classes[guess.GDF_CLASSES.get(name, name)] = _one_or_all(groups.spellings(label))
            self.settings.setdefault("classes", classes)
        if any(file.n_epochs is None for file in self.files):
            files = list(itertools.chain.from_iterable(subjects.values()))
            end = guess.window_end(files, labels or (), self.data.sfreq)
            self.settings.setdefault("window", (0, end))
        return labels is not None or "classes" in self.settings

    def _guess_classes_from_names(self) -> None:
        """Tidy the classes that the files' names gave: `Left` and `left` are one."""
        classes: dict[str, tuple[str, ...]] = self.settings["classes"]
        if len(classes) > 2 and self._given.classes is None:
            merged: dict[str, tuple[str, ...]] = {}
            for name, usual in usual_spellings(dict.fromkeys(classes, 1)).items():
                merged[usual] = merged.get(usual, ()) + classes[name]
            if 2 <= len(merged) < len(classes):
                classes = dict(sorted(merged.items()))
        self.settings["classes"] = {name: _one_or_all(own) for name, own in classes.items()}
        self.messages.append("the files hold no classes, so these are taken from their names")

    def _guess_window_of_whole_files(self) -> None:
        """Set a window for files of one class each, unless each is an epoch as it stands."""
        files = [file for file in self.files if file.n_epochs is None and file.sfreq]
        if not files:
            return
        rates = np.array([file.sfreq for file in files])
        seconds = np.array([file.n_times for file in files]) / rates
        start = _after_stale_rows(files)
        if any(len(file.events) > 1 for file in files):
            self.settings.setdefault("window", (0, guess.window_end(files, (), None)))
        elif statistics.median(seconds) > _LONGEST_EPOCH:
            self.settings.setdefault("window", (0, guess.USUAL_SECONDS))
            self.settings.setdefault("stride", guess.USUAL_SECONDS)
        elif start or len({file.n_times for file in files}) > 1:
            cues = np.array([file.events[0][0] if file.events else 0 for file in files]) / rates
            before_cue = np.array([-(file.tmin or 0) if not file.events else 0 for file in files])
            # One short file is left out, rather than shortening all the others.
            end = float(np.quantile(seconds - cues - before_cue, 0.05, method="lower"))
            end = guess.rounded_down(end) or end
            self.settings.setdefault("window", (start if start < end else 0, end))

    def _guess_resampling(self) -> None:
        """Set `resample` if some subject's files have several rates."""
        for own in self.subjects.values():
            rates = [file.sfreq for file in own if file.sfreq]
            is_stated = any(not file.rate_is_measured for file in own)
            if is_stated and len(set(rates)) > 1:
                lowest = min(file.sfreq for file in self.files if file.sfreq)
                self.settings.setdefault("resample", lowest)
            elif rates and max(rates) > 1.2 * min(rates):
                self.settings.setdefault("resample", round(min(rates)))

    def order_checks(self, outer: str | None = None) -> dict[str, Check]:
        """Each subject's `order` check, from its events. Without classes there is none."""
        checks = {}
        for name, design in self._designs.items():
            checks[name] = order_check(design, outer)  # type: ignore[arg-type]
        return checks

    def fair_scheme(self) -> str | None:
        """Where shuffled folds would be unfair to some subject, a scheme that is fair to all."""
        for scheme in (None, *_FAIR_SCHEMES):
            if all(check.verdict != "warn" for check in self.order_checks(scheme).values()):
                return scheme
        return None

    def order_verdicts(self) -> list[OrderVerdict]:
        """The verdicts of the `order` check. Subjects with the same one share an entry."""
        concerned: dict[OrderVerdict, list[str]] = {}
        for name, check in self.order_checks().items():
            concerned.setdefault(OrderVerdict(check.verdict, check.detail), []).append(name)
        return [
            OrderVerdict(shared.verdict, f"order of {name_list(names)}: {shared.text}")
            for shared, names in concerned.items()
        ]

    @property
    def fewest_epochs(self) -> int:
        """The number of epochs in the smallest class of any subject."""
        counts: list[int] = []
        for design in self._designs.values():
            counts += Counter(design.y.tolist()).values()
        return min(counts, default=0)

    @property
    def sessions(self) -> list[str]:
        """The sessions of all subjects, in order."""
        found = itertools.chain.from_iterable(each.sessions for each in self._designs.values())
        return list(as_listed(found, self.data.sessions).values())

    @functools.cached_property
    def _designs(self) -> dict[str, Design]:
        """Each subject's design; none while the classes are unknown."""
        if not self.has_classes:
            return {}
        data = self.data
        designs = {}
        for name, files in self.subjects.items():
            classes = data.classes or {label: (label,) for label in guess.candidates(files)}
            designs[name] = design_of(name, self.found[name], data, classes, self._summary)
        return designs


def _one_or_all(labels: tuple[str, ...]) -> str | tuple[str, ...]:
    """A class's labels as a spec would write them: a single one stands alone."""
    return labels[0] if len(labels) == 1 else labels


def _after_stale_rows(files: Sequence[FileSummary]) -> float:
    """The time, in tenths of a second, by which the files' early breaks are over."""
    latest = 0.0
    for file in files:
        for at in file.breaks:
            seconds = at / (file.sfreq or 1)
            if seconds < STALE_SECONDS and not file.events:
                latest = max(latest, seconds)
    return math.ceil(10 * latest) / 10

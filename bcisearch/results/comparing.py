"""Two sweeps side by side, person by person, with the report's paired test."""

from dataclasses import dataclass
from pathlib import PurePosixPath

from bcisearch.analysis.statistics import Comparison, compare, subjects_needed
from bcisearch.errors import InputError, unknown
from bcisearch.maths.metrics import ACCURACY, METRICS, Metric
from bcisearch.results.summary import Summary, summarise
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import Store
from bcisearch.text.formatting import listed

_MOST_NAMES = 8

Cue = tuple[str, float]
"""An epoch, by its file's name and its onset. Its number would change if another were left out."""


@dataclass(frozen=True)
class Tested:
    """What one person was scored on in one sweep."""

    folds: frozenset[frozenset[Cue]]
    """Each outer fold's test epochs."""
    classes: frozenset[str]
    fingerprints: frozenset[str]


def _cue(plan: SubjectPlan, epoch: int) -> Cue:
    # Without its folders, which depend on where the spec lies.
    file = PurePosixPath(plan.files[plan.file_index[epoch]]).name
    return file, round(plan.onsets[epoch], 1)  # resampling moves an onset by a few milliseconds


@dataclass(frozen=True)
class Side:
    """One method of one sweep."""

    store: Store
    summary: Summary
    method: str

    @classmethod
    def of(cls, store: Store, method: str) -> "Side":
        summary = summarise(store)
        if method not in summary.columns:
            raise InputError(f"{store.path}: {unknown('method', method, summary.columns)}")
        return cls(store, summary, method)

    def tested(self, person: str) -> Tested:
        """Of a person who has a score."""
        folds, classes, fingerprints = set(), set(), set()
        for subject in self.summary.people[person]:
            if subject.skipped is not None:
                continue
            plan = self.store.manifest.subjects[subject.name]
            classes.update(plan.classes)
            fingerprints.add(plan.fingerprint)
            for fold in self.store.results(subject.name)[self.method].folds:
                folds.add(frozenset(_cue(plan, epoch) for epoch in fold.test))
        return Tested(frozenset(folds), frozenset(classes), frozenset(fingerprints))

    def verdict(self, person: str) -> str:
        """The checks of a person's score, in a few words."""
        outcomes = [subject.outcomes[self.method] for subject in self.summary.people[person]]
        headlines = [outcome.verdicts.headline for outcome in outcomes if outcome.scored]
        return " / ".join(dict.fromkeys(headlines))


@dataclass(frozen=True)
class Pair:
    """One person's scores in both sweeps."""

    person: str
    first: float
    second: float
    same_folds: bool


@dataclass(frozen=True)
class SideBySide:
    """Two sweeps' scores person by person, with the test of their difference."""

    metric: Metric
    pairs: list[Pair]
    test: Comparison | None
    """Of the first sweep less the second; None with a single person."""
    notes: list[str]
    """What a reader must know before taking the difference for one between methods."""


def _some_of(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES} more"]
    return listed(names)


def _metric(first: Side, second: Side, name: str | None) -> Metric:
    """The metric of this name; by default the one that both searches used, or else accuracy."""
    if name is None:
        is_shared = first.summary.metric == second.summary.metric
        return METRICS[first.summary.metric] if is_shared else ACCURACY
    if name not in METRICS:
        raise InputError(unknown("metric", name, METRICS))
    return METRICS[name]


def _differences_in_design(
    first: Side, second: Side, tested: dict[str, tuple[Tested, Tested]]
) -> list[str]:
    """A sentence for each way in which the sweeps differ, apart from their methods."""
    other_classes, other_folds, other_signals = [], [], []
    for person, (in_first, in_second) in tested.items():
        if in_first.classes != in_second.classes:
            other_classes.append(person)
        if in_first.folds != in_second.folds:
            other_folds.append(person)
        elif in_first.fingerprints != in_second.fingerprints:
            other_signals.append(person)
    notes = []
    if other_classes:
        notes.append(f"The classes differ for {_some_of(other_classes)}, and so does the task.")
    if other_folds:
        notes.append(
            f"The outer folds differ for {_some_of(other_folds)}. Their scores are on different "
            "splits, so a difference is not due to the methods alone."
        )
    elif first.store.manifest.spec.cv.outer != second.store.manifest.spec.cv.outer:
        notes.append("The test epochs are the same, but cv.outer differs, and so may the training.")
    if other_signals:
        notes.append(
            f"The folds are the same for {_some_of(other_signals)}, but the signals or labels "
            "differ, as they do with another window, rate or preprocessing."
        )
    return notes


def compare_sweeps(first: Side, second: Side, metric_name: str | None = None) -> SideBySide:
    """Over the people who have a score in both. A person's sessions are averaged first."""
    metric = _metric(first, second, metric_name)
    firsts = first.summary.scores(first.method, metric.name)
    seconds = second.summary.scores(second.method, metric.name)
    shared = [person for person in firsts if person in seconds]
    if not shared:
        has = [_some_of(list(scores)) or "none" for scores in (firsts, seconds)]
        raise InputError(
            f"no subject has a score in both sweeps. The first has {has[0]}; the second {has[1]}"
        )
    tested = {person: (first.tested(person), second.tested(person)) for person in shared}
    pairs = []
    for person, (in_first, in_second) in tested.items():
        same_folds = in_first.folds == in_second.folds
        pairs.append(Pair(person, firsts[person], seconds[person], same_folds))

    notes = _differences_in_design(first, second, tested)
    left_out = sorted({*first.summary.people, *second.summary.people} - set(shared))
    if left_out:
        notes.append(f"Left out, for lack of a score in both: {_some_of(left_out)}.")
    if first.summary.each_session or second.summary.each_session:
        notes.append("Each person's sessions are averaged first, and count once.")
    if metric is ACCURACY and (first.summary.unequal or second.summary.unequal):
        notes.append("The classes are unequal, so balanced_accuracy is the better metric.")
    if len(pairs) < 2:
        notes.append("One subject gives no test, since folds are not independent samples.")
        return SideBySide(metric, pairs, None, notes)
    if len(pairs) < subjects_needed(1):
        notes.append(f"With fewer than {subjects_needed(1)} subjects, p cannot be below 0.05.")
    test = compare(first.method, second.method, [pair.first - pair.second for pair in pairs])
    return SideBySide(metric, pairs, test, notes)

"""The curves: how a score depends on the calibration's length, the time to decide, the channels."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import log2

from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY, METRICS
from bcisearch.results.outcome import Missing, Score, nested_or_why
from bcisearch.results.subject import Subject
from bcisearch.results.summary import CohortMean, Summary
from bcisearch.spec.curves import CurveName, Point
from bcisearch.spec.reserved import BEST
from bcisearch.store.manifest import CurvePoint
from bcisearch.store.reader import MethodResults, Store

BITS, BITS_A_MINUTE = "bits_per_decision", "bits_per_minute"
MEASURES = (*METRICS, BITS, BITS_A_MINUTE)

MEANINGS: dict[CurveName, str] = {
    "epochs": "Training epochs",
    "seconds": "Seconds after the cue",
    "channels": "Channels",
}
"""What each curve's values are, as the label of an axis or a column."""


def wolpaw_bits(accuracy: float, n_classes: int) -> float:
    """The bits in one decision (Wolpaw et al. 2002), if classes and errors are equally likely.

    The formula rises again below chance, where a decoder conveys nothing that can be used.
    """
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = log2(n_classes) + accuracy * log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * log2((1 - accuracy) / (n_classes - 1))
    return bits


@dataclass(frozen=True)
class SubjectAtPoint:
    """One subject's results at one point."""

    scores: dict[str, dict[str, Score]]
    """By method, and then by the name of a measure."""
    notes: dict[str, str] = field(default_factory=dict)
    """By method: why it has no score, or how its search departed from the spec."""
    channels: dict[str, float] = field(default_factory=dict)
    """On the `channels` curve, the share of the outer folds in which each channel was kept."""


@dataclass(frozen=True)
class PointResults:
    """One point of a curve, for all subjects that could be used."""

    point: Point
    subjects: dict[str, SubjectAtPoint]

    def score_of(self, method: str, measure: str) -> Callable[[Subject], Score]:
        """The function that gives a subject's measure here."""
        return lambda subject: self.subjects[subject.name].scores[method][measure]


@dataclass(frozen=True)
class Curve:
    """One curve's points, from the least value up."""

    name: CurveName
    points: list[PointResults]
    summary: Summary
    """Of the sweep itself. It knows whose sessions are whose."""

    @property
    def values(self) -> list[float]:
        return [results.point.value for results in self.points]

    @property
    def is_finished(self) -> bool:
        for results in self.points:
            for subject in results.subjects.values():
                if subject.scores[BEST][ACCURACY.name] is Missing.UNFINISHED:
                    return False
        return True

    def means(self, method: str, measure: str = ACCURACY.name) -> list[CohortMean]:
        """A measure over the cohort at each point, by the same rule as the sweep's own means."""
        return [
            self.summary.over_people(results.score_of(method, measure)) for results in self.points
        ]

    def channel_shares(self, subject: str | None = None) -> dict[float, dict[str, float]]:
        """At each finished point, the share of the folds that kept each channel, the highest first.

        It is one subject's, or else the mean over all.
        """
        shares_at = {}
        for results in self.points:
            wanted = [own for name, own in results.subjects.items() if subject in (None, name)]
            choices = [own.channels for own in wanted if own.channels]
            totals: Counter[str] = Counter()
            for shares in choices:
                totals.update(shares)
            if totals:
                ranked = totals.most_common()
                shares_at[results.point.value] = {name: n / len(choices) for name, n in ranked}
        return shares_at


def _without_score(why: Missing) -> dict[str, Score]:
    return dict.fromkeys(MEASURES, why)


def _measures(results: MethodResults, seconds_a_decision: float) -> dict[str, Score]:
    scores = {name: nested_or_why(results, name) for name in METRICS}
    # The formula takes the classes as equally likely, and so does the balanced accuracy.
    balanced = scores[BALANCED_ACCURACY.name]
    if isinstance(balanced, Missing):
        return scores | {BITS: balanced, BITS_A_MINUTE: balanced}
    bits = wolpaw_bits(balanced, results.n_classes)
    if seconds_a_decision <= 0:  # epochs that end at the cue, and no pause
        return scores | {BITS: bits, BITS_A_MINUTE: Missing.UNDEFINED}
    return scores | {BITS: bits, BITS_A_MINUTE: bits * 60 / seconds_a_decision}


def _kept_channels(results: MethodResults) -> dict[str, float]:
    """The share of the outer folds that kept each channel. All methods keep the same."""
    choices = [fold.params["channels"] for fold in results.folds if fold.params]
    counts = Counter(name for choice in choices for name in choice)
    return {name: count / len(choices) for name, count in counts.items()}


def _subject_at(store: Store, stored: CurvePoint, name: str) -> SubjectAtPoint:
    """`store` shows the point `stored`."""
    spec, planned = store.manifest.spec, stored.subjects[name]
    methods = [*store.pooled, *spec.methods]
    notes = dict.fromkeys(methods, planned.note) if planned.note else {}
    if not planned.methods:
        return SubjectAtPoint({method: _without_score(Missing.EMPTY) for method in methods}, notes)

    plan, found = store.manifest.subjects[name], store.results(name)
    seconds_to_decide = max(0.0, plan.tmin + plan.n_times / plan.sfreq)
    scores = {}
    for method in methods:
        if method not in found:
            scores[method] = _without_score(Missing.UNFINISHED)
            notes[method] = "it has not finished"
            continue
        scores[method] = _measures(found[method], seconds_to_decide + spec.curves.pause)
        errors = [fold.error for fold in found[method].folds if fold.error]
        if errors:
            notes[method] = errors[0]
    at_point = SubjectAtPoint(scores, notes)
    if stored.curve == "channels" and BEST in found:
        return replace(at_point, channels=_kept_channels(found[BEST]))
    return at_point


def read_curves(store: Store, summary: Summary) -> dict[CurveName, Curve]:
    """The sweep's curves, finished or not. `summary` is the sweep's own."""
    curves: dict[CurveName, Curve] = {}
    for stored in store.manifest.curves:
        at_point = store.at(stored.point)
        subjects = {name: _subject_at(at_point, stored, name) for name in sorted(stored.subjects)}
        curve = curves.setdefault(stored.curve, Curve(stored.curve, [], summary))
        curve.points.append(PointResults(stored.point, subjects))
    return curves

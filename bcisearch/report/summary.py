"""A sweep condensed to a few numbers for each subject and method, read a subject at a time."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from bcisearch.analysis.chance import chance_threshold
from bcisearch.metrics import METRICS
from bcisearch.records import BEST, best_of, winning_class
from bcisearch.report.findings import Findings
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults, Store

FAILED, UNFINISHED, SKIPPED, UNDEFINED = "failed", "unfinished", "skipped", "undefined"

Score = float | str
"""A number, or the word for why there is none."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """One method on one subject."""

    nested: dict[str, Score]
    tuned: Score
    """In the search's metric."""

    @classmethod
    def missing(cls, why: str) -> "Outcome":
        return cls(dict.fromkeys(METRICS, why), why)

    @classmethod
    def of(cls, results: MethodResults) -> "Outcome":
        why = FAILED if results.failed_folds else UNDEFINED
        nested = {m: why if (mean := results.mean(m)) is None else mean for m in METRICS}
        return cls(nested, FAILED if results.tuned_score is None else results.tuned_score)


@dataclass
class Subject:
    name: str
    outcomes: dict[str, Outcome]
    counts: tuple[int, ...] = ()
    """Epochs by class; empty for a skipped subject."""
    threshold: float | None = None
    above_chance: bool | None = None
    """None without a `best` score."""
    leader: str | None = None
    """The method chosen on all epochs; until all have finished, among those that have."""
    choice: dict[str, Any] | None = None
    """The searched parameters of the leader's model, once every method has finished."""
    agreeing_folds: int = 0
    n_folds: int = 0

    @property
    def best(self) -> Outcome:
        return self.outcomes[BEST]


@dataclass
class Summary:
    metric: str
    methods: list[str]
    """Without `best`."""
    subjects: list[Subject] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    finished_units: int = 0
    n_units: int = 0

    @property
    def columns(self) -> list[str]:
        return [BEST, *self.methods]

    def scores(self, method: str, metric: str) -> dict[str, float]:
        """By subject, for those that have one."""
        values = ((s.name, s.outcomes[method].nested[metric]) for s in self.subjects)
        return {name: value for name, value in values if not isinstance(value, str)}


def _pooled_accuracy(plan: SubjectPlan, results: MethodResults) -> float:
    right = [
        winning_class(decision) == plan.y[epoch]
        for fold in results.folds
        for epoch, decision in zip(fold.test, fold.decisions, strict=True)
    ]
    return sum(right) / len(right)


def _judge(subject: Subject, plan: SubjectPlan, best: MethodResults, findings: Findings) -> None:
    if not best.final.error:
        searched = plan.methods[best.final.method].searched
        subject.choice = {k: v for k, v in (best.final.params or {}).items() if k in searched}
    subject.n_folds = len(best.folds)
    subject.agreeing_folds = sum(fold.method == best.final.method for fold in best.folds)
    if (accuracy := best.mean("accuracy")) is None:
        return
    # The binomial is about epochs, and a mean over folds of unequal size is not quite that.
    lower = min(accuracy, _pooled_accuracy(plan, best))
    subject.above_chance = subject.threshold is not None and lower >= subject.threshold - 1e-9
    if not subject.above_chance:
        findings.at_chance(subject.name, subject.threshold, accuracy)


def summarise(store: Store) -> Summary:
    manifest = store.manifest
    summary = Summary(manifest.spec["search"]["metric"], list(manifest.spec["methods"]))
    unfinished, skipped = Outcome.missing(UNFINISHED), Outcome.missing(SKIPPED)
    for name in sorted({*manifest.subjects, *manifest.skipped}):
        if name not in manifest.subjects:
            summary.subjects.append(Subject(name, dict.fromkeys(summary.columns, skipped)))
            summary.findings.skipped(name, manifest.skipped[name])
            continue
        plan, found = manifest.subjects[name], store.results(name)
        outcomes = {m: Outcome.of(found[m]) if m in found else unfinished for m in summary.columns}
        by_class = Counter(plan.y)
        counts = tuple(by_class[c] for c in range(len(plan.classes)))
        subject = Subject(name, outcomes, counts, chance_threshold(sum(counts), max(counts)))
        if found:
            subject.leader = best_of([results.final for results in found.values()]).method
        if best := found.pop(BEST, None):
            _judge(subject, plan, best, summary.findings)
        summary.findings.examine(store, name, found)
        summary.subjects.append(subject)
        summary.finished_units += len(found)
        summary.n_units += len(plan.methods)
    return summary

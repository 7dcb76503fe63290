"""A sweep condensed to a few numbers for each subject and method, read a subject at a time."""

from collections import Counter
from dataclasses import dataclass, field, replace
from statistics import fmean, stdev
from typing import Any

import numpy as np

from bcisearch.analysis.chance import are_unequal, chance_threshold
from bcisearch.analysis.checks import Verdicts, judge
from bcisearch.maths.metrics import METRICS
from bcisearch.report.findings import Findings
from bcisearch.search.nested_score import outer_predictions
from bcisearch.search.records import Check, best_of
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.manifest import Manifest, SubjectPlan
from bcisearch.store.reader import MethodResults, Store

FAILED, UNFINISHED, SKIPPED, UNDEFINED = "failed", "unfinished", "skipped", "undefined"

Score = float | str
"""A number, or the word for why there is none."""


def _by_session(plan: SubjectPlan, results: MethodResults) -> dict[str, float]:
    if not plan.sessions or plan.session_index is None or results.failed_folds:
        return {}
    predictions = outer_predictions(results.folds)
    tested, said = predictions.epochs, predictions.classes
    right, session = said == np.take(plan.y, tested), np.take(plan.session_index, tested)
    return {plan.sessions[k]: float(right[session == k].mean()) for k in np.unique(session)}


@dataclass(frozen=True, slots=True)
class Outcome:
    """One method on one subject."""

    nested: dict[str, Score]
    tuned: Score
    """In the search's metric."""
    deviations: dict[str, float] = field(default_factory=dict)
    """The standard deviation over the outer folds, for the metrics that have one."""
    sessions: dict[str, float] = field(default_factory=dict)
    """The share of right outer-test predictions in each session that was tested."""

    @classmethod
    def missing(cls, why: str) -> "Outcome":
        return cls(dict.fromkeys(METRICS, why), why)

    @classmethod
    def of(cls, plan: SubjectPlan, results: MethodResults) -> "Outcome":
        why = FAILED if results.failed_folds else UNDEFINED
        nested = {m: why if (mean := results.mean(m)) is None else mean for m in METRICS}
        folds = {
            m: [v for f in results.folds if (v := f.metrics.get(m)) is not None] for m in METRICS
        }
        deviations = {m: stdev(v) for m, v in folds.items() if len(v) > 1 and why != FAILED}
        no_tuned = FAILED if results.final.error else UNDEFINED
        tuned = no_tuned if results.tuned_score is None else results.tuned_score
        return cls(nested, tuned, deviations, _by_session(plan, results))


@dataclass
class Subject:
    name: str
    outcomes: dict[str, Outcome]
    person: str
    """The subject's own name, unless the subject is one session of a person."""
    counts: tuple[int, ...] = ()
    """Epochs by class; empty for a skipped subject."""
    verdicts: Verdicts = field(default_factory=lambda: Verdicts(None, []))
    """Of `best`."""
    ensemble: Verdicts | None = None
    leader: str | None = None
    """The method chosen on all epochs; until all have finished, among those that have."""
    params: dict[str, Any] | None = None
    """The searched and fixed parameters of the leader's model, once every method has finished."""
    choice: dict[str, Any] | None = None
    """The searched ones among them."""
    members: list[dict[str, Any]] = field(default_factory=list)
    """Of the final ensemble, the heaviest first, each with its searched parameters."""
    agreeing_folds: int = 0
    aligned_folds: int = 0
    n_folds: int = 0

    @property
    def best(self) -> Outcome:
        return self.outcomes[BEST]

    @property
    def warnings(self) -> list[Check]:
        """Those of `best`, and any that only the ensemble has."""
        more = self.ensemble.beyond(self.verdicts) if self.ensemble else []
        return self.verdicts.warnings + [replace(c, detail=f"Ensemble: {c.detail}") for c in more]

    @property
    def above_chance(self) -> bool | None:
        """None without a `best` score."""
        return None if self.verdicts.chance is None else self.verdicts.chance.above

    @property
    def threshold(self) -> float | None:
        if self.verdicts.chance is not None:
            return self.verdicts.chance.threshold
        return chance_threshold(sum(self.counts), max(self.counts)) if self.counts else None


@dataclass
class Summary:
    metric: str
    methods: list[str]
    pooled: list[str]
    """`best`, and perhaps `ensemble`."""
    baseline: str
    subjects: list[Subject] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    finished_units: int = 0
    n_units: int = 0

    @property
    def columns(self) -> list[str]:
        return [*self.pooled, *self.methods]

    @property
    def compared(self) -> list[str]:
        """With one method, `best` is that method."""
        return [m for m in self.columns if m != BEST or len(self.methods) > 1]

    @property
    def people(self) -> dict[str, list[Subject]]:
        found: dict[str, list[Subject]] = {}
        for subject in self.subjects:
            found.setdefault(subject.person, []).append(subject)
        return found

    @property
    def each_session(self) -> bool:
        return any(subject.person != subject.name for subject in self.subjects)

    @property
    def unequal(self) -> bool:
        return any(are_unequal(subject.counts) for subject in self.subjects if subject.counts)

    def scores(self, method: str, metric: str) -> dict[str, float]:
        """By person, for those that have one. Sessions of one person are not independent, so
        they give one mean, and none if any of them lacks a score."""
        return self._by_person({s.name: s.outcomes[method].nested[metric] for s in self.subjects})

    def tuned_scores(self, method: str) -> dict[str, float]:
        return self._by_person({s.name: s.outcomes[method].tuned for s in self.subjects})

    def _by_person(self, scores: dict[str, Score]) -> dict[str, float]:
        numbers = {name: score for name, score in scores.items() if not isinstance(score, str)}
        return {
            person: fmean(numbers[s.name] for s in own)
            for person, own in self.people.items()
            if all(s.name in numbers for s in own)
        }


def _searched(plan: SubjectPlan, method: str, params: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key in plan.methods[method].searched}


def _note_choices(subject: Subject, plan: SubjectPlan, found: dict[str, MethodResults]) -> None:
    best = found[BEST]
    if not best.final.error:
        subject.params = best.final.params or {}
        subject.choice = _searched(plan, best.final.method, subject.params)
    subject.n_folds = len(best.folds)
    subject.agreeing_folds = sum(fold.method == best.final.method for fold in best.folds)
    subject.aligned_folds = sum((f.params or {}).get("align") == "running" for f in best.folds)
    if ENSEMBLE in found and ENSEMBLE not in plan.methods:
        members = (found[ENSEMBLE].final.params or {}).get("members", [])
        subject.members = [
            member | {"params": _searched(plan, member["method"], member["params"])}
            for member in sorted(members, key=lambda member: -member["weight"])
        ]


def _baseline(manifest: Manifest) -> str:
    """The first method that is plain CSP, or else the first."""
    plans = next((subject.methods for subject in manifest.subjects.values()), {})
    plain = (name for name, plan in plans.items() if plan.family == "csp")
    return next(plain, next(iter(manifest.spec.methods)))


def _skipped_person(name: str, manifest: Manifest) -> str:
    people = {plan.person for plan in manifest.subjects.values() if plan.person}
    return max(
        (person for person in people if name.startswith(f"{person}_")), key=len, default=name
    )


def summarise(store: Store) -> Summary:
    manifest = store.manifest
    metric, methods = manifest.spec.search.metric, list(manifest.spec.methods)
    summary = Summary(metric, methods, store.pooled, _baseline(manifest))
    unfinished, skipped = Outcome.missing(UNFINISHED), Outcome.missing(SKIPPED)
    for name in sorted({*manifest.subjects, *manifest.skipped}):
        if name not in manifest.subjects:
            outcomes = dict.fromkeys(summary.columns, skipped)
            summary.subjects.append(Subject(name, outcomes, _skipped_person(name, manifest)))
            summary.findings.skipped(name, manifest.skipped[name])
            continue
        plan, found = manifest.subjects[name], store.results(name)
        outcomes = {
            m: Outcome.of(plan, found[m]) if m in found else unfinished for m in summary.columns
        }
        by_class = Counter(plan.y)
        counts = tuple(by_class[c] for c in range(len(plan.classes)))
        subject = Subject(name, outcomes, plan.person or name, counts, judge(store, name, found))
        finished = {method: found[method] for method in plan.methods if method in found}
        if finished:
            subject.leader = best_of([results.final for results in finished.values()]).method
        if BEST in found:
            _note_choices(subject, plan, found)
        if ENSEMBLE in summary.pooled and ENSEMBLE in found:
            subject.ensemble = judge(store, name, found, ENSEMBLE)
        summary.findings.judged(name, subject.verdicts.chance, subject.warnings)
        summary.findings.examine(store, name, found)
        summary.subjects.append(subject)
        summary.finished_units += len(finished)
        summary.n_units += len(plan.methods)
    return summary

"""One subject's results: every method's outcome, and what was chosen."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bcisearch.analysis.checks import Verdicts, judge_all
from bcisearch.results.outcome import Missing, Outcome, outcome_of
from bcisearch.search.combining import members_of
from bcisearch.search.records import Check, best_of
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.manifest import Manifest, SubjectPlan
from bcisearch.store.reader import MethodResults, Store


@dataclass(frozen=True)
class MemberSummary:
    """A member of a subject's final ensemble."""

    method: str
    weight: float
    params: dict[str, Any]
    """Those that were searched."""


@dataclass
class Subject:
    """All that is said of one subject, whether it is finished, unfinished or skipped."""

    name: str
    person: str
    """The subject's own name, unless the subject is one session of a person."""
    outcomes: dict[str, Outcome]
    """By method: `best`, then `ensemble` if the sweep has one, then the spec's."""
    has_ensemble: bool = False
    skipped: str | None = None
    """Why its data could not be used."""
    counts: tuple[int, ...] = ()
    """Epochs by class; empty for a skipped subject."""
    leader: str | None = None
    """The method chosen on all epochs; until all have finished, among those that have."""
    params: dict[str, Any] | None = None
    """The searched and fixed parameters of the leader's model, once every method has finished."""
    choice: dict[str, Any] | None = None
    """The searched ones among them."""
    members: list[MemberSummary] = field(default_factory=list)
    """Of the final ensemble, the heaviest first."""
    agreeing_folds: int = 0
    """The outer folds in which `best` chose the leader."""
    aligned_folds: int = 0
    """Those in which it chose running alignment."""

    @property
    def best(self) -> Outcome:
        return self.outcomes[BEST]

    @property
    def verdicts(self) -> Verdicts:
        """Those of `best`. Every other method has its own, in its outcome."""
        return self.best.verdicts

    @property
    def warnings(self) -> list[Check]:
        """The checks that cast doubt on `best` or on the ensemble. A detail says which of them."""
        if not self.has_ensemble:
            return self.verdicts.warnings
        of_best, of_ensemble = self.verdicts.warnings, self.outcomes[ENSEMBLE].verdicts.warnings
        found = [check for check in of_best if check in of_ensemble]
        shared = list(found)
        for method, checks in ((BEST, of_best), (ENSEMBLE, of_ensemble)):
            for check in checks:
                if check not in shared:
                    found.append(replace(check, detail=f"This concerns {method}. {check.detail}"))
        return found

    @property
    def above_chance(self) -> bool | None:
        """Whether `best` is shown to be above chance; None without a score."""
        chance = self.verdicts.chance
        return None if chance is None else chance.above

    @property
    def tested_counts(self) -> tuple[int, ...]:
        """The epochs by class on which its scores were taken; `counts` until it has a score.

        They differ where some sessions only train, and it is these that set the chance level.
        """
        for outcome in self.outcomes.values():
            chance = outcome.verdicts.chance
            if chance is not None and len(chance.counts) == len(self.counts):
                return chance.counts
        return self.counts

    @property
    def threshold(self) -> float | None:
        """The chance threshold of `best`, if there is one."""
        chance = self.verdicts.chance
        return None if chance is None else chance.threshold


def _searched(plan: SubjectPlan, method: str, params: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key in plan.methods[method].searched}


def _note_choices(subject: Subject, plan: SubjectPlan, found: Mapping[str, MethodResults]) -> None:
    """Fill in what `best` and the ensemble chose. All methods must have finished."""
    best = found[BEST]
    if not best.final.error:
        subject.params = best.final.params or {}
        subject.choice = _searched(plan, best.final.method, subject.params)
    for fold in best.folds:
        if fold.method == best.final.method:
            subject.agreeing_folds += 1
        if fold.params and fold.params.get("align") == "running":
            subject.aligned_folds += 1
    if subject.has_ensemble:
        finals = [found[method].final for method in plan.methods]
        for study, member, weight in members_of(finals):
            params = _searched(plan, study.method, member.params)
            subject.members.append(MemberSummary(study.method, round(weight, 6), params))


def _person_of_skipped(name: str, manifest: Manifest) -> str:
    """The person whom a skipped subject belongs to.

    A skipped session has no plan, so its person is told by its name, which is PERSON_SESSION.
    """
    people = {plan.person for plan in manifest.subjects.values() if plan.person}
    matching = [person for person in people if name.startswith(f"{person}_")]
    return max(matching, key=len, default=name)


def summarise_subject(store: Store, name: str) -> Subject:
    """Read one subject's studies, and keep what is said of them."""
    manifest = store.manifest
    methods = [*store.pooled, *manifest.spec.methods]
    if name in manifest.skipped:
        outcomes = dict.fromkeys(methods, Outcome.missing(Missing.SKIPPED))
        person = _person_of_skipped(name, manifest)
        return Subject(name, person, outcomes, skipped=manifest.skipped[name])

    plan, found = manifest.subjects[name], store.results(name)
    verdicts = judge_all(store, name, found, methods)
    outcomes = {}
    for method in methods:
        if method in found:
            outcomes[method] = outcome_of(plan, found[method], verdicts[method])
        else:
            unfinished = Outcome.missing(Missing.UNFINISHED)
            outcomes[method] = replace(unfinished, verdicts=verdicts[method])

    class_sizes = Counter(plan.y)
    subject = Subject(
        name,
        person=plan.person or name,
        outcomes=outcomes,
        has_ensemble=ENSEMBLE in store.pooled,
        counts=tuple(class_sizes[label] for label in range(len(plan.classes))),
    )
    finals = [found[method].final for method in plan.methods if method in found]
    if finals:
        subject.leader = best_of(finals).method
    if BEST in found:
        _note_choices(subject, plan, found)
    return subject

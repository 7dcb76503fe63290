"""The report's warnings, each said once with the subjects that it concerns."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum

from bcisearch.data.rejection import rejection_reason
from bcisearch.maths.metrics import AUC, METRICS
from bcisearch.report.range_ends import open_edges
from bcisearch.results.outcome import Missing, Outcome
from bcisearch.results.subject import Subject
from bcisearch.results.summary import Summary
from bcisearch.search.activity import is_fault
from bcisearch.spec.reserved import BEST
from bcisearch.store.folder import FAILED
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import Store
from bcisearch.text.formatting import listed, p_text, value_text

_MOST_FAULTS = 10  # of one method on one subject


class Kind(Enum):
    """The kinds of warning with their headings, the gravest first."""

    CHECKS = "The score may not be motor imagery"
    SKIPPED = "Skipped subjects"
    UNFINISHED = "Unfinished work"
    STUDIES = "Failed studies"
    CHANCE = "Subjects not shown to be above chance"
    FOLDS = "Test folds that lack a class"
    DROPPED = "Dropped epochs"
    DATA = "Notes on the recordings"
    TRIALS = "Failed trials"
    EDGES = "An optimum on the edge of its range"
    SPACES = "Notes on the search spaces"
    FIGURES = "Missing figures"
    CURVES = "Points of curves that are empty, or depart from the spec"


class Findings:
    """Messages by kind, each with a list of whom it concerns."""

    def __init__(self) -> None:
        self._found: dict[Kind, dict[str, list[str]]] = {kind: {} for kind in Kind}

    def __len__(self) -> int:
        return sum(len(messages) for messages in self._found.values())

    def __iter__(self) -> Iterator[tuple[str, list[tuple[str, list[str]]]]]:
        """Each heading with its messages, of which the one that concerns the most comes first."""
        for kind, messages in self._found.items():
            if messages:
                yield kind.value, sorted(messages.items(), key=lambda item: -len(item[1]))

    def add(self, kind: Kind, message: str, subject: str, detail: object = None) -> None:
        """`detail` is what differs between the subjects, and follows the name in brackets."""
        who = subject if detail is None else f"{subject} ({detail})"
        self._found[kind].setdefault(message, []).append(who)

    def not_drawn(self, figure: str, reason: str) -> None:
        """A figure of the whole cohort has failed."""
        self.add(Kind.FIGURES, f"{figure} could not be drawn: {reason}", "all subjects")


def _add_verdicts(findings: Findings, subject: Subject, methods: list[str]) -> None:
    for check in subject.warnings:
        findings.add(Kind.CHECKS, f"{check.name}: {check.detail}", subject.name)
    for method in methods:
        chance = subject.outcomes[method].verdicts.chance
        if chance is None or chance.doubt is None:
            continue
        detail = f"{chance.score:.1%}"
        if len(methods) > 1:
            detail = f"{method} {detail}"
        if chance.p is not None:
            detail += f", p {p_text(chance.p, equals=True)}"
        findings.add(Kind.CHANCE, chance.doubt, subject.name, detail)


def _add_lopsided_folds(findings: Findings, subject: Subject) -> None:
    """Warn of the metrics that are taken on pooled predictions.

    All methods have the same folds, so `best` speaks for them.
    """
    pooled = subject.best.pooled_metrics
    if pooled:
        titles = listed([METRICS[name].title for name in pooled])
        message = (
            f"A test fold lacks a class, or nearly does, so {titles} are taken on all folds' "
            "predictions together."
        )
        if AUC.name in pooled:
            message += " That AUC ranks the scores of different models, and tends to be too low."
        findings.add(Kind.FOLDS, message, subject.name)
    undefined = [name for name, score in subject.best.nested.items() if score is Missing.UNDEFINED]
    if undefined:
        titles = listed([METRICS[name].title for name in undefined], "or")
        findings.add(
            Kind.FOLDS, f"Some class is never tested, so there is no {titles}.", subject.name
        )


def _add_failures(findings: Findings, subject: str, method: str, outcome: Outcome) -> None:
    failures = outcome.failures
    for why, count in failures.folds.items():
        share = f"{count} of {outcome.n_folds} folds"
        findings.add(Kind.STUDIES, f"{method} has no nested score: {why}", subject, share)
    if failures.final:
        findings.add(Kind.STUDIES, f"{method} has no final model: {failures.final}", subject)

    # A crash or an overrun is named even where other failures are commoner.
    others = failures.trials.copy()
    faults = [reason for reason, _ in failures.trials.most_common() if is_fault(reason)]
    for reason in faults[:_MOST_FAULTS]:
        share = f"{others.pop(reason):,} of {failures.n_trials:,} trials"
        findings.add(Kind.TRIALS, f"{method}: {reason}", subject, share)
    if others:
        reason, _ = others.most_common(1)[0]
        if len(others) > 1:
            reason += " (the commonest reason)"
        share = f"{others.total():,} of {failures.n_trials:,} trials"
        findings.add(Kind.TRIALS, f"{method}: {reason}", subject, share)


def _rejected_by_class(plan: SubjectPlan) -> str:
    """The epochs over `data.max_amplitude`, as in "left 1 of 23, right 6 of 22"."""
    counts = []
    for code, name in enumerate(plan.classes):
        rejected = plan.preparation.rejected[name]
        counts.append(f"{name} {rejected} of {rejected + plan.y.count(code)}")
    return ", ".join(counts)


def _add_notes(findings: Findings, subject: Subject, plan: SubjectPlan) -> None:
    """What was noted when the sweep was planned, and what is left of that plan."""
    for why, count in plan.dropped.items():
        is_rejection = plan.preparation.rejected and why == rejection_reason(plan.preparation)
        detail = _rejected_by_class(plan) if is_rejection else count
        findings.add(Kind.DROPPED, f"Left out: {why}", subject.name, detail)
    for note in plan.notes:
        findings.add(Kind.DATA, note, subject.name)
    methods_by_note = defaultdict(list)
    for method, method_plan in plan.methods.items():
        for note in method_plan.notes:
            methods_by_note[note].append(method)
    for note, methods in methods_by_note.items():
        findings.add(Kind.SPACES, f"{', '.join(methods)}: {note}", subject.name)
    n_finished = sum(subject.outcomes[method].finished for method in plan.methods)
    if n_finished < len(plan.methods):
        message = "Not every method has finished. Run the sweep again to resume it."
        findings.add(Kind.UNFINISHED, message, subject.name, f"{n_finished} of {len(plan.methods)}")


def _add_edges(findings: Findings, subject: Subject, method: str, plan: SubjectPlan) -> None:
    outcome = subject.outcomes[method]
    if outcome.failures.final:
        return
    for key, side, end in open_edges(plan, plan.methods[method], outcome.params):
        message = f"{method}: {key} was chosen at its {side} end, {value_text(end)}."
        findings.add(Kind.EDGES, message, subject.name)


def _add_missing_figures(findings: Findings, store: Store, subject: str, method: str) -> None:
    captions = store.captions(store.manifest.subjects[subject].methods[method].id)
    if captions is None:
        findings.add(Kind.FIGURES, f"{method}: not drawn yet. Run the sweep again.", subject)
        return
    for name, reason in captions.items():
        if name.endswith(FAILED):
            what = f"{method}: {name.removesuffix(FAILED)} could not be drawn"
            findings.add(Kind.FIGURES, f"{what}: {reason}" if reason else what, subject)


def find_all(store: Store, summary: Summary) -> Findings:
    """The warnings about every subject."""
    findings = Findings()
    for subject in summary.subjects:
        if subject.skipped is not None:
            findings.add(Kind.SKIPPED, subject.skipped, subject.name)
            continue
        plan = store.manifest.subjects[subject.name]
        _add_verdicts(findings, subject, summary.pooled)
        _add_lopsided_folds(findings, subject)
        _add_notes(findings, subject, plan)
        for method, outcome in subject.outcomes.items():
            if method != BEST:  # whose studies are the other methods'
                _add_failures(findings, subject.name, method, outcome)
            if method in plan.methods and outcome.finished:
                _add_edges(findings, subject, method, plan)
                _add_missing_figures(findings, store, subject.name, method)
    return findings

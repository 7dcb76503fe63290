"""The report's warnings, each said once with the subjects that it concerns."""

from collections import Counter
from collections.abc import Iterator, Mapping

from bcisearch.analysis.chance import Chance
from bcisearch.maths.metrics import METRICS
from bcisearch.report.range_ends import open_edges
from bcisearch.search.records import Check
from bcisearch.spec.reserved import BEST
from bcisearch.store.folder import FAILED
from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.formatting import p_text, value_text

_KINDS = {
    "checks": "The score may not be motor imagery",
    "skipped": "Skipped subjects",
    "unfinished": "Unfinished work",
    "studies": "Failed studies",
    "chance": "Subjects at chance",
    "undefined": "Undefined scores",
    "dropped": "Dropped epochs",
    "data": "Notes on the recordings",
    "trials": "Failed trials",
    "edges": "An optimum on the edge of its range",
    "spaces": "Notes on the search spaces",
    "figures": "Missing figures",
}


class Findings:
    def __init__(self) -> None:
        self._found: dict[str, dict[str, list[str]]] = {kind: {} for kind in _KINDS}

    def __len__(self) -> int:
        return sum(map(len, self._found.values()))

    def __iter__(self) -> Iterator[tuple[str, list[tuple[str, list[str]]]]]:
        """The gravest kind first, and in each the message that concerns the most subjects."""
        for kind, messages in self._found.items():
            if messages:
                yield _KINDS[kind], sorted(messages.items(), key=lambda item: -len(item[1]))

    def _add(self, kind: str, message: str, subject: str, detail: object = None) -> None:
        who = subject if detail is None else f"{subject} ({detail})"
        self._found[kind].setdefault(message, []).append(who)

    def skipped(self, subject: str, why: str) -> None:
        self._add("skipped", why, subject)

    def not_drawn(self, figure: str, reason: str) -> None:
        self._add("figures", f"{figure} could not be drawn: {reason}", "all subjects")

    def judged(self, subject: str, chance: Chance | None, warnings: list[Check]) -> None:
        for check in warnings:
            self._add("checks", f"{check.name}: {check.detail}", subject)
        if chance is None or chance.above:
            return
        detail = f"{chance.score:.1%}"
        if chance.p is not None:
            message = "The same search on shuffled labels does as well too often."
            detail += f", p {p_text(chance.p, equals=True)}"
        elif chance.threshold is None:
            message = "With so few epochs of the smallest class, no score is above chance."
        elif chance.score >= chance.threshold - 1e-9:
            message = "The mean over folds reaches the threshold, but that over epochs does not."
        else:
            message = (
                f"The nested {METRICS[chance.metric].title} of best is below the chance threshold."
            )
        self._add("chance", message, subject, detail)

    def examine(self, store: Store, subject: str, found: Mapping[str, MethodResults]) -> None:
        """All else about one subject."""
        plan = store.manifest.subjects[subject]
        finished = {method: found[method] for method in plan.methods if method in found}
        for method in found.keys() - finished.keys() - {BEST}:
            self._failures(found[method])
        for why, count in plan.dropped.items():
            self._add("dropped", f"Left out: {why}", subject, count)
        for note in plan.notes:
            self._add("data", note, subject)
        if len(finished) < len(plan.methods):
            message = "Not every method has finished. Run the sweep again to resume it."
            self._add("unfinished", message, subject, f"{len(finished)} of {len(plan.methods)}")
        for method, unit in plan.methods.items():
            for note in unit.notes:
                self._add("spaces", f"{method}: {note}", subject)
        undefined: dict[str, str] = {}
        for method, results in finished.items():
            self._failures(results)
            self._figures(store, results)
            for metric in ("kappa", "auc"):
                if count := sum(f.metrics.get(metric, 0) is None for f in results.folds):
                    undefined[METRICS[metric].title] = f"{count} of {len(results.folds)} folds"
            if results.final.params:
                for key, side, end in open_edges(plan, plan.methods[method], results.final.params):
                    message = f"{method}: {key} was chosen at its {side} end, {value_text(end)}."
                    self._add("edges", message, subject)
        for name, folds in undefined.items():
            message = (
                f"A test fold that lacks a class can leave {name} undefined. Its mean omits those."
            )
            self._add("undefined", message, subject, folds)

    def _failures(self, results: MethodResults) -> None:
        subject, method, studies = results.subject, results.method, [*results.folds, results.final]
        for why, count in Counter(fold.error for fold in results.folds if fold.error).items():
            folds = f"{count} of {len(results.folds)} folds"
            self._add("studies", f"{method} has no nested score: {why}", subject, folds)
        if results.final.error:
            self._add("studies", f"{method} has no final model: {results.final.error}", subject)
        reasons: Counter[str] = sum((Counter(study.failures) for study in studies), Counter())
        if reasons:
            mostly = " (the commonest reason)" if len(reasons) > 1 else ""
            share = f"{reasons.total():,} of {sum(study.n_trials for study in studies):,} trials"
            self._add("trials", f"{method}: {reasons.most_common(1)[0][0]}{mostly}", subject, share)

    def _figures(self, store: Store, results: MethodResults) -> None:
        subject, method = results.subject, results.method
        captions = store.captions(store.manifest.subjects[subject].methods[method].id)
        if captions is None:
            self._add("figures", f"{method}: not drawn yet. Run the sweep again.", subject)
        for name, reason in (captions or {}).items():
            if name.endswith(FAILED):
                what = f"{method}: {name.removesuffix(FAILED)} could not be drawn"
                self._add("figures", f"{what}: {reason}" if reason else what, subject)

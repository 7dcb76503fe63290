"""What the terminal says of a sweep's scores."""

from collections.abc import Iterator
from statistics import fmean

from bcisearch.analysis import schemes
from bcisearch.analysis.checks import Verdicts, judge
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.formatting import p_text

_MOST_COLUMNS = 6  # of scores, that fit a terminal
_MOST_DOUBTS, _MOST_NAMES = 6, 8


def _percent(value: float | None) -> str:
    return "failed" if value is None else f"{100 * value:.1f}"


def _fault(results: MethodResults) -> str | None:
    studies, where = [*results.folds, results.final], f"{results.subject}, {results.method}"
    if errors := [study.error for study in studies if study.error]:
        return f"{where}: {len(errors)} of {len(studies)} studies failed: {errors[0]}"
    if failures := [item for study in studies for item in study.failures.items()]:
        return f"{where}: {sum(n for _, n in failures)} trials failed: {failures[0][0]}"
    return None


def _verdict(verdicts: Verdicts) -> str:
    chance, words = verdicts.chance, []
    if warnings := verdicts.warnings:
        words.append("WARN " + ", ".join(check.name for check in warnings))
    if chance and not chance.above:
        words.append("at chance")
    if chance and chance.narrowly:
        words.append("near chance")
    if chance and not words:
        unchecked = any(c.name == "source" and c.verdict == "skipped" for c in verdicts.checks)
        words.append("pass (source skipped)" if unchecked else "pass")
    if chance and chance.p is not None:
        words.append(f"p {p_text(chance.p, equals=True)}")
    return "; ".join(words)


class Scores:
    """Of a sweep, finished or not."""

    def __init__(self, store: Store) -> None:
        self.manifest = store.manifest
        names = [*store.pooled, *self.manifest.spec.methods]
        self.accuracy: dict[str, dict[str, float | None]] = {name: {} for name in names}
        self.choices: dict[str, str] = {}
        self.verdicts: dict[str, Verdicts] = {}
        self.warnings: list[tuple[str, str, str]] = []
        self.faults: list[str] = []
        for subject, plan in self.manifest.subjects.items():
            found = store.results(subject, partial=True)
            so_far = not plan.methods.keys() <= found.keys()
            if BEST in found and not (final := found[BEST].final).error:
                self.choices[subject] = final.method + " (so far)" * so_far
            if so_far:
                found = {method: found[method] for method in plan.methods if method in found}
            self.verdicts[subject] = verdicts = judge(store, subject, found)
            self.warnings += [(subject, check.name, check.detail) for check in verdicts.warnings]
            if ENSEMBLE in store.pooled and not so_far:
                for check in judge(store, subject, found, ENSEMBLE).beyond(verdicts):
                    self.warnings.append((subject, f"{check.name} of {ENSEMBLE}", check.detail))
            for method, results in found.items():
                self.accuracy[method][subject] = results.mean("accuracy")
                if method != BEST and (fault := _fault(results)):
                    self.faults.append(fault)

    def _cell(self, method: str, subject: str) -> str:
        return _percent(self.accuracy[method][subject]) if subject in self.accuracy[method] else "-"

    def _mean(self, method: str) -> str:
        """Over people, each with the mean of their sessions."""
        people: dict[str, list[float]] = {}
        if len(self.accuracy[method]) < len(self.manifest.subjects):
            return "-"
        for subject, score in self.accuracy[method].items():
            if score is None:
                return _percent(None)
            people.setdefault(self.manifest.subjects[subject].person or subject, []).append(score)
        return _percent(fmean(map(fmean, people.values())))

    def tables(self) -> Iterator[tuple[str, list[str], list[list[str]], int]]:
        """Each as its title, header, rows, and the number of columns of text."""
        names = list(self.accuracy)
        for start in range(0, len(names), _MOST_COLUMNS):
            part, first = names[start : start + _MOST_COLUMNS], start == 0
            rows = [
                [s, *[self.choices.get(s, ""), _verdict(verdicts)] * first]
                + [self._cell(method, s) for method in part]
                for s, verdicts in self.verdicts.items()
            ]
            rows.append(["mean", *["", ""] * first, *map(self._mean, part)])
            header = ["subject", *["choice", "checks"] * first, *part]
            yield "Nested accuracy, %" + " (continued)" * (not first), header, rows, 1 + 2 * first

    def footnotes(self) -> Iterator[str]:
        yield f"The question: {schemes.question(self.manifest)}"
        if schemes.aligned_methods(self.manifest):
            yield f"Among the settings, {schemes.ALIGNMENT}"
        if any(v.chance and v.chance.narrowly for v in self.verdicts.values()):
            yield "A score near chance can be luck: set cv.permutations to test it."
        if any(v.chance and v.chance.metric != "accuracy" for v in self.verdicts.values()):
            yield "The classes are unequal: quote the balanced accuracy, which is in the report."

    def doubts(self) -> Iterator[str]:
        """Each once, with the subjects that it concerns."""
        found: dict[tuple[str, str], list[str]] = {}
        for subject, name, detail in self.warnings:
            found.setdefault((name, detail), []).append(subject)
        commonest = sorted(found.items(), key=lambda item: -len(item[1]))
        for (name, detail), who in commonest[:_MOST_DOUBTS]:
            more = f" and {len(who) - _MOST_NAMES} more" * (len(who) > _MOST_NAMES)
            yield f"Warning ({name}) for {', '.join(who[:_MOST_NAMES])}{more}: {detail}"
        if len(found) > _MOST_DOUBTS:
            yield f"And {len(found) - _MOST_DOUBTS} more warnings: see checks.csv or the report."

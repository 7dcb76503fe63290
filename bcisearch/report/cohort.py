"""The folder `figures`: what each figure of the whole cohort is drawn from."""

from collections import Counter
from typing import Any

from bcisearch.analysis.measures import read_measures
from bcisearch.analysis.power import mean_power
from bcisearch.figures import cohort
from bcisearch.figures.canvas import Sheet
from bcisearch.figures.catalogue import COHORT
from bcisearch.maths.metrics import METRICS
from bcisearch.report.summary import Summary
from bcisearch.report.tables import Tables
from bcisearch.store.files import write_bytes
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import Store
from bcisearch.text.formatting import counted

FOLDER = "figures"


def _epoch(plan: SubjectPlan) -> cohort.Span:
    return plan.tmin, plan.tmin + plan.n_times / plan.sfreq


def _replaced(span: Any, low: float | None, high: float | None) -> cohort.Span:
    return span[0] if low is None else low, span[1] if high is None else high


class _Figures:
    """A method for each name in COHORT. It gives None where the figure would say nothing."""

    def __init__(self, store: Store, summary: Summary, tables: Tables) -> None:
        self.store, self.summary, self.tables = store, summary, tables
        self.plans = store.manifest.subjects
        scores = {method: summary.scores(method, summary.metric) for method in summary.compared}
        self.by_method = {method: values for method, values in scores.items() if values}
        self.n_people = max(map(len, self.by_method.values()), default=0)
        n_classes = max(len(plan.classes) for plan in self.plans.values())
        self.guess = METRICS[summary.metric].guessing(n_classes)

    def scores(self) -> Sheet | None:
        if self.n_people < 2:
            return None
        summary, label = self.summary, counted(self.n_people, "subject")
        return cohort.scores_by_method(
            self.by_method, summary.pooled, summary.metric, self.guess, label
        )

    def paired(self) -> Sheet | None:
        if not (pairs := self.tables.against_baseline):
            return None
        label = counted(self.n_people, "subject")
        return cohort.paired(self.by_method, pairs, self.summary.metric, self.guess, label)

    def choices(self) -> Sheet | None:
        chosen = [(s, s.params) for s in self.summary.subjects if s.params is not None]
        if len(chosen) < 2 or not (len(self.summary.methods) > 1 or chosen[0][0].choice):
            return None
        bands, windows, epochs = [], [], [_epoch(self.plans[s.name]) for s, _ in chosen]
        for (_, params), epoch in zip(chosen, epochs, strict=True):
            windows.append(_replaced(epoch, params.get("t1"), params.get("t2")))
            band = _replaced(
                params.get("band") or (None, None), params.get("fmin"), params.get("fmax")
            )
            if None not in band and not params.get("bands"):
                bands.append(band)
        whole = min(start for start, _ in epochs), max(end for _, end in epochs)
        methods = Counter({m: sum(s.leader == m for s, _ in chosen) for m in self.summary.methods})
        return cohort.choices(methods, bands, windows, whole, self._count(len(chosen)))

    def power(self) -> Sheet | None:
        """Of the subjects that have the commonest classes. A person's sessions count as one."""
        classes = Counter(tuple(plan.classes) for plan in self.plans.values()).most_common(1)[0][0]
        people: dict[str, list[Any]] = {}
        for name, plan in self.plans.items():
            found = (read_measures(self.store, name, method).power for method in plan.methods)
            if tuple(plan.classes) == classes and (own := next(filter(None, found), None)):
                people.setdefault(plan.person or name, []).append(own)
        if not people:
            return None
        mean = mean_power([mean_power(own) for own in people.values()])
        return cohort.power(mean, classes, counted(len(people), "subject"))

    def _count(self, count: int) -> str:
        return counted(count, "session" if self.summary.each_session else "subject")


def write_cohort(store: Store, summary: Summary, tables: Tables) -> list[str]:
    """Write each figure that applies as PNG and SVG, and return their names."""
    figures, written = _Figures(store, summary, tables), []
    for name in COHORT:
        files = {}
        try:
            if sheet := getattr(figures, name)():
                files = {"png": sheet.png(), "svg": sheet.svg()}
                written.append(name)
        except Exception as error:  # the report is worth more than one figure
            summary.findings.not_drawn(name, error)
        for suffix in ("png", "svg"):
            path = store.path / FOLDER / f"{name}.{suffix}"
            if files:
                write_bytes(path, files[suffix])
            else:
                path.unlink(missing_ok=True)
    return written

"""Which groups of runs a sweep has, and which of them MLflow still needs.

There is a group for each method on each subject, and one for each method's mean over the subjects.
Wherever a `subject` is None, it stands for that mean. Each method has one more for each curve.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial

from bcisearch.results.curves import read_curves
from bcisearch.spec.curves import CurveName
from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.json_values import digest
from bcisearch.tracking.content import tree
from bcisearch.tracking.content.axes import chart_axes
from bcisearch.tracking.content.curves import curve_run
from bcisearch.tracking.content.findings import Findings
from bcisearch.tracking.content.means import mean_run
from bcisearch.tracking.content.runs import RETIRED, Run

_LAYOUT = 1
"""Part of every group's id. Raising it replaces all runs, as a change of their metrics needs."""

_FigureSizes = list[tuple[str, int]] | None
"""The name and size of each of a method's figures; None until they are drawn."""


@dataclass(frozen=True)
class PendingGroup:
    """A group that the store has, and that MLflow lacks or has in an earlier state."""

    name: str
    id: str
    signature: str
    make_runs: Callable[[], list[Run]]
    """Its runs, parents first. They are made only to be written, since that reads every trial."""


class Groups:
    """A sweep's groups during one sync.

    `states` has the state of each group in MLflow, and its owner updates it as the sync goes on.
    """

    def __init__(self, store: Store, states: Mapping[str, str]) -> None:
        self._store = store
        self._manifest = store.manifest
        self._states = states
        self._findings = Findings(store)
        searched_methods = self._manifest.spec.methods
        self._methods = [*store.pooled, *searched_methods]
        self._axes = {method: chart_axes(self._manifest, method) for method in searched_methods}

    def wanted(self) -> set[str]:
        """The ids of all groups that belong to the sweep, finished or not."""
        ids: set[str] = set()
        for subject in (None, *self._manifest.subjects):
            ids.update(self._id(subject, method) for method in self._methods)
        for curve in self._curve_names():
            ids.update(self._curve_id(curve, method) for method in self._methods)
        return ids

    def pending_results(self, subject: str, final: bool) -> Iterator[PendingGroup]:
        """A subject's finished methods that are to be written.

        Unless the sync is `final`, each waits for its figures, and the pooled ones for everyone's.
        """
        store = self._store
        plans = self._manifest.subjects[subject].methods
        figures = {method: self._figure_sizes(plan.id) for method, plan in plans.items()}
        ready = [method for method in plans if final or figures[method] is not None]
        if len(ready) == len(plans):
            ready += store.pooled
        all_results = cache(partial(store.results, subject))  # read at most once, and only if due
        for method in ready:
            group = self._id(subject, method)
            signature = self._result_signature(subject, method, figures)
            if self._states.get(group) == signature:
                continue
            if method in plans:
                results = store.method_results(subject, method)
            else:
                results = all_results().get(method)
            if results is not None:
                make_runs = partial(self._result_runs, results, all_results)
                yield PendingGroup(f"{subject} · {method}", group, signature, make_runs)

    def pending_means(self, heartbeat: Callable[[], None]) -> Iterator[PendingGroup]:
        """The means that are to be written. A method has one once it is there for every subject.

        Reading the subjects may take long, so `heartbeat` is called after each.
        """
        methods = [method for method in self._methods if self._has_all_results(method)]
        if len(self._manifest.subjects) < 2 or not methods:
            return
        summary = self._findings.summary(heartbeat)
        for method in methods:
            group = self._id(None, method)
            signature = digest(self._findings.signature(None, method))
            is_whole = all(subject.outcomes[method].finished for subject in summary.usable)
            if is_whole and self._states.get(group) != signature:
                run = mean_run(summary, method)
                self._findings.add_to(run, None, method)
                yield PendingGroup(run.name, group, signature, partial(list, [run]))

    def pending_curves(self, heartbeat: Callable[[], None]) -> Iterator[PendingGroup]:
        """The curves that are to be written. Each waits until all its points have finished."""
        signature = digest("curve")  # all that a curve's run holds is decided by its group's id
        pending = []
        for name in self._curve_names():
            for method in self._methods:
                if self._states.get(self._curve_id(name, method)) != signature:
                    pending.append((name, method))
        if not pending or not all(map(self._has_all_results, self._methods)):
            return
        curves = read_curves(self._store, self._findings.summary(heartbeat))
        for name, method in pending:
            if curves[name].is_finished:
                run = curve_run(curves[name], method, self._manifest.spec.curves.pause)
                group = self._curve_id(name, method)
                yield PendingGroup(run.name, group, signature, partial(list, [run]))

    def _curve_names(self) -> list[CurveName]:
        return list(dict.fromkeys(point.curve for point in self._manifest.curves))

    def _curve_id(self, curve: CurveName, method: str) -> str:
        """A curve's group, whose id changes with any of its points' studies."""
        parts: list[object] = [_LAYOUT, curve, method, self._manifest.spec.curves.pause]
        for point in self._manifest.curves:
            if point.curve == curve:
                for subject, plan in point.subjects.items():
                    parts.append([point.value, subject, [own.id for own in plan.methods.values()]])
        return digest(*parts)

    def _id(self, subject: str | None, method: str) -> str:
        """A group's id, which changes with any study that the group stands on."""
        if subject is None:
            results = sorted(self._id(name, method) for name in self._manifest.subjects)
            if any(plan.person for plan in self._manifest.subjects.values()):
                results.append("by person")  # release 0.2 logged a mean over sessions
            return digest(results, sorted(self._manifest.skipped))
        plan = self._manifest.subjects[subject]
        pooled = self._store.pooled
        sources = plan.methods if method in pooled else [method]
        parts: list[object] = [_LAYOUT, subject, method]
        parts.append([(name, plan.methods[name].id) for name in sources])
        # These add nothing where they do not apply, which keeps the groups of earlier releases.
        if plan.sessions:
            parts.append([plan.sessions, plan.session_index])
        if method in pooled:
            parts += pooled[1:]
        # MLflow keeps a run's metrics for good, and release 0.2 logged wrong ones for such folds.
        if self._has_lopsided_folds(subject):
            parts.append("lopsided folds")
        return digest(*parts)

    def _has_lopsided_folds(self, subject: str) -> bool:
        """Whether any of the subject's scores is taken on pooled predictions.

        False until a method has finished, before which the subject has no runs.
        """
        if self._manifest.spec.cv.outer.follows_class_sizes:  # stratified, and so never
            return False
        outcomes = self._findings.subject(subject).outcomes.values()
        return any(outcome.pooled_metrics for outcome in outcomes)

    def _result_signature(
        self, subject: str, method: str, figures: Mapping[str, _FigureSizes]
    ) -> str:
        """A hash of all that can change in a result's group while its studies stay the same."""
        parts: list[object]
        if method in self._store.pooled:
            parts = [figures]
        else:
            parts = [figures[method], self._manifest.spec.tracking.model_dump()]
            parts += [axis.name for axis in self._axes[method]]
        return digest(*parts, *self._findings.signature(subject, method))

    def _result_runs(
        self, results: MethodResults, all_results: Callable[[], Mapping[str, MethodResults]]
    ) -> list[Run]:
        if results.method in self._store.pooled:
            runs = [tree.pooled_run(self._store, all_results(), results.method)]
        else:
            runs = tree.method_runs(self._store, results, self._axes[results.method])
        self._findings.add_to(runs[0], results.subject, results.method)
        return runs

    def _figure_sizes(self, plan_id: str) -> _FigureSizes:
        paths = self._store.figures(plan_id)
        if paths is None:
            return None
        return [(name, path.stat().st_size) for name, path in paths.items() if path.is_file()]

    def _has_all_results(self, method: str) -> bool:
        """Whether MLflow has the method's result for every subject."""
        # From the last, which is the likeliest to be unfinished.
        for subject in reversed(self._manifest.subjects):
            if self._states.get(self._id(subject, method), RETIRED) == RETIRED:
                return False
        return True

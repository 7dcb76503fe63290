"""Which groups of runs a sweep has, and which of them MLflow still needs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial

from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.json_values import digest
from bcisearch.tracking.content import tree
from bcisearch.tracking.content.axes import chart_axes
from bcisearch.tracking.content.findings import Findings
from bcisearch.tracking.content.means import Mean
from bcisearch.tracking.content.runs import RETIRED, Run

_LAYOUT = 1
"""Part of every group's identity: raise it when `tree` changes what a run holds."""


@dataclass(frozen=True)
class Due:
    """A group that the store has, and that MLflow lacks or has in an earlier state."""

    name: str
    group: str
    signature: str
    runs: Callable[[], list[Run]]


class Groups:
    """For one sync. `states` has the signature of each group in MLflow, as the sync goes on."""

    def __init__(self, store: Store, states: Mapping[str, str]) -> None:
        self._store, self._states, self._findings = store, states, Findings(store)
        methods = store.manifest.spec.methods
        self._axes = {method: chart_axes(store.manifest, method) for method in methods}

    def wanted(self) -> set[str]:
        subjects = (None, *self._store.manifest.subjects)
        return {self._id(subject, method) for subject in subjects for method in self._methods}

    @property
    def _methods(self) -> list[str]:
        return [*self._store.pooled, *self._store.manifest.spec.methods]

    def _id(self, subject: str | None, method: str) -> str:
        """It changes with any study that the group stands on. No subject: the mean over all."""
        manifest = self._store.manifest
        if subject is None:
            groups = sorted(self._id(name, method) for name in manifest.subjects)
            return digest(groups, sorted(manifest.skipped))
        plan, pooled = manifest.subjects[subject], self._store.pooled
        ids = [(name, p.id) for name, p in plan.methods.items() if method in (name, *pooled)]
        # These add nothing where they do not apply, which keeps the groups of earlier releases.
        sessions = [[plan.sessions, plan.session_index]] if plan.sessions else []
        others = pooled[1:] if method in pooled else []
        return digest(_LAYOUT, subject, method, ids, *sessions, *others)

    def _figures(self, plan: str) -> list[tuple[str, int]] | None:
        paths = self._store.figures(plan)
        if paths is None:
            return None
        return [(name, path.stat().st_size) for name, path in paths.items() if path.is_file()]

    def due_results(self, subject: str, final: bool) -> Iterator[Due]:
        store = self._store
        plans = store.manifest.subjects[subject].methods
        figures = {method: self._figures(plan.id) for method, plan in plans.items()}
        ready = [method for method in plans if final or figures[method] is not None]
        found = cache(partial(store.results, subject))

        def runs(results: MethodResults) -> list[Run]:
            method = results.method
            pooled = method in store.pooled
            made = (
                [tree.pooled_run(store, found(), method)]
                if pooled
                else tree.unit_runs(store, results, self._axes[method])
            )
            self._findings.add_to(made[0], subject, method)
            return made

        for method in ready + (store.pooled if len(ready) == len(plans) else []):
            own = method in plans
            basis: list[object] = (
                [figures[method], store.manifest.spec.tracking.model_dump()] if own else [figures]
            )
            basis += [axis.name for axis in self._axes.get(method, ())]
            group = self._id(subject, method)
            signature = digest(*basis, *self._findings.signature(subject, method))
            if self._states.get(group) != signature and (
                results := store.method_results(subject, method) if own else found().get(method)
            ):
                yield Due(f"{subject} · {method}", group, signature, partial(runs, results))

    def due_means(self, progress: Callable[[], None]) -> Iterator[Due]:
        """A method gets its mean once it has finished on every subject, and never before."""
        manifest = self._store.manifest
        subjects = list(manifest.subjects)

        def finished(method: str) -> bool:
            states = (self._states.get(self._id(s, method), RETIRED) for s in subjects[::-1])
            return RETIRED not in states

        def signature(method: str) -> str:
            return digest(self._findings.signature(None, method))

        means = [
            Mean(method)
            for method in self._methods
            if len(subjects) > 1
            and finished(method)
            and self._states.get(self._id(None, method)) != signature(method)
        ]
        for subject in subjects if means else ():
            found = self._store.results(subject)
            means = [mean for mean in means if mean.method in found]
            for mean in means:
                mean.add(found[mean.method])
            progress()
        for mean in means:
            run, method = mean.run(manifest.skipped), mean.method
            self._findings.add_to(run, None, method)
            yield Due(run.name, self._id(None, method), signature(method), partial(list, [run]))

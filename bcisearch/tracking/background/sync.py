"""Make MLflow agree with the store. Only what is missing or has changed is written."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from bcisearch.records import BEST, digest
from bcisearch.store.reader import Store
from bcisearch.tracking.content import tree, views
from bcisearch.tracking.content.runs import RETIRED, Experiment, Run, Sink, text
from bcisearch.tracking.destinations import embedded

_LAYOUT = 1
"""Part of every group's identity: raise it when `tree` changes what a run holds."""
_NAME_TAG = "bcisearch.name"


class Mirror:
    """A sweep's image in MLflow. Whoever calls `sync` holds `lock`."""

    def __init__(self, folder: Path, uri: str | None, tell: Callable[..., None]) -> None:
        self.folder, self.uri, self.tell = folder, uri, tell
        self.lock = FileLock(folder / ".mlflow.lock")
        self._sink: Sink | None = None
        self._experiment = ""
        self._states: dict[str, str] = {}

    @cached_property
    def store(self) -> Store:
        return Store(self.folder)

    def close(self) -> None:
        """Forget what is known of MLflow, so that the next sync asks again."""
        sink, self._sink = self._sink, None
        if sink is not None:
            sink.close()

    def sync(self, subjects: Iterable[str] | None = None, final: bool = True) -> None:
        """Write what has finished, of `subjects` or all. Only a final sync goes without figures."""
        if self._sink is None:
            self._open()
        planned = self.store.manifest.subjects
        for subject in planned if subjects is None else planned.keys() & set(subjects):
            self._sync_subject(subject, final)
        self._sync_means()

    def find_experiment(self) -> str | None:
        """Only reads, and so needs no lock."""
        if self.uri is None:
            return embedded.peek(self.folder, self.store.manifest.id)
        found = self._connect().find_experiment(self.store.manifest.id)
        return found.id if found else None

    def current_experiment(self) -> str:
        """The experiment's id, after a sync unless a running sweep is seeing to that."""
        while True:
            try:
                with self.lock.acquire(timeout=0):
                    vars(self).pop("store", None)  # a driver may have come and gone
                    self.sync()
                    self.close()
                    return self._experiment
            except Timeout:
                if experiment := self.find_experiment():
                    return experiment
                time.sleep(0.2)

    def _connect(self) -> Sink:
        if self.uri is None:
            return embedded.Embedded(self.folder, lambda note: self.tell("warning", text=note))
        from bcisearch.tracking.destinations.remote import Remote

        return Remote(self.uri, self.folder, lambda: self.tell("progress"))

    def _open(self) -> None:
        self._sink = sink = self._connect()
        self._experiment = self._prepare(sink).id
        self._states = sink.states(self._experiment)
        self.tell("progress")
        manifest = self.store.manifest
        wanted = {self._group(None, method) for method in self._methods}
        wanted |= {self._group(s, method) for s in manifest.subjects for method in self._methods}
        for group, state in self._states.items():
            if group not in wanted and state != RETIRED:
                sink.retire(self._experiment, group)
                self.tell("progress")

    def _names(self) -> Iterator[str]:
        manifest = self.store.manifest
        name = text(manifest.spec["name"], 200).strip() or "sweep"
        yield name
        yield f"{name} ({manifest.id[:8]})"
        yield from (f"{name} ({manifest.id[:8]}, {n})" for n in itertools.count(2))

    def _prepare(self, sink: Sink) -> Experiment:
        manifest, asked = self.store.manifest, next(self._names())
        free = (name for name in self._names() if not sink.is_taken(name))
        experiment = sink.find_experiment(manifest.id)
        if experiment is None:
            experiment = sink.create_experiment(next(free), manifest.id)
        elif asked not in (experiment.name, experiment.tags.get(_NAME_TAG, asked)):
            sink.rename_experiment(experiment.id, next(free))
        tags: dict[str, str | None] = {k: None for k in experiment.tags if k.startswith(views.TAG)}
        tags |= views.experiment_tags(manifest, experiment.id) | {_NAME_TAG: asked}
        changed = {key: value for key, value in tags.items() if experiment.tags.get(key) != value}
        sink.tag_experiment(experiment.id, changed)
        return experiment

    @property
    def _methods(self) -> list[str]:
        return [BEST, *self.store.manifest.spec["methods"]]

    def _group(self, subject: str | None, method: str) -> str:
        """It changes with any study that the group stands on. No subject: the mean over all."""
        manifest = self.store.manifest
        if subject is None:
            groups = sorted(self._group(name, method) for name in manifest.subjects)
            return digest(groups, sorted(manifest.skipped))
        plans = manifest.subjects[subject].methods
        ids = [(name, plan.id) for name, plan in plans.items() if method in (name, BEST)]
        return digest(_LAYOUT, subject, method, ids)

    def _figures(self, plan: str) -> list[tuple[str, int]] | None:
        paths = self.store.figures(plan)
        if paths is None:
            return None
        return [(name, path.stat().st_size) for name, path in paths.items() if path.is_file()]

    def _write(self, group: str, runs: list[Run], signature: str) -> None:
        assert self._sink is not None
        self._sink.write(self._experiment, group, runs, signature, group not in self._states)
        self._states[group] = signature
        self.tell("progress")

    def _sync_subject(self, subject: str, final: bool) -> None:
        store = self.store
        plans = store.manifest.subjects[subject].methods
        figures = {method: self._figures(plan.id) for method, plan in plans.items()}
        ready = [method for method in plans if final or figures[method] is not None]
        for method in ready:
            group = self._group(subject, method)
            signature = digest(figures[method], store.manifest.spec["tracking"])
            if self._states.get(group) != signature and (
                results := store.method_results(subject, method)
            ):
                self._write(group, tree.unit_runs(store, results), signature)
        if len(ready) == len(plans):
            group, signature = self._group(subject, BEST), digest(figures)
            if self._states.get(group) != signature and BEST in (found := store.results(subject)):
                self._write(group, [tree.best_run(store, found)], signature)

    def _sync_means(self) -> None:
        """A method gets its mean once it has finished on every subject, and never before."""
        manifest, signature = self.store.manifest, "whole"
        subjects = list(manifest.subjects)

        def finished(method: str) -> bool:
            states = (self._states.get(self._group(s, method), RETIRED) for s in subjects[::-1])
            return RETIRED not in states

        means = [
            tree.Mean(method)
            for method in self._methods
            if len(subjects) > 1
            and finished(method)
            and self._states.get(self._group(None, method)) != signature
        ]
        for subject in subjects if means else ():
            found = self.store.results(subject)
            means = [mean for mean in means if mean.method in found]
            for mean in means:
                mean.add(found[mean.method])
            self.tell("progress")
        for mean in means:
            self._write(self._group(None, mean.method), [mean.run(manifest.skipped)], signature)

"""Make MLflow agree with the store. Only what is missing or has changed is written."""

import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from filelock import FileLock, Timeout

from bcisearch.records import BEST, digest
from bcisearch.store.reader import Store
from bcisearch.tracking.content import tree, views
from bcisearch.tracking.content.runs import RETIRED, Experiment, Run, Sink, text
from bcisearch.tracking.destinations import embedded
from bcisearch.tracking.destinations.retries import GaveUp, Patience
from bcisearch.tracking.destinations.uris import DATABASE

_LAYOUT = 1
"""Part of every group's identity: raise it when `tree` changes what a run holds."""
_NAME_TAG = "bcisearch.name"


@dataclass(frozen=True)
class _Due:
    """A group that the store has, and that MLflow lacks or has in an earlier state."""

    name: str
    group: str
    signature: str
    runs: Callable[[], list[Run]]


def _some(names: list[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


class Mirror:
    """A sweep's image in MLflow. Whoever calls `sync` holds `lock`."""

    def __init__(self, folder: Path, uri: str | None, tell: Callable[..., None]) -> None:
        self.folder, self.uri, self.tell = folder, uri, tell
        self.lock = FileLock(folder / ".mlflow.lock")
        self.patience = Patience(lambda: tell("progress"))
        self._sink: Sink | None = None
        self._experiment = ""
        self._states: dict[str, str] = {}
        self._refused: dict[str, str] = {}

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
            for due in self._due_results(subject, final):
                self._write(due)
        for due in self._due_means():
            self._write(due)

    def complete(self) -> None:
        """A final sync. It is checked by another if a fault may have left something behind."""
        try:
            self.sync()
            if not (self._refused or (self._sink and self._sink.in_doubt)):
                return
        except GaveUp:
            raise
        except Exception:  # such as a request that was sent twice, and refused the second time
            pass
        self.close()
        self.sync()

    def shortfall(self, failed: bool) -> str | None:
        """What MLflow lacks after `complete`, which may have `failed`."""
        if failed and not self._experiment:
            return "may lack the whole sweep"
        parts, subjects = [], self.store.manifest.subjects if failed else ()
        if results := [due.name for s in subjects for due in self._due_results(s, True)]:
            parts.append(f"all or part of these results, and their means: {_some(results)}")
        elif failed and (means := [due.name for due in self._due_means()]):
            parts.append(_some(means))
        if self._refused:
            why = next(iter(self._refused.values()))
            parts.append(f"these artifacts ({why}): {_some(sorted(self._refused))}")
        return f"lacks {'; and '.join(parts)}" if parts else None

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
                    self.complete()
                    if shortfall := self.shortfall(failed=False):
                        self.tell("warning", text=f"MLflow {shortfall}")
                    self.close()
                    return self._experiment
            except Timeout:
                if experiment := self.find_experiment():
                    return experiment
                time.sleep(0.2)

    def client_uri(self) -> str:
        """Where MLflow's client finds the sweep, from the working directory that this leaves."""
        if self.uri is None:
            os.chdir(self.folder)  # its path may hold characters that a database URI cannot
        return self.uri or f"sqlite:///{DATABASE}"

    def _connect(self) -> Sink:
        if self.uri is None:
            own = embedded.Embedded(self.folder, lambda note: self.tell("warning", text=note))
            if own.is_familiar:
                return own
            own.close()
        from bcisearch.tracking.destinations.remote import Remote

        return Remote(self.client_uri(), self.folder, self.patience)

    def _open(self) -> None:
        self._sink = sink = self._connect()
        experiment = self._prepare(sink).id
        self._experiment, self._states, self._refused = experiment, sink.states(experiment), {}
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

    def _write(self, due: _Due) -> None:
        assert self._sink is not None
        new = due.group not in self._states
        self._refused |= self._sink.write(
            self._experiment, due.group, due.runs(), due.signature, new
        )
        self._states[due.group] = due.signature
        self.tell("progress")

    def _due_results(self, subject: str, final: bool) -> Iterator[_Due]:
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
                runs = partial(tree.unit_runs, store, results)
                yield _Due(f"{subject} · {method}", group, signature, runs)
        if len(ready) == len(plans):
            group, signature = self._group(subject, BEST), digest(figures)
            if self._states.get(group) != signature and BEST in (found := store.results(subject)):
                yield _Due(
                    f"{subject} · {BEST}", group, signature, lambda: [tree.best_run(store, found)]
                )

    def _due_means(self) -> Iterator[_Due]:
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
            run = mean.run(manifest.skipped)
            yield _Due(run.name, self._group(None, mean.method), signature, partial(list, [run]))

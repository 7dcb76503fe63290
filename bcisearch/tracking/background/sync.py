"""Make MLflow agree with the store. Only what is missing or has changed is written."""

import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from bcisearch.store.reader import Store
from bcisearch.tracking.content import views
from bcisearch.tracking.content.descriptions import with_description_kept
from bcisearch.tracking.content.groups import Due, Groups
from bcisearch.tracking.content.runs import RETIRED, Experiment, Sink, text
from bcisearch.tracking.destinations import embedded
from bcisearch.tracking.destinations.retries import GaveUp, Patience
from bcisearch.tracking.destinations.uris import DATABASE

_NAME_TAG = "bcisearch.name"


def _some(names: list[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


class Mirror:
    """A sweep's image in MLflow. Whoever calls `sync` holds `lock`."""

    def __init__(self, folder: Path, uri: str | None, tell: Callable[..., None]) -> None:
        self.folder, self.uri, self.tell = folder, uri, tell
        self.lock = FileLock(folder / ".mlflow.lock")
        self.patience = Patience(self._alive)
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
        planned, groups = self.store.manifest.subjects, Groups(self.store, self._states)
        for subject in planned if subjects is None else planned.keys() & set(subjects):
            for due in groups.due_results(subject, final):
                self._write(due)
        for due in groups.due_means(self._alive):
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
        groups = Groups(self.store, self._states)
        if results := [due.name for s in subjects for due in groups.due_results(s, True)]:
            parts.append(f"all or part of these results, and their means: {_some(results)}")
        elif failed and (means := [due.name for due in groups.due_means(self._alive)]):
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

    def _alive(self) -> None:
        self.tell("progress")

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
        self._alive()
        wanted = Groups(self.store, self._states).wanted()
        for group, state in self._states.items():
            if group not in wanted and state != RETIRED:
                sink.retire(self._experiment, group)
                self._alive()

    def _names(self) -> Iterator[str]:
        manifest = self.store.manifest
        name = text(manifest.spec.name, 200).strip() or "sweep"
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
        wanted = views.experiment_tags(self.store, experiment.id) | {_NAME_TAG: asked}
        tags |= with_description_kept(wanted, experiment.tags)
        changed = {key: value for key, value in tags.items() if experiment.tags.get(key) != value}
        sink.tag_experiment(experiment.id, changed)
        return experiment

    def _write(self, due: Due) -> None:
        assert self._sink is not None
        self._refused |= self._sink.write(self._experiment, due.group, due.runs(), due.signature)
        self._states[due.group] = due.signature
        self._alive()

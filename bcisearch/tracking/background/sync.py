"""Make MLflow agree with the store. Only what is missing or has changed is written."""

import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from bcisearch.store.reader import Store
from bcisearch.tracking.background.messages import Event, Heartbeat, Note
from bcisearch.tracking.content import views
from bcisearch.tracking.content.descriptions import with_description_kept
from bcisearch.tracking.content.groups import Groups, PendingGroup
from bcisearch.tracking.content.runs import RETIRED, text
from bcisearch.tracking.destinations import embedded
from bcisearch.tracking.destinations.protocol import Destination, Experiment
from bcisearch.tracking.destinations.retries import Retrier, RetriesExhausted
from bcisearch.tracking.destinations.uris import DATABASE

_SPEC_NAME_TAG = "bcisearch.name"
"""On the experiment: the spec's name at the last sync, which the experiment's own may not be."""


class Mirror:
    """A sweep's copy in MLflow, and what brings it up to date. Whoever syncs holds `lock`."""

    def __init__(self, folder: Path, uri: str | None, tell: Callable[[Event], None]) -> None:
        self.folder = folder
        self.uri = uri
        self.tell = tell
        self.store = Store(folder)
        self.lock = FileLock(folder / ".mlflow.lock")
        self.retrier = Retrier(self._heartbeat)
        self._destination: Destination | None = None
        self._experiment_id = ""
        self._states: dict[str, str] = {}
        """The state of each group in MLflow."""
        self._refused: dict[str, str] = {}
        """The artifacts that MLflow did not take, each with the reason."""

    def close(self) -> None:
        """Disconnect, so that the next sync asks MLflow again what it holds."""
        destination, self._destination = self._destination, None
        if destination is not None:
            destination.close()

    def sync(self, subjects: Iterable[str] | None = None, final: bool = True) -> None:
        """Write what has finished, of `subjects` or all. Only a final sync goes without figures."""
        if self._destination is None:
            self._open()
        planned = self.store.manifest.subjects
        groups = Groups(self.store, self._states)
        for subject in planned if subjects is None else subjects:
            if subject not in planned:
                continue
            for pending in groups.pending_results(subject, final):
                self._write(pending)
        for pending in groups.pending_means(self._heartbeat):
            self._write(pending)
        if final:  # reading the curves is slow, and their points finish last
            for pending in groups.pending_curves(self._heartbeat):
                self._write(pending)

    def complete(self) -> None:
        """Do a final sync, and a second one if a fault may have left something behind."""
        try:
            self.sync()
        except RetriesExhausted:
            raise
        except Exception:  # such as a request that was sent twice, and refused the second time
            needs_second_sync = True
        else:
            assert self._destination is not None
            needs_second_sync = bool(self._refused) or self._destination.in_doubt
        if needs_second_sync:
            self.close()
            self.sync()

    def shortfall(self, failed: bool) -> str | None:
        """What MLflow lacks after `complete`, which may have `failed`, in words after "MLflow"."""
        if failed and not self._experiment_id:
            return "may lack the whole sweep"
        lacking = self._lacking_runs() if failed else []
        if self._refused:
            why = next(iter(self._refused.values()))
            lacking.append(f"these artifacts ({why}): {_first_few(sorted(self._refused))}")
        return f"lacks {'; and '.join(lacking)}" if lacking else None

    def _lacking_runs(self) -> list[str]:
        """A phrase for the results or the means that are not written yet, if there are any."""
        groups = Groups(self.store, self._states)
        results: list[str] = []
        for subject in self.store.manifest.subjects:
            results.extend(pending.name for pending in groups.pending_results(subject, final=True))
        if results:
            return [f"all or part of these results, and their means: {_first_few(results)}"]
        means = [pending.name for pending in groups.pending_means(self._heartbeat)]
        means += [pending.name for pending in groups.pending_curves(self._heartbeat)]
        return [_first_few(means)] if means else []

    def find_experiment(self) -> str | None:
        """The id of the sweep's experiment, if it has one. This only reads, and needs no lock."""
        if self.uri is None:
            return embedded.peek(self.folder, self.store.manifest.id)
        found = self._connect().find_experiment(self.store.manifest.id)
        return found.id if found else None

    def current_experiment(self) -> str:
        """The experiment's id, after a sync unless a running sweep is seeing to that."""
        while True:
            try:
                with self.lock.acquire(timeout=0):
                    self.store = Store(self.folder)  # a driver may have come and gone
                    self.complete()
                    shortfall = self.shortfall(failed=False)
                    if shortfall:
                        self._warn(f"MLflow {shortfall}")
                    self.close()
                    return self._experiment_id
            except Timeout:
                experiment_id = self.find_experiment()
                if experiment_id:
                    return experiment_id
                time.sleep(0.2)  # the running sweep is about to create it

    def client_uri(self) -> str:
        """The URI for MLflow's client. For the folder's own, this changes the working directory."""
        if self.uri is not None:
            return self.uri
        os.chdir(self.folder)  # its path may hold characters that a database URI cannot
        return f"sqlite:///{DATABASE}"

    def _heartbeat(self) -> None:
        self.tell(Heartbeat())

    def _warn(self, message: str) -> None:
        self.tell(Note(message))

    def _connect(self) -> Destination:
        """The folder's own database where we know its tables, and else MLflow's client."""
        if self.uri is None:
            own = embedded.Embedded(self.folder, self._warn)
            if own.is_familiar:
                return own
            own.close()
        # Imported late: it loads MLflow, which takes seconds.
        from bcisearch.tracking.destinations.remote import Remote

        return Remote(self.client_uri(), self.folder, self.retrier)

    def _open(self) -> None:
        """Connect, learn what MLflow holds, and retire the groups that have left the sweep."""
        destination = self._connect()
        self._destination = destination
        experiment = self._named_experiment(destination)
        self._update_tags(destination, experiment)
        self._states = destination.states(experiment.id)
        self._experiment_id = experiment.id
        self._refused = {}
        self._heartbeat()
        wanted = Groups(self.store, self._states).wanted()
        for group, state in self._states.items():
            if group not in wanted and state != RETIRED:
                destination.retire(experiment.id, group)
                self._heartbeat()

    @property
    def _spec_name(self) -> str:
        return text(self.store.manifest.spec.name, 200).strip() or "sweep"

    def _possible_names(self) -> Iterator[str]:
        """Names for the experiment without end, the plainest first."""
        short_id = self.store.manifest.id[:8]
        yield self._spec_name
        yield f"{self._spec_name} ({short_id})"
        for number in itertools.count(2):
            yield f"{self._spec_name} ({short_id}, {number})"

    def _named_experiment(self, destination: Destination) -> Experiment:
        """The sweep's experiment, which is created or follows the spec's name as it needs."""
        sweep_id = self.store.manifest.id
        free_names = (name for name in self._possible_names() if not destination.is_taken(name))
        experiment = destination.find_experiment(sweep_id)
        if experiment is None:
            return destination.create_experiment(next(free_names), sweep_id)
        # A name that the user gave it in MLflow stays until the spec's name changes.
        earlier_spec_name = experiment.tags.get(_SPEC_NAME_TAG, self._spec_name)
        if self._spec_name not in (experiment.name, earlier_spec_name):
            destination.rename_experiment(experiment.id, next(free_names))
        return experiment

    def _update_tags(self, destination: Destination, experiment: Experiment) -> None:
        """Write the experiment's views and description where they differ, and remove old views."""
        wanted = views.experiment_tags(self.store, experiment.id)
        wanted[_SPEC_NAME_TAG] = self._spec_name
        changes: dict[str, str | None] = {}
        for key in experiment.tags:
            if key.startswith(views.TAG) and key not in wanted:
                changes[key] = None
        for key, value in with_description_kept(wanted, experiment.tags).items():
            if experiment.tags.get(key) != value:
                changes[key] = value
        destination.tag_experiment(experiment.id, changes)

    def _write(self, pending: PendingGroup) -> None:
        assert self._destination is not None
        runs = pending.make_runs()
        self._refused |= self._destination.write(
            self._experiment_id, pending.id, runs, pending.signature
        )
        self._states[pending.id] = pending.signature
        self._heartbeat()


def _first_few(names: list[str], most: int = 5) -> str:
    """The first names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

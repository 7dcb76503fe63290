"""From a spec and its data to the list of studies, with every fault found before any work."""

import platform
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch._version import __version__
from bcisearch.analysis.order import order_check
from bcisearch.data import amplitude
from bcisearch.data.subjects import subject_loaders
from bcisearch.driver.before_cue import early_epochs, without_window
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError, SweepError, narrowed
from bcisearch.methods.stages import Layout
from bcisearch.search.aligning import aligned_by, why_unalignable
from bcisearch.search.definition import make_studies
from bcisearch.search.feasible import FittedSpace, fit_space
from bcisearch.search.reruns import Procedure
from bcisearch.search.splits import outer_splits
from bcisearch.search.study import Study, layout_of
from bcisearch.spec import StoredSpec, load_spec
from bcisearch.spec.reserved import ENSEMBLE
from bcisearch.spec.space import MethodSpace, shipped_specs, space_of
from bcisearch.store.manifest import MANIFEST, Manifest, MethodPlan, SubjectPlan, read_manifest

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "optuna", "ray", "mlflow")
_KEPT_BYTES = 2**26  # of checked epochs, to spare small sweeps a second reading


@dataclass(frozen=True)
class Request:
    """What the user asked for: the spec, and the options that narrow it."""

    spec: str | Path | Mapping[str, Any]
    data: str | Path | Mapping[str, Any] | Any = None
    methods: Sequence[str] | None = None
    subjects: Sequence[str] | None = None
    skip_unreadable: bool = False
    folder: str | Path | None = None
    """Where the sweep goes, if anywhere."""


@dataclass(frozen=True)
class _Defaults:
    """What a spec gets where it is silent. A folder keeps those that it began under, to resume."""

    space: str = "default"
    former: bool = False
    """Whether the families' parameters have their `former_defaults`."""


def _defaults_of(folder: str | Path | None) -> _Defaults:
    path = Path(folder or "").expanduser()
    if folder is None or not (path / MANIFEST).is_file():
        return _Defaults()
    previous = read_manifest(path)
    former = previous.format < 3 or previous.former_defaults
    if previous.format == 1 and previous.spec.space == "default":
        return _Defaults("classic", former)
    return _Defaults(previous.default_space, former)


def _data_folder(data: Any, spec_path: Path | None) -> Path | None:
    if data is None:
        return (spec_path.parent if spec_path else Path()).resolve()
    if not isinstance(data, str | Path):
        return None
    if not Path(data).expanduser().is_dir():
        raise InputError(f"the data folder {data} does not exist")
    return Path(data).expanduser().resolve()


class Plan:
    """Reads every subject once, to check and fingerprint it, and keeps only its description."""

    def __init__(self, request: Request) -> None:
        source = request.spec
        if isinstance(source, str | Path) and not Path(source).is_file():
            source = shipped_specs().get(str(source), source)
            if source is not request.spec and request.data is None:
                raise InputError(f"the shipped spec {request.spec} needs its data: --data FOLDER")
        self.spec, self._document = load_spec(source)
        self._defaults = _defaults_of(request.folder)
        space = space_of(self.spec, self._document, self._defaults.space)
        self.search = space.settled(self.spec.search)
        if self.search.ensemble and ENSEMBLE in space.methods:
            where = self._document.where("methods", ENSEMBLE)
            raise InputError(
                f"{where}: {ENSEMBLE!r} names the vote of all methods. Use another name"
            )
        self._data = request.data
        methods = narrowed("method", space.methods, request.methods)
        self.methods = {name: self._with_defaults(method) for name, method in methods.items()}
        self._base = _data_folder(request.data, self._document.path)
        loaders = subject_loaders(self.spec.data, self._base, request.data)
        self._load = narrowed("subject", loaders, request.subjects)
        self._skip = request.skip_unreadable
        self._fitted: dict[tuple[Layout, str | None], dict[str, FittedSpace]] = {}
        self._spaces: dict[str, dict[str, FittedSpace]] = {}
        self._labels: dict[str, EpochSet] = {}
        self._kept: dict[str, EpochSet] = {}
        self.subjects: dict[str, SubjectPlan] = {}
        self.skipped: dict[str, str] = {}

    def _with_defaults(self, method: MethodSpace) -> MethodSpace:
        """A method's space under the defaults that the folder began with."""
        if self._defaults.former and self.spec.methods is None and self.spec.space == "all":
            # The space itself has since begun to search these parameters.
            method = method.without(method.family.former_defaults)
        return method.with_stated_defaults(self._defaults.former)

    @property
    def names(self) -> list[str]:
        return list(self._load)

    def check(self, names: Iterable[str]) -> None:
        for name in names:
            try:
                epochs = self._load[name]()
                self.subjects[name] = self._describe(epochs)
            except InputError as error:
                self.skipped[name] = str(error)
                continue
            if sum(kept.X.nbytes for kept in (epochs, *self._kept.values())) <= _KEPT_BYTES:
                self._kept[name] = epochs
        if not self.subjects or (self.skipped and not self._skip):
            faults = list(dict.fromkeys(self.skipped.values()))
            more = [f"and {len(faults) - 10} more"] if len(faults) > 10 else []
            hint = ["--skip-unreadable goes on with the other subjects"] if self.subjects else []
            raise InputError("\n".join([*faults[:10], *more, *hint]))

    def epochs(self, name: str) -> EpochSet:
        if name in self._kept:
            return self._kept.pop(name)
        epochs = self._load[name]()
        if epochs.fingerprint() != self.subjects[name].fingerprint:
            raise SweepError(
                f"the data of subject {name} changed while the sweep ran. Run it again"
            )
        return epochs

    def spaces(self, subject: str) -> dict[str, FittedSpace]:
        return self._spaces[subject]

    def studies_of(self, subject: str) -> dict[str, list[Study]]:
        """By method: the outer folds' studies, then the final one. No signal is read."""
        fingerprint, spaces = self.subjects[subject].fingerprint, self._spaces[subject]
        return make_studies(self._labels[subject], fingerprint, spaces, self.spec.cv, self.search)

    def procedure(self, subject: str) -> Procedure:
        return Procedure(self._spaces[subject], self.spec.cv, self.search)

    def before_cue(self, subject: str) -> tuple[Procedure, EpochSet]:
        """The same search, and the signal before the cues. InputError if there is none."""

        def recut(window: tuple[float, float]) -> EpochSet:
            data = self.spec.data.model_copy(update={"window": window})
            return subject_loaders(data, self._base, self._data)[subject]()

        epochs = early_epochs(self._load[subject](), recut)
        outer_splits(epochs, self.spec.cv)
        facts = layout_of(epochs), self.search, why_unalignable(epochs, self.spec.cv)
        spaces = {name: fit_space(without_window(s), *facts) for name, s in self.methods.items()}
        return Procedure(spaces, self.spec.cv, self.search), epochs

    def _fit(self, epochs: EpochSet) -> dict[str, FittedSpace]:
        layout, unalignable = key = layout_of(epochs), why_unalignable(epochs, self.spec.cv)
        if key not in self._fitted:
            fitted = {}
            for name, space in self.methods.items():
                try:
                    fitted[name] = fit_space(space, layout, self.search, unalignable)
                except InputError as error:
                    where = self._document.where("methods", name)
                    raise InputError(f"{where}: for subject {epochs.subject}, {error}") from None
            self._fitted[key] = fitted
        return self._fitted[key]

    def _describe(self, epochs: EpochSet) -> SubjectPlan:
        fingerprint, methods = epochs.fingerprint(), {}
        spaces = self._spaces[epochs.subject] = self._fit(epochs)
        self._labels[epochs.subject] = replace(epochs, X=np.empty((len(epochs.y), 0, 0)))
        by_method = make_studies(epochs, fingerprint, spaces, self.spec.cv, self.search)
        for name, studies in by_method.items():
            fitted = studies[0].method
            described = fitted.space.to_json()
            described["fixed"] = fitted.space.keyed(fitted.space.fixed)  # former defaults too
            methods[name] = MethodPlan(
                **described,
                sampler=fitted.sampler,
                n_trials=fitted.n_trials,
                studies=[study.id for study in studies],
                logs=[study.log for study in studies],
                notes=list(fitted.notes),
            )
        return SubjectPlan(
            fingerprint=fingerprint,
            classes=list(epochs.classes),
            labels={name: list(labels) for name, labels in epochs.labels.items()},
            sfreq=epochs.sfreq,
            tmin=epochs.tmin,
            n_times=epochs.X.shape[2],
            amplitude=amplitude(epochs.X),
            channels=list(epochs.channels),
            positions=[
                None if np.isnan(p).any() else p.round(4).tolist() for p in epochs.positions
            ],
            files=list(epochs.files),
            y=epochs.y.tolist(),
            file_index=epochs.file_index.tolist(),
            onsets=epochs.onsets.tolist(),
            dropped=dict(epochs.dropped),
            notes=list(epochs.notes),
            methods=methods,
            sessions=list(epochs.sessions),
            session_index=epochs.session_of.tolist() if epochs.sessions else None,
            timed=epochs.timed,
            person=epochs.person,
            aligned_by=aligned_by(epochs, self.spec.cv),
        )

    def notes(self) -> list[str]:
        """Warnings, each said once with the subjects that it concerns."""
        concerned = defaultdict(list)
        for name, subject in self.subjects.items():
            dropped = [f"{count} epochs left out: {why}" for why, count in subject.dropped.items()]
            methods_by_note = defaultdict(list)
            for method, plan in subject.methods.items():
                for note in plan.notes:
                    methods_by_note[note].append(method)
            cut = [f"{', '.join(methods)}: {note}" for note, methods in methods_by_note.items()]
            order = order_check(subject, self.spec.cv.outer)
            warned = [order.detail] if order.verdict == "warn" else []
            for note in (*warned, *dropped, *subject.notes, *cut):
                concerned[note].append(name)
        notes = [f"{name} is skipped: {why}" for name, why in self.skipped.items()]
        for note, names in concerned.items():
            who = ", ".join(names) if len(names) <= 3 else f"{len(names)} subjects"
            notes.append(f"{who}: {note}")
        return notes

    def manifest(self, previous: Manifest | None, tracking_uri: str | None) -> Manifest:
        spec = self.spec.model_copy(update={"search": self.search, "methods": None}).model_dump(
            mode="json"
        )
        if self.spec.methods is None and self.spec.space in (None, "default"):
            spec["space"] = self._defaults.space
        spec["methods"] = {name: space.to_spec() for name, space in self.methods.items()}
        versions = {"bcisearch": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        return Manifest(
            id=previous.id if previous else uuid.uuid4().hex,
            spec=StoredSpec.model_validate(spec),
            subjects=self.subjects,
            skipped=self.skipped,
            versions=versions,
            tracking_uri=tracking_uri,
            data_folder=str(self._base) if self._base else None,
            default_space=self._defaults.space,
            former_defaults=self._defaults.former,
        )

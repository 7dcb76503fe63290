"""From a spec and its data to the list of studies, with every fault found before any work."""

import platform
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from bcisearch._version import __version__
from bcisearch.analysis.order import order_check
from bcisearch.driver.before_cue import early_epochs, without_window
from bcisearch.driver.describing import contributor, method_plan, point_plan, subject_plan
from bcisearch.driver.recordings import Recordings, SubjectData, made_alike
from bcisearch.driver.request import Request, data_folder, defaults_of, spec_source
from bcisearch.driver.searches import Fitter, NestedSearch, check_cohort_member
from bcisearch.eeg.cohort import COHORT, common_ground
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError, narrowed
from bcisearch.search.aligning import why_unalignable
from bcisearch.search.borrowing import borrows
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.procedure import Procedure
from bcisearch.search.splits import outer_splits
from bcisearch.search.study import Study
from bcisearch.spec import StoredSpec, load_spec
from bcisearch.spec.curves import Point
from bcisearch.spec.reserved import ENSEMBLE
from bcisearch.spec.space import MethodSpace, space_of
from bcisearch.store.manifest import (
    Contributor,
    CurvePoint,
    Manifest,
    MethodPlan,
    PointPlan,
    SubjectPlan,
)

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "optuna", "ray", "mlflow")
_MOST_FAULTS = 10  # that an error lists


class Plan:
    """A sweep's nested searches. It reads every subject once, and holds little but their labels.

    With `uses_disk`, their signals wait in a temporary file until it is closed.
    """

    def __init__(self, request: Request, uses_disk: bool = False) -> None:
        self.spec, self._document = load_spec(spec_source(request))
        self._defaults = defaults_of(request.folder)
        self._default_space = self._defaults.space
        if self.spec.cv.outer.across_people and self.spec.space is None:
            self._default_space = "transfer"
        space = space_of(self.spec, self._document, self._default_space)
        self.search = space.settled(self.spec.search)
        if self.search.ensemble and ENSEMBLE in space.methods:
            where = self._document.where("methods", ENSEMBLE)
            raise InputError(
                f"{where}: {ENSEMBLE!r} names the vote of all methods. Use another name"
            )
        methods = narrowed("method", space.methods, request.methods)
        self.methods = {name: self._with_defaults(method) for name, method in methods.items()}
        self._fitter = Fitter(self.methods, self.search, self._document)

        self._base = data_folder(request.data, self._document.path)
        with_power = bool(self.spec.curves.channels)
        self._recordings = Recordings(
            self.spec.data, self._base, request.data, with_power, uses_disk
        )
        everyone = dict.fromkeys(self._recordings.names)
        self._wanted = list(narrowed("subject", everyone, request.subjects))
        self._skip = request.skip_unreadable

        self._epochs: dict[str, SubjectData] = {}
        """All that workers may ask for, by key."""
        self._early_cohort: NestedSearch | None = None
        self._contributors: dict[str, Contributor] = {}
        self.searches: dict[str, NestedSearch] = {}
        """By the name of their group. The sweep's own come first, and then the curves'."""
        self.work: dict[str, dict[str, MethodPlan]] = {}
        """The studies that each group has to run, by method. No study is in two groups."""
        self._planned: set[str] = set()
        self.subjects: dict[str, SubjectPlan] = {}
        self.curves: list[CurvePoint] = []
        self.skipped: dict[str, str] = {}

    def close(self) -> None:
        self._recordings.close()

    def _with_defaults(self, method: MethodSpace) -> MethodSpace:
        """A method's space under the defaults that the folder began with."""
        if self._defaults.former and self.spec.methods is None and self.spec.space == "all":
            # The space itself has since begun to search these parameters.
            method = method.without(method.family.former_defaults)
        return method.with_stated_defaults(self._defaults.former)

    @property
    def takes_other_people(self) -> bool:
        """Whether any study trains on other people's epochs: a cohort's, or one that borrows."""
        return self.spec.cv.outer.across_people or any(map(borrows, self.methods.values()))

    @property
    def names(self) -> list[str]:
        """The subjects to read. Those who only train others' models need not be asked for."""
        return self._recordings.names if self.takes_other_people else self._wanted

    def check(self, names: Sequence[str]) -> None:
        """Read these subjects and plan their searches. Raises InputError for the faults found."""
        subjects = self._read(names)
        if subjects and self.takes_other_people:
            self._stop_at_faults(bool(subjects))  # they may explain any fault of the rest
            self._contributors = {name: contributor(s) for name, s in subjects.items()}
            subjects = made_alike(subjects)
        self._epochs |= subjects
        for search in self._searches_of(subjects):
            self._add(search)
        self._stop_at_faults(bool(self.subjects))
        own_searches = list(self.searches.values())
        self.curves = [self._add_point(point, own_searches) for point in self.spec.curves.points]

    def _read(self, names: Sequence[str]) -> dict[str, SubjectData]:
        """The subjects that can be used. The others are noted as skipped."""
        subjects, faults = self._recordings.read(names)
        if self.spec.cv.outer.across_people:
            for name, subject in subjects.items():
                try:
                    check_cohort_member(subject, self.spec.cv, self.methods)
                except InputError as error:
                    faults[name] = str(error)
        self.skipped |= {name: faults[name] for name in names if name in faults}
        return {name: subject for name, subject in subjects.items() if name not in faults}

    def _stop_at_faults(self, any_usable: bool) -> None:
        if any_usable and (self._skip or not self.skipped):
            return
        faults = list(dict.fromkeys(self.skipped.values()))
        lines = faults[:_MOST_FAULTS]
        if len(faults) > _MOST_FAULTS:
            lines.append(f"and {len(faults) - _MOST_FAULTS} more")
        if any_usable:
            lines.append("--skip-unreadable goes on with the other subjects")
        raise InputError("\n".join(lines))

    def _searches_of(self, subjects: Mapping[str, SubjectData]) -> list[NestedSearch]:
        """One for the cohort, or else one for each subject that was asked for."""
        cv = self.spec.cv
        wanted = [name for name in self._wanted if name in subjects]
        if cv.outer.across_people and wanted:
            return [NestedSearch(tuple(subjects.values()), (), wanted, cv, self._fitter)]
        searches = []
        for name in wanted:
            person = subjects[name].labels.owner
            lenders = []
            if self.takes_other_people:
                lenders = [other for other in subjects.values() if other.labels.owner != person]
            own = (subjects[name],)
            searches.append(NestedSearch(own, tuple(lenders), [name], cv, self._fitter))
        return searches

    def _add(self, search: NestedSearch) -> None:
        """Make a search part of the sweep, or note why its subjects cannot be."""
        try:
            studies = search.studies()
        except InputError as error:
            self.skipped |= dict.fromkeys(search.tested, str(error))
            return
        self._add_work(search, studies)
        for name in search.tested:
            self.subjects[name] = subject_plan(self._epochs[name], search, studies)

    def _add_point(self, point: Point, own_searches: Sequence[NestedSearch]) -> CurvePoint:
        """Add each search's counterpart at a point. One that cannot be fitted keeps its reason."""
        plans: dict[str, PointPlan] = {}
        for whole in own_searches:
            try:
                search = whole.at(point, self._recordings.up_to)
                studies = search.studies()
            except InputError as error:
                plans |= dict.fromkeys(whole.tested, PointPlan({}, 0, str(error)))
                continue
            self._add_work(search, studies)
            for subject in search.own:
                if subject.labels.subject in search.tested:
                    plans[subject.labels.subject] = point_plan(subject, search, studies)
        return CurvePoint(point.curve, point.value, plans)

    def _add_work(self, search: NestedSearch, studies: Mapping[str, Sequence[Study]]) -> None:
        """Enter a search's work. A curve's last point may be the sweep's own search again."""
        self.searches[search.group] = search
        self._epochs |= {subject.key: subject for subject in (*search.own, *search.lenders)}
        self.work[search.group] = {}
        for method, of_method in studies.items():
            new = [study for study in of_method if study.id not in self._planned]
            self._planned.update(study.id for study in new)
            if new:
                self.work[search.group][method] = method_plan(new)

    def epochs(self, key: str) -> EpochSet:
        """The signals that a worker asks for. A subject's own are under its name."""
        return self._epochs[key].load()

    def spaces(self, group: str) -> dict[str, FittedSpace]:
        """Each method's space, as it is searched in that group."""
        return self.searches[group].spaces

    def studies_of(self, group: str) -> dict[str, list[Study]]:
        """Each method's studies in that group: the outer folds', then the final one."""
        return self.searches[group].studies()

    def procedure(self, subject: str) -> Procedure:
        """The subject's whole search, as a shuffle repeats it."""
        search = self.searches[subject]
        return Procedure(search.spaces, self.spec.cv, self.search, search.as_lenders)

    def before_cue(self, subject: str) -> tuple[Procedure, EpochSet]:
        """The same search, and the signal before the cues. InputError if there is none.

        It borrows nothing: what is looked for lies in the subject's own recording.
        """
        recut = partial(self._recordings.recut, self._epochs[subject])
        epochs = early_epochs(self.epochs(subject), recut)
        outer_splits(epochs, self.spec.cv)
        unalignable = why_unalignable(epochs, self.spec.cv)
        fitter = self._fitter.changed(without_window).changed(lambda s: s.without(["borrow"]))
        spaces = fitter.fit(epochs, unalignable, has_lenders=False)
        return Procedure(spaces, self.spec.cv, self.search), epochs

    def cohort_before_cue(self) -> NestedSearch:
        """The cohort's search on the signal before the cues. InputError if there is none."""
        if self._early_cohort is None:
            whole = self.searches[COHORT]
            early = tuple(self._recordings.before_cue(subject) for subject in whole.own)
            common_ground([subject.labels for subject in early])  # they must be equally long
            self._epochs |= {subject.key: subject for subject in early}
            fitter = self._fitter.changed(without_window)
            self._early_cohort = replace(whole, own=early, fitter=fitter)
        return self._early_cohort

    def notes(self) -> list[str]:
        """Warnings, each said once with the subjects that it concerns."""
        concerned = defaultdict(list)
        for name in self.subjects:
            for note in self._notes_on(name):
                concerned[note].append(name)
        notes = [f"{name} is skipped: {why}" for name, why in self.skipped.items()]
        for note, names in concerned.items():
            who = ", ".join(names) if len(names) <= 3 else f"{len(names)} subjects"
            notes.append(f"{who}: {note}")
        return notes

    def _notes_on(self, name: str) -> Iterator[str]:
        subject = self.subjects[name]
        order = order_check(subject, self.spec.cv.outer)
        if order.verdict == "warn":
            yield order.detail
        for why, count in subject.dropped.items():
            yield f"{count} epochs left out: {why}"
        yield from subject.notes

        methods_by_note = defaultdict(list)
        for method, plan in subject.methods.items():
            for note in plan.notes:
                methods_by_note[note].append(method)
        for note, methods in methods_by_note.items():
            yield f"{', '.join(methods)}: {note}"

        for point in self.curves:
            at_point = point.subjects[name]
            if at_point.note:
                fate = "" if at_point.methods else " is left empty"
                yield f"the point {point.point}{fate}: {at_point.note}"

    def _code_folder(self) -> str | None:
        """Where a user's estimator was imported from, besides the usual places."""
        if not any("estimator" in space.fixed for space in self.methods.values()):
            return None
        path = self._document.path
        return str((path.parent if path else Path()).resolve())

    def manifest(self, previous: Manifest | None, tracking_uri: str | None) -> Manifest:
        """What sweep.json is to hold. `previous` is what it held, if anything."""
        spec = self.spec.model_copy(update={"search": self.search, "methods": None}).model_dump(
            mode="json"
        )
        if self.spec.methods is None and self.spec.space in (None, "default"):
            spec["space"] = self._default_space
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
            code_folder=self._code_folder(),
            default_space=self._defaults.space,
            former_defaults=self._defaults.former,
            contributors=self._contributors,
            curves=self.curves,
        )

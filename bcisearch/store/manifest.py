"""sweep.json: the resolved spec, the subjects, and the studies that make up the sweep."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from bcisearch.eeg.assignment import Assignment, infer_assignment
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError, unknown
from bcisearch.spec import StoredSpec
from bcisearch.spec.curves import CurveName, Point
from bcisearch.text.json_values import digest

FORMAT = 3
MANIFEST = "sweep.json"


@dataclass(frozen=True)
class MethodPlan:
    """One method on one subject."""

    family: str
    version: int
    fixed: dict[str, Any]
    searched: dict[str, Any]
    """A list of choices, or a range with low, high, step, log and integer; cut to the data."""
    sampler: str
    n_trials: int
    studies: list[str]
    """The ids of the outer folds' studies, and last the final study's."""
    logs: list[str]
    notes: list[str]
    digest: str | None = None
    """Of a user's estimator: its classes, parameters and code."""
    tested: str | None = None
    """In a cohort, whose record this is. The subjects of one fold have the same studies."""
    conditions: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    """For a searched parameter with a `when`: the values that others must have. A trial in which
    they have not lacks that parameter."""
    objects: dict[str, dict[str, str]] = field(default_factory=dict)
    """For a parameter whose values are Python objects: each one's digest, by its text."""
    retried: list[str] = field(default_factory=list)
    """The log of each trial that overran, and was tried again under a larger `trial_timeout`."""

    @property
    def id(self) -> str:
        """Names what follows from its results: its figures, its reruns and its runs in MLflow."""
        parts: list[Any] = [self.studies]
        if self.tested is not None:
            parts.append(self.tested)
        if self.retried:  # its studies have kept their ids, and may have other results
            parts.append(self.retried)
        return digest(*parts)


@dataclass(frozen=True)
class SubjectPlan:
    """What is kept of a subject's data: all but the signals."""

    fingerprint: str
    classes: list[str]
    labels: dict[str, list[str]]
    sfreq: float
    tmin: float
    n_times: int
    amplitude: float
    channels: list[str]
    positions: list[list[float] | None]
    files: list[str]
    y: list[int]
    file_index: list[int]
    onsets: list[float]
    dropped: dict[str, int]
    notes: list[str]
    methods: dict[str, MethodPlan]
    preparation: Preparation = field(default_factory=Preparation, kw_only=True)
    sessions: list[str] = field(default_factory=list)
    session_index: list[int] | None = None
    timed: bool | None = None
    """As `EpochSet.timed`; None where the sweep did not record it."""
    person: str | None = None
    aligned_by: Literal["session", "file"] | None = None
    """What running alignment starts afresh with; None if the folds allow none, or before 0.3.0."""
    cohort_start: int | None = None
    """Where its epochs begin among a cohort's, by which that cohort's studies number them."""
    overlaps: list[int] | None = None
    """As `overlap_groups` gives them; None also where the sweep did not record them."""

    @property
    def assignment(self) -> Assignment:
        """The units that were given a class. It is inferred anew at every call."""
        return infer_assignment(self, self.overlaps)

    @property
    def n_samples(self) -> int:
        return len(self.y) * len(self.channels) * self.n_times


@dataclass(frozen=True)
class Contributor:
    """A subject whose epochs train other people's models: one of a cohort, or a lender."""

    person: str
    files: list[str]
    n_epochs: int
    fingerprint: str


@dataclass(frozen=True)
class PointPlan:
    """One subject at one point of a curve."""

    methods: dict[str, MethodPlan]
    """Empty if the point cannot be fitted."""
    n_times: int
    note: str | None = None
    """Why it cannot be fitted, or else how its search departs from the spec."""


@dataclass(frozen=True)
class CurvePoint:
    """One point of a curve, for all subjects."""

    curve: CurveName
    value: float
    subjects: dict[str, PointPlan]

    @property
    def point(self) -> Point:
        return Point(self.curve, self.value)


@dataclass(frozen=True)
class Manifest:
    """The content of sweep.json."""

    id: str
    """Made when the folder is, and kept when it is resumed, extended or moved."""
    spec: StoredSpec
    subjects: dict[str, SubjectPlan]
    skipped: dict[str, str] = field(default_factory=dict)
    """Subjects that could not be used, with the reason."""
    versions: dict[str, str] = field(default_factory=dict)
    tracking_uri: str | None = None
    """Without credentials. None is the folder's own database."""
    data_folder: str | None = None
    """What the subjects' file names are relative to; None for epochs given in memory."""
    code_folder: str | None = None
    """The spec's folder, if the spec names an estimator, whose module may lie there."""
    format: int = FORMAT
    default_space: str = "default"
    """What a spec that asks for the default gets here: the space that the folder began under."""
    former_defaults: bool = False
    """Whether the folder began before format 3, and so keeps the families' `former_defaults`."""
    contributors: dict[str, Contributor] = field(default_factory=dict)
    """All the spec's subjects if any study takes other people's epochs, and else none."""
    curves: list[CurvePoint] = field(default_factory=list)

    def to_json(self) -> str:
        """The content of sweep.json."""
        content = vars(self) | {"spec": self.spec.model_dump(mode="json")}
        return json.dumps(content, default=vars)

    def study_ids(self) -> set[str]:
        """The ids of all studies, the curves' too."""
        records: list[SubjectPlan | PointPlan] = [*self.subjects.values()]
        for point in self.curves:
            records += point.subjects.values()
        ids: set[str] = set()
        for record in records:
            for plan in record.methods.values():
                ids.update(plan.studies)
        return ids

    def point(self, point: Point) -> CurvePoint:
        """The record of a curve's point. Raises InputError if the sweep has no such point."""
        by_point = {stored.point: stored for stored in self.curves}
        if not by_point:
            raise InputError("this sweep has no curves: set `curves` in its spec and run it again")
        if point not in by_point:
            raise InputError(unknown("point", str(point), by_point))
        return by_point[point]

    def at(self, point: Point) -> "Manifest":
        """A point of a curve as if it were the whole sweep, with the subjects that it fits."""
        subjects = {}
        for name, plan in self.point(point).subjects.items():
            if plan.methods:
                whole = self.subjects[name]
                subjects[name] = replace(whole, methods=plan.methods, n_times=plan.n_times)
        return replace(self, subjects=subjects, curves=[])


def _with_typed_methods(record: dict[str, Any]) -> dict[str, Any]:
    methods = {name: MethodPlan(**plan) for name, plan in record["methods"].items()}
    return record | {"methods": methods}


def _typed(content: dict[str, Any]) -> Manifest:
    """The manifest from its JSON. What an earlier format lacks gets its default."""
    content["spec"] = StoredSpec.model_validate(content["spec"])
    for name, subject in content["subjects"].items():
        subject["preparation"] = Preparation.from_json(subject.get("preparation", {}))
        content["subjects"][name] = SubjectPlan(**_with_typed_methods(subject))
    for name, contributor in content.get("contributors", {}).items():
        content["contributors"][name] = Contributor(**contributor)
    for place, point in enumerate(content.get("curves", [])):
        for name, subject in point["subjects"].items():
            point["subjects"][name] = PointPlan(**_with_typed_methods(subject))
        content["curves"][place] = CurvePoint(**point)
    return Manifest(**content)


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the sweep in `folder`. Raises InputError if there is none to be read."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a sweep folder: it has no {MANIFEST}")
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            raise InputError(
                f"{folder} has sweep format {content['format']}, and this bcisearch reads up to "
                f"{FORMAT}. Upgrade bcisearch to open it"
            )
        return _typed(content)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Delete it and run the sweep again: no study is lost"
        ) from None

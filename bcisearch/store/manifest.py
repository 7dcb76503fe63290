"""sweep.json: the resolved spec, the subjects, and the studies that make up the sweep."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bcisearch.errors import InputError
from bcisearch.spec import StoredSpec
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

    @property
    def id(self) -> str:
        return digest(self.studies)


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
    sessions: list[str] = field(default_factory=list)
    session_index: list[int] | None = None
    timed: bool | None = None
    """As `EpochSet.timed`; None where the sweep did not record it."""
    person: str | None = None
    aligned_by: Literal["session", "file"] | None = None
    """What running alignment starts afresh with; None if the folds allow none, or before 0.3.0."""

    @property
    def n_samples(self) -> int:
        return len(self.y) * len(self.channels) * self.n_times


@dataclass(frozen=True)
class Manifest:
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
    format: int = FORMAT
    default_space: str = "default"
    """What a spec that asks for the default gets here: the space that the folder began under."""
    former_defaults: bool = False
    """Whether the folder began before format 3, and so keeps the families' `former_defaults`."""

    def to_json(self) -> str:
        """The content of sweep.json."""
        content = vars(self) | {"spec": self.spec.model_dump(mode="json")}
        return json.dumps(content, default=vars)

    def study_ids(self) -> set[str]:
        plans = (plan for subject in self.subjects.values() for plan in subject.methods.values())
        return {study for plan in plans for study in plan.studies}


def read_manifest(folder: Path) -> Manifest:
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
        for name, subject in content["subjects"].items():
            methods = {method: MethodPlan(**plan) for method, plan in subject["methods"].items()}
            content["subjects"][name] = SubjectPlan(**(subject | {"methods": methods}))
        content["spec"] = StoredSpec.model_validate(content["spec"])
        return Manifest(**content)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Delete it and run the sweep again: no study is lost"
        ) from None

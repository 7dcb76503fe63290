"""config.yaml: all that is needed to apply a model, or to fit it again.

The types here mirror the file: their fields are its keys, in its order. A key that was never set
is not written, so a config that is read and written again says what it said.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bcisearch.eeg.preparation import Preparation, Upstream
from bcisearch.errors import InputError
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.inputs import probabilities
from bcisearch.methods.stages import Array, Layout
from bcisearch.spec import CvSpec, DataSpec

FORMAT = 3
CONFIG = "config.yaml"
ARRAYS = "model.npz"
PICKLE = "model.pkl"
_MOST_FOLDERS_NAMED = 20


class _Section(BaseModel):
    """A mapping in config.yaml. Keys that a user has added to it are kept."""

    model_config = ConfigDict(
        frozen=True, extra="allow", coerce_numbers_to_str=True, protected_namespaces=()
    )

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as plain values."""
        return self.model_dump(exclude_unset=True)


class Decoder(_Section):
    """One configuration of one family: the export's only model, or a member of its ensemble."""

    weight: float = 1.0
    scale: float = 1.0
    """`weight` and `scale` are those of an ensemble's `Member`."""
    method: str = ""
    family: str
    family_version: int = 1
    estimator_digest: str | None = None
    """Of a user's estimator: its classes, parameters and code."""
    params: dict[str, Any]
    objects: dict[str, str] = Field(default_factory=dict)
    """The digest of each of `params` that was a Python object, of which `params` has the text."""


class Preprocessing(_Section):
    """What the epochs look like when they reach the model, and what has been done to them.

    The keys from `notch` on are those of `Preparation`.
    """

    sfreq: float
    tmin: float
    n_times: int
    amplitude: float = 0.0
    """The training epochs' typical size, by which the unit of new ones is told."""
    notch: float | None = Field(None, gt=0)
    reference: list[str] = Field(default_factory=list)
    recorded: list[str] = Field(default_factory=list)
    max_amplitude: float | None = None
    microvolts: float = 1.0
    upstream: Upstream | None = None

    @classmethod
    def of(cls, layout: Layout, amplitude: float, preparation: Preparation) -> Self:
        """The section for such epochs. A step that is not in use gets no key."""
        steps: dict[str, Any] = {}
        if preparation.notch:
            steps["notch"] = preparation.notch
        if preparation.reference:
            steps["reference"] = preparation.reference
            steps["recorded"] = preparation.recorded
        if preparation.max_amplitude:
            steps["max_amplitude"] = preparation.max_amplitude
            steps["microvolts"] = preparation.microvolts
        if preparation.upstream:
            steps["upstream"] = preparation.upstream
        return cls(
            sfreq=layout.sfreq,
            tmin=layout.tmin,
            n_times=layout.n_times,
            amplitude=amplitude,
            **steps,
        )


class Calibration(_Section):
    """How scores become probabilities."""

    temperature: float = Field(gt=0, allow_inf_nan=False)
    """What the scores are divided by before they are taken as log odds."""


class Estimate(_Section):
    """The nested scores of the whole procedure that chose the model."""

    chosen_among: list[str] = Field(default_factory=list)
    cv: dict[str, Any] = Field(default_factory=dict)
    accuracy: float | None = None
    balanced_accuracy: float | None = None
    kappa: float | None = None
    auc: float | None = None
    failed_folds: int = 0
    tested_people: int | None = None
    """For a cohort's model: the scores are means over so many people, each one new to its model."""
    tuned_score_not_nested: float | None = None


class Verdict(_Section):
    """The outcome of one check."""

    verdict: str
    value: float | None = None
    detail: str = ""


class OtherSubject(_Section):
    """A subject of the cohort that a model was fitted on, or one who lent epochs to it."""

    person: str
    files: list[str]
    n_epochs: int
    fingerprint: str


class Training(_Section):
    """The epochs that the model was fitted on, and how to read them again."""

    n_epochs: int | None = None
    folder: str | None = None
    """What `files` are relative to; None for epochs that were given in memory."""
    code_folder: str | None = None
    """The spec's folder, where the module of a user's estimator may lie."""
    files: list[str] = Field(default_factory=list)
    channels: list[str] = Field(default_factory=list)
    positions: dict[str, list[float]] = Field(default_factory=dict)
    """On the flat map of the head, of the channels whose names do not tell their place."""
    fingerprint: str | None = None
    cv: dict[str, Any] = Field(default_factory=dict)
    aligned_by: Literal["session", "file"] | None = None
    """What running alignment started afresh with. Formats 1 and 2 do not say."""
    data: dict[str, Any] = Field(default_factory=dict)
    first_epochs: int | None = None
    """For a point of the `epochs` curve: only so many of the earliest were used, of each person."""
    uncut_data: dict[str, Any] | None = None
    """For a point of the `seconds` curve: the sweep's own `data`, which chose the epochs and gave
    their fingerprints. `data` then has the point's shorter window."""
    others: dict[str, OtherSubject] = Field(default_factory=dict)
    """By name: a cohort's subjects, or the lenders of a model that borrows."""

    @property
    def data_spec(self) -> DataSpec:
        """The `data` section of the sweep's spec."""
        return DataSpec.model_validate(self.data)

    @property
    def cv_spec(self) -> CvSpec:
        """The sweep's outer scheme, which decides where alignment starts afresh."""
        return CvSpec.model_validate(self.cv)


class Provenance(_Section):
    """The sweep and the study that the model came from."""

    sweep: str | None = None
    sweep_id: str | None = None
    study: str | None = None
    point: str | None = None
    """The point of a curve that the model stands for, such as `epochs=10`."""
    search: dict[str, Any] = Field(default_factory=dict)
    versions: dict[str, str] = Field(default_factory=dict)


class Pickled(_Section):
    """model.pkl, which holds the user's fitted estimators."""

    sha256: str
    requirements: list[str] = Field(default_factory=list)
    """The packages that opening it needs, as pip takes them."""


class ExportConfig(_Section):
    """The content of config.yaml.

    A single model is described by the keys from `method` to `objects`, and an ensemble by
    `members`. `decoders` gives both in one form.
    """

    format: int = FORMAT
    subject: str = ""
    method: str = ""
    family: str = ""
    family_version: int = 1
    estimator_digest: str | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    objects: dict[str, str] = Field(default_factory=dict)
    channels: list[str]
    """The channels that the fitted estimator takes, in its order."""
    seed: int = 0
    classes: dict[str, Any]
    """Each class's event labels, in the order of the scores."""
    preprocessing: Preprocessing
    calibration: Calibration | None = None
    estimate: Estimate | None = None
    checks: dict[str, Verdict] = Field(default_factory=dict)
    learned: dict[str, Any] = Field(default_factory=dict)
    members: list[Decoder] = Field(default_factory=list)
    training: Training
    provenance: Provenance = Provenance()
    model_sha256: str | None = None
    pickle: Pickled | None = None

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], source: str | Path = "the config") -> Self:
        """The typed form of a config's mapping. `source` names it in errors."""
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{source} {_first_fault(error)}") from None

    @property
    def is_ensemble(self) -> bool:
        return bool(self.members)

    @property
    def is_of_cohort(self) -> bool:
        """Whether the model was chosen and fitted across people, for people that it has not met."""
        return self.training.cv_spec.outer.across_people

    @property
    def decoders(self) -> list[Decoder]:
        """The members of an ensemble, or else the one model."""
        if self.is_ensemble:
            return self.members
        only = Decoder(
            method=self.method,
            family=self.family,
            family_version=self.family_version,
            estimator_digest=self.estimator_digest,
            params=self.params,
            objects=self.objects,
        )
        return [only]

    @property
    def user_estimators(self) -> dict[str, str]:
        """By method, the import path or the name of each estimator that is the user's own code."""
        return {
            decoder.method: str(decoder.params.get("estimator"))
            for decoder in self.decoders
            if decoder.family == Estimator.name
        }

    @property
    def layout(self) -> Layout:
        """The shape of the epochs that the fitted estimator takes."""
        epochs = self.preprocessing
        return Layout(epochs.sfreq, epochs.tmin, tuple(self.channels), epochs.n_times)

    @property
    def preparation(self) -> Preparation:
        """The steps to repeat on new epochs."""
        steps = self.preprocessing
        return Preparation(
            notch=steps.notch,
            reference=steps.reference,
            recorded=steps.recorded,
            max_amplitude=steps.max_amplitude,
            microvolts=steps.microvolts,
            upstream=steps.upstream,
        )

    @property
    def recorded_channels(self) -> list[str]:
        """All the channels that the sweep read."""
        return self.preprocessing.recorded or self.training.channels

    @property
    def prepared_channels(self) -> list[str]:
        """The channels to preprocess: the estimator's, or all that an amplitude limit judged."""
        return self.training.channels if self.preprocessing.max_amplitude else self.channels

    @property
    def needed_channels(self) -> list[str]:
        """The channels that new epochs must have: those to preprocess, and the reference's."""
        if not self.preprocessing.reference:
            return self.prepared_channels
        needed = {*self.prepared_channels, *self.preprocessing.reference}
        return [name for name in self.recorded_channels if name in needed]

    def probabilities(self, scores: Array) -> Array:
        """(epochs, classes). Without a calibration the scores are taken as log odds as they are."""
        if self.calibration is None:
            return probabilities(scores)
        return probabilities(scores / self.calibration.temperature)

    def without(self, *keys: str) -> Self:
        """A copy in which these keys are not set."""
        kept = {key: value for key, value in self.to_dict().items() if key not in keys}
        return self.from_dict(kept)

    def to_yaml(self) -> str:
        """The text of config.yaml."""
        return yaml.dump(
            self.to_dict(), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100
        )


class _Dumper(yaml.SafeDumper):
    """Writes YAML for people: no anchors, and lists of plain values on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        on_one_line = not any(isinstance(item, dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=on_one_line)


_Dumper.add_representer(list, _Dumper.represent_list)


def _first_fault(error: ValidationError) -> str:
    """What is wrong with a config, as the end of a sentence that begins with its name."""
    fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "missing":
        return f"lacks {key}"
    return f"has a wrong value for {key}: {fault['msg']}"


def read_config(path: str | Path) -> tuple[ExportConfig, Path]:
    """The config in an export's folder, or at its own path; and that folder."""
    file = _config_file(Path(path).expanduser())
    try:
        content = yaml.safe_load(file.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML: {error}") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{file} is not an export's config: it has no format version")
    if content["format"] > FORMAT:
        raise InputError(
            f"{file} has export format {content['format']}, and this bcisearch reads up to "
            f"{FORMAT}. Upgrade bcisearch to open it"
        )
    required = ["classes", "channels", "preprocessing", "training"]
    if not content.get("members"):
        required = ["family", "params", *required]
    missing = [key for key in required if key not in content]
    if missing:
        raise InputError(f"{file} lacks {', '.join(missing)}")
    return ExportConfig.from_dict(content, file), file.parent


def _config_file(path: Path) -> Path:
    """The config.yaml that `path` is, or holds."""
    file = path / CONFIG if path.is_dir() else path
    if file.is_file():
        return file
    message = f"{path} is not an export: it has no {CONFIG}"
    subjects = sorted(found.parent.name for found in path.glob(f"*/{CONFIG}"))
    if subjects:
        message += f". Name one subject's folder: {', '.join(subjects[:_MOST_FOLDERS_NAMED])}"
    raise InputError(message)

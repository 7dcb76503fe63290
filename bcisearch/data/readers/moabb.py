"""MOABB data sets by name. MOABB downloads them on first use."""

import inspect
from typing import Any

from bcisearch.data.messages import blame
from bcisearch.data.readers.mne_objects import from_raw
from bcisearch.data.recording import Recording
from bcisearch.data.sessions import people
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.data import MoabbSpec


def subjects_of(spec: MoabbSpec) -> list[str]:
    """The data set's subjects. Nothing is downloaded."""
    return [str(subject) for subject in _dataset(spec).subject_list]


def read_subject(subject: str, spec: MoabbSpec, data: DataSpec) -> tuple[list[Recording], DataSpec]:
    """A recording for each run, and the spec with the data set's own window as the default."""
    dataset = _dataset(spec)
    keys = {str(key): key for key in dataset.subject_list}
    person = next((name for name in people(subject, data) if name in keys), None)
    if person is None:
        raise InputError(f"data.subjects: {unknown('subject', subject, keys)}")
    recordings = []
    with blame(f"{spec.name}, subject {person}"):
        for session, runs in _fetch(dataset, keys[person], spec).items():
            for run, raw in runs.items():
                # MOABB's annotations start at the imagery; its trigger channel may be earlier.
                recording = from_raw(raw.pick("eeg"), DataSpec())
                recording.cues = [cue for cue in recording.cues if cue.label in dataset.event_id]
                recording.only_classes = True
                recording.name = f"{spec.name}/{person}/{session}/{run}"
                recording.sessions = str(session)
                recordings.append(recording)
    window = data.window or (0.0, float(dataset.interval[1] - dataset.interval[0]))
    recordings.sort(key=lambda recording: recording.name)
    return recordings, data.model_copy(update={"window": window})


def _fetch(dataset: Any, subject: Any, spec: MoabbSpec) -> Any:
    """A subject's Raw objects by session and run. They are downloaded if need be."""
    try:
        return dataset.get_data(subjects=[subject])[subject]
    except OSError as error:
        raise InputError(f"MOABB could not download or open it: {error}") from None
    except Exception as error:
        if "accept" not in str(error) or "accept" not in _options(type(dataset)):
            raise
        raise InputError(
            "its licence must be accepted before it is downloaded. Read the terms in MOABB's "
            f"documentation, then set data.moabb: {{name: {spec.name}, options: {{accept: true}}}}"
        ) from None


def _options(kind: type) -> list[str]:
    """The named arguments of a data set's class."""
    _self, *parameters = inspect.signature(kind.__init__).parameters.values()  # type: ignore[misc]
    variadic = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    return [parameter.name for parameter in parameters if parameter.kind not in variadic]


def _dataset(spec: MoabbSpec) -> Any:
    """MOABB's object for the data set."""
    try:  # MOABB is an optional extra
        from moabb.datasets.fake import FakeDataset
        from moabb.datasets.utils import dataset_list
    except ImportError:
        raise InputError("data.moabb needs MOABB: pip install 'bcisearch[moabb]'") from None
    known = {kind.__name__: kind for kind in (*dataset_list, FakeDataset)}
    if spec.name not in known:
        raise InputError(f"data.moabb: {unknown('data set', spec.name, sorted(known))}")
    kind = known[spec.name]
    for option in spec.options:
        if option not in _options(kind):
            raise InputError(f"data.moabb.options: {unknown('option', option, _options(kind))}")
    defaults = {"seed": 0} if kind is FakeDataset else {}  # or each reading would differ
    try:
        return kind(**(defaults | spec.options))
    except (TypeError, ValueError) as error:
        raise InputError(f"data.moabb.options: {spec.name} refuses them: {error}") from None

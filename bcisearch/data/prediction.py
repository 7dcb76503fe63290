"""Load epochs to predict, cut as a model's training epochs were."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcisearch.data.class_labels import ClassMatcher, Labels
from bcisearch.data.discovery import named
from bcisearch.data.eeg_channels import complete, names_of, rate_of, share_rate
from bcisearch.data.loading import file_notes, plan_cut, raise_cue_fault, with_origin
from bcisearch.data.messages import blame, name_list, tally
from bcisearch.data.opening import open_file
from bcisearch.data.patterns import CLASS
from bcisearch.data.pooling import EpochCollector, EpochShape
from bcisearch.data.readers import read_memory
from bcisearch.data.recording import UNLABELLED, Recording
from bcisearch.data.sessions import as_listed
from bcisearch.data.upstream import sample_of, upstream_warnings
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


def load_for_prediction(
    path: str | Path,
    data: DataSpec,
    *,
    channels: Sequence[str],
    classes: Mapping[str, Sequence[str]],
    sfreq: float,
    tmin: float,
    n_times: int,
    cues: Sequence[str] = (),
    amplitude: float = 0,
    preparation: Preparation | None = None,
) -> EpochSet:
    """A new file, cut as a model's training epochs were. `y` is -1 for a cue without a label.

    `classes` is the training set's `labels`, and `cues` are further labels to cut at.
    `amplitude` is `amplitude(X)` of the training set: with it, a file in another unit is
    converted. The notch and reference of its `preparation` are repeated. Epochs that the file marks
    as rejected are kept, and so are those over the amplitude limit.
    """
    path = Path(path)
    labels = _spelt(classes)
    shape = EpochShape(sfreq, tmin, n_times)
    collector = EpochCollector(path.stem, labels, channels, shape, preparation or Preparation())
    texts = named(path, "", data.model_copy(update={"classes": labels}), Path())
    # A file to predict need not have a class in its name, whatever stands in that place.
    label = label_text(texts.get(CLASS, ""))
    if not ClassMatcher(labels, [label]).classes_of_label(label):
        texts.pop(CLASS, None)
    recording = open_file(path, texts, data, name=path.as_posix(), base=None)
    share_rate([recording], collector.notes, data.sfreq or sfreq)
    result = _prediction_set(recording, data, collector, cues, amplitude)
    with blame(recording.name):
        sample = sample_of(recording, rate_of(recording), n_times / sfreq)
    warnings = upstream_warnings(collector.preparation, sample, sfreq)
    notes = [f"{recording.name}: {warning}" for warning in warnings]
    return dataclasses.replace(result, notes=(*result.notes, *notes))


def from_memory_for_prediction(
    source: Any,
    data: DataSpec,
    *,
    channels: Sequence[str],
    classes: Mapping[str, Sequence[str]],
    sfreq: float,
    tmin: float,
    n_times: int,
    cues: Sequence[str] = (),
    amplitude: float = 0,
    preparation: Preparation | None = None,
) -> EpochSet:
    """As `load_for_prediction`, for all that `from_memory` takes or a bare array `X`.

    Ready epochs are all cut, whatever their labels; `onsets` gives the number of each.
    """
    recording = read_memory(source, data.model_copy(update={"axes": None}), "epochs")
    shape = EpochShape(sfreq, tmin, n_times)
    collector = EpochCollector(
        "epochs", _spelt(classes), channels, shape, preparation or Preparation()
    )
    if recording.epochs is not None:
        cues = [cue.label for cue in recording.cues]
    result = _prediction_set(recording, data, collector, cues, amplitude)
    return with_origin(result, source) if isinstance(source, EpochSet) else result


def _spelt(classes: Mapping[str, Sequence[str]]) -> Labels:
    """Each class's labels in their one spelling. A single label may stand alone."""
    labels = {}
    for name, given in classes.items():
        own = [given] if isinstance(given, str | int) else given
        labels[name] = tuple(label_text(label) for label in own)
    return labels


def _prediction_set(
    recording: Recording,
    data: DataSpec,
    collector: EpochCollector,
    cues: Sequence[str],
    amplitude: float,
) -> EpochSet:
    """The recording's epochs, in the collector's shape. Raises InputError if there is none."""
    with blame(recording.name):
        _assume_channel_order(recording, data, collector.channels)
        complete(recording, data)
        window = _prediction_window(recording, data, collector.shape)
    collector.sessions = as_listed(recording.session_names, recording.session_order)
    matcher = ClassMatcher.for_recordings(collector.labels, [recording])
    unlabelled = [UNLABELLED, *map(label_text, cues)]
    cut = plan_cut(recording, data, collector, matcher, window, unlabelled)
    cut.drop_unusable(collector.dropped, drop_rejected=False)
    collector.notes += file_notes([recording])
    result = collector.gather([cut], training=False, amplitude=amplitude)
    if len(result.y):
        return result
    raise_cue_fault([recording])
    if result.dropped:
        raise InputError(f"{recording.name}: no epoch is left. {result.left_out()}")
    wanted = [label for labels in collector.labels.values() for label in labels]
    raise InputError(
        f"{recording.name}: has none of the cues {name_list([*wanted, *cues])}. "
        f"Labels found: {tally(cue.label for cue in recording.cues)}"
    )


def _assume_channel_order(recording: Recording, data: DataSpec, channels: Sequence[str]) -> None:
    """Give the model's names to as many unnamed channels, unless something else names them."""
    if recording.channels is not None or recording.n_channels != len(channels):
        return
    spec_names_them = len(data.channel_names or ()) == recording.n_channels
    if not spec_names_them and set(names_of(recording)) != set(channels):
        recording.channels = list(channels)
        recording.notes.append("has no channel names: the model's order is assumed")


def _prediction_window(
    recording: Recording, data: DataSpec, shape: EpochShape
) -> tuple[float, float] | None:
    """The training window; None for ready epochs that are just that window already."""
    if not recording.is_timed:
        if recording.sfreq is None and recording.n_times == shape.n_times:
            recording.sfreq = shape.sfreq
        resampled_length = round(recording.n_times * shape.sfreq / rate_of(recording))
        starts_alike = recording.tmin is None or abs(recording.tmin - shape.tmin) < 1e-9
        if resampled_length == shape.n_times and starts_alike:
            return None
    # The spec's window is exact, where the model's length was rounded to its own rate.
    if data.window:
        start, end = data.window
        if start == shape.tmin and round((end - start) * shape.sfreq) == shape.n_times:
            return start, end
    return shape.tmin, shape.tmin + shape.n_times / shape.sfreq

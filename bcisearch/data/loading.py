"""Load epochs, to train on or to predict, from files or from memory."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.data.class_labels import ClassMatcher, class_labels
from bcisearch.data.cues import choose, drop_repeats
from bcisearch.data.cutting import Cut, span
from bcisearch.data.discovery import named
from bcisearch.data.eeg_channels import common_channels, complete, names_of, rate_of, share_rate
from bcisearch.data.messages import blame, name_list, tally
from bcisearch.data.odd_channels import warn_of_odd_channels
from bcisearch.data.opening import open_file, open_subject
from bcisearch.data.patterns import CLASS
from bcisearch.data.pooling import Pool
from bcisearch.data.preprocessing import Preprocessor, plan_preparation
from bcisearch.data.readers import read_memory
from bcisearch.data.recording import UNLABELLED, Recording
from bcisearch.data.sessions import as_listed, pooled_note, select
from bcisearch.data.upstream import sample_of, upstream_warnings
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


def load_subject(subject: str, files: Sequence[Path], data: DataSpec, base: Path) -> EpochSet:
    """The epochs of the classes in one subject's files, ordered by file name and then onset.

    With `data.each_session`, `subject` is a name like `S1_day2`, and only that session is used.
    """
    return _training_set(subject, *open_subject(subject, files, data, base))


def from_memory(subject: str, source: Any, data: DataSpec) -> EpochSet:
    """The same from MNE Epochs or Raw, an `(X, y)` pair, a mapping of arrays or an EpochSet.

    A mapping holds `X`, `y` and optionally `sfreq`, `ch_names`, `tmin`, `runs` and `sessions`.
    Epochs keep their order, and the result may share memory with `X`.
    """
    if isinstance(source, EpochSet) and data.classes is None:
        own = {name: source.labels.get(name) or (label_text(name),) for name in source.classes}
        data = data.model_copy(update={"classes": own})
    result = _training_set(subject, [read_memory(source, data, subject)], data, [])
    return _with_origin(result, source) if isinstance(source, EpochSet) else result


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
    model = _model(path.stem, classes, channels, sfreq, tmin, n_times, preparation)
    told = named(path, "", data.model_copy(update={"classes": model.labels}), Path())
    label = label_text(told.get(CLASS, ""))
    if not ClassMatcher(model.labels, [label]).classes_of_label(label):
        told.pop(CLASS, None)
    recording = open_file(path, told, data, path.as_posix(), None)
    share_rate([recording], model.notes, data.sfreq or sfreq)
    result = _prediction_set(recording, data, model, cues, amplitude)
    with blame(recording.name):
        sample = sample_of(recording, rate_of(recording), n_times / sfreq)
    warnings = upstream_warnings(model.preparation, sample, sfreq)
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
    model = _model("epochs", classes, channels, sfreq, tmin, n_times, preparation)
    if recording.epochs is not None:
        cues = [cue.label for cue in recording.cues]
    result = _prediction_set(recording, data, model, cues, amplitude)
    return _with_origin(result, source) if isinstance(source, EpochSet) else result


def _with_origin(result: EpochSet, source: EpochSet) -> EpochSet:
    rows = result.onsets.astype(int)
    used, file_index = np.unique(source.file_index[rows], return_inverse=True)
    notes = tuple(note for note in source.notes if note != pooled_note(source.sessions))
    reasons = source.dropped | result.dropped
    return dataclasses.replace(
        result,
        files=tuple(source.files[i] for i in used),
        file_index=file_index.astype(np.int64),
        onsets=source.onsets[rows],
        positions=source.positions[pick(source.channels, result.channels)],
        dropped={r: source.dropped.get(r, 0) + result.dropped.get(r, 0) for r in reasons},
        notes=tuple(dict.fromkeys(notes + result.notes)),
        timed=source.timed,
        person=result.person or source.person,
    )


def _training_set(
    subject: str, recordings: list[Recording], data: DataSpec, notes: list[str]
) -> EpochSet:
    if not recordings:
        raise InputError(f"subject {subject}: has no files")
    who = f"subject {subject}"
    if recordings[0].name != subject:
        who += f" ({name_list(recording.name for recording in recordings)})"
    with blame(who):
        recordings, sessions, person = select(subject, recordings, data, notes)
    share_rate(recordings, notes)
    shapes = []
    for recording in recordings:
        with blame(recording.name):
            complete(recording, data)
            warn_of_odd_channels(recording, data)
            shapes.append(_shape(recording, data))
    with blame(who):
        labels = class_labels(recordings, data.classes, notes)
    sfreq, tmin, n_times = _common_shape(recordings, shapes)
    channels = common_channels(recordings, data, notes)
    preparation, channels = plan_preparation(recordings[0], channels, data, n_times / sfreq, notes)
    pool = Pool(subject, labels, channels, sfreq, tmin, n_times, notes=notes)
    pool.preparation = preparation
    pool.sessions, pool.person = sessions, person
    matcher = ClassMatcher.for_recordings(labels, recordings)
    drop_rejected = data.rejected == "drop"
    cuts = [_plan(r, data, pool, matcher, data.window, (), drop_rejected) for r in recordings]
    pool.notes += _file_notes(recordings)
    for cut in cuts:
        _warn(cut, pool)
    result = pool.gather(cuts, training=True)
    for i, name in enumerate(result.classes):
        if not (result.y == i).any():
            _raise_cue_fault(recordings)
            raise InputError(f"{who}: no epoch of class {name!r} is left. {result.left_out()}")
    if len(result.sessions) > 1:
        return dataclasses.replace(result, notes=(*result.notes, pooled_note(result.sessions)))
    return result


def _raise_cue_fault(recordings: Sequence[Recording]) -> None:
    """Where epochs are missing because a reader could not place their cues, say that."""
    for recording in recordings:
        if recording.cue_fault:
            raise InputError(f"{recording.name}: {recording.cue_fault}")


def _shape(recording: Recording, data: DataSpec) -> tuple[float, float, int]:
    """The rate, start and length of this recording's finished epochs."""
    own = rate_of(recording)
    sfreq = data.resample or own
    _, length = span(recording, own, data.window)
    if data.window:
        return sfreq, data.window[0], round((data.window[1] - data.window[0]) * sfreq)
    return sfreq, recording.tmin or 0.0, round(length * sfreq / own)


def _common_shape(
    recordings: list[Recording], shapes: list[tuple[float, float, int]]
) -> tuple[float, float, int]:
    sfreq, tmin, n_times = shapes[0]
    first = recordings[0].name
    for recording, (rate, start, length) in zip(recordings, shapes, strict=True):
        if abs(rate - sfreq) > 1e-6 * sfreq:
            raise InputError(
                f"{recording.name}: is sampled at {rate:g} Hz but {first} at {sfreq:g} Hz. "
                f"Set data.resample, for example to {min(rate, sfreq):g}"
            )
        if abs(start - tmin) > 0.5 / sfreq or length != n_times:
            raise InputError(
                f"{recording.name}: its epochs are {length} samples from {start:g} s, but those "
                f"of {first} are {n_times} from {tmin:g} s. Set data.window to a span within both"
            )
    return shapes[0]


def _plan(
    recording: Recording,
    data: DataSpec,
    pool: Pool,
    matcher: ClassMatcher,
    window: tuple[float, float] | None,
    unlabelled: Sequence[str],
    drop_rejected: bool,
) -> Cut:
    with blame(recording.name):
        sfreq = rate_of(recording)
        offset, length = span(recording, sfreq, window)
        if abs(sfreq - pool.sfreq) <= 1e-6 * sfreq and length == pool.n_times:
            sfreq = pool.sfreq
        chosen = choose(recording, matcher, unlabelled)
        if recording.is_timed and not data.stride:
            chosen = drop_repeats(chosen, length, data.repeats, pool.dropped, recording.notes)
        names = names_of(recording)
        preprocessor = Preprocessor.of(pool.preparation, names, pool.channels, sfreq)
        rows = pick(names, pool.channels)
    cut = Cut(recording, sfreq, rows, offset, length, chosen, preprocessor)
    cut.drop_unusable(drop_rejected, pool.dropped)
    return cut


def _file_notes(recordings: list[Recording]) -> list[str]:
    """The readers' notes. One that many files share is said once."""
    counts = Counter(note for recording in recordings for note in set(recording.notes))
    return [
        f"{recording.name}: {note}" if counts[note] <= 5 else f"{counts[note]} files, each: {note}"
        for recording in recordings
        for note in recording.notes
    ]


def _warn(cut: Cut, pool: Pool) -> None:
    name, cues = cut.recording.name, cut.recording.cues
    if count := sum(cue.label == UNLABELLED for cue in cues):
        pool.dropped["no label"] += count
        pool.notes.append(
            f"{name}: {count} cues have no label. If a second file has them, set data.label_files"
        )
    if not cut.chosen and not cut.recording.is_epoch:
        pool.notes.append(f"{name}: gives no epoch. Its labels: {tally(c.label for c in cues)}")
    if count := cut.overlaps():
        pool.notes.append(
            f"{name}: {count} epochs share samples with the one before, which leaks between "
            "folds. Shorten data.window, or use cv: runs"
        )


def _model(
    subject: str,
    classes: Mapping[str, Sequence[str]],
    channels: Sequence[str],
    sfreq: float,
    tmin: float,
    n_times: int,
    preparation: Preparation | None,
) -> Pool:
    labels = {
        name: tuple(map(label_text, [given] if isinstance(given, str | int) else given))
        for name, given in classes.items()
    }
    pool = Pool(subject, labels, list(channels), sfreq, tmin, n_times)
    pool.preparation = preparation or Preparation()
    return pool


def _prediction_set(
    recording: Recording, data: DataSpec, model: Pool, cues: Sequence[str], amplitude: float
) -> EpochSet:
    with blame(recording.name):
        if recording.channels is None and recording.n_channels == len(model.channels):
            spec_names_them = len(data.channel_names or ()) == recording.n_channels
            if not spec_names_them and set(names_of(recording)) != set(model.channels):
                recording.channels = list(model.channels)
                recording.notes.append("has no channel names: the model's order is assumed")
        complete(recording, data)
        window = _prediction_window(recording, data, model)
    model.sessions = as_listed(recording.session_names, recording.session_order)
    matcher = ClassMatcher.for_recordings(model.labels, [recording])
    unlabelled = [UNLABELLED, *map(label_text, cues)]
    cut = _plan(recording, data, model, matcher, window, unlabelled, False)
    model.notes += _file_notes([recording])
    result = model.gather([cut], training=False, amplitude=amplitude)
    if len(result.y):
        return result
    _raise_cue_fault([recording])
    if result.dropped:
        raise InputError(f"{recording.name}: no epoch is left. {result.left_out()}")
    wanted = [label for labels in model.labels.values() for label in labels] + list(cues)
    raise InputError(
        f"{recording.name}: has none of the cues {name_list(wanted)}. "
        f"Labels found: {tally(cue.label for cue in recording.cues)}"
    )


def _prediction_window(
    recording: Recording, data: DataSpec, model: Pool
) -> tuple[float, float] | None:
    """The training window; None for ready epochs that are just that window already."""
    if not recording.is_timed:
        if recording.sfreq is None and recording.n_times == model.n_times:
            recording.sfreq = model.sfreq
        fits = round(recording.n_times * model.sfreq / rate_of(recording)) == model.n_times
        if fits and (recording.tmin is None or abs(recording.tmin - model.tmin) < 1e-9):
            return None
    # The spec's window is exact, where the model's length was rounded to its own rate.
    start, end = data.window or (model.tmin, model.tmin)
    if start == model.tmin and round((end - start) * model.sfreq) == model.n_times:
        return start, end
    return model.tmin, model.tmin + model.n_times / model.sfreq

"""Load a subject's epochs to train on, from files or from memory."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.data.class_labels import ClassMatcher, class_labels
from bcisearch.data.cues import choose, drop_repeats
from bcisearch.data.cutting import Cut, span
from bcisearch.data.eeg_channels import common_channels, complete, names_of, rate_of, share_rate
from bcisearch.data.messages import blame, name_list, tally
from bcisearch.data.odd_channels import warn_of_odd_channels
from bcisearch.data.opening import open_subject
from bcisearch.data.pooling import EpochCollector, EpochShape
from bcisearch.data.preprocessing import Preprocessor, plan_preparation
from bcisearch.data.readers import read_memory
from bcisearch.data.recording import UNLABELLED, Recording
from bcisearch.data.sessions import pooled_note, select
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_SAME_RATE = 1e-6  # the share by which two stated rates may differ through rounding
_FEW_FILES = 5


def load_subject(subject: str, files: Sequence[Path], data: DataSpec, base: Path) -> EpochSet:
    """The epochs of the classes in one subject's files, ordered by file name and then onset.

    With `data.each_session`, `subject` is a name like `S1_day2`, and only that session is used.
    """
    opened = open_subject(subject, files, data, base)
    return _training_set(subject, opened.recordings, opened.data, opened.notes)


def from_memory(subject: str, source: Any, data: DataSpec) -> EpochSet:
    """The same from MNE Epochs or Raw, an `(X, y)` pair, a mapping of arrays or an EpochSet.

    A mapping holds `X`, `y` and optionally `sfreq`, `ch_names`, `tmin`, `runs` and `sessions`.
    Epochs keep their order, and the result may share memory with `X`.
    """
    if isinstance(source, EpochSet) and data.classes is None:
        own = {name: source.labels.get(name) or (label_text(name),) for name in source.classes}
        data = data.model_copy(update={"classes": own})
    recording = read_memory(source, data, subject)
    result = _training_set(subject, [recording], data, notes=[])
    return with_origin(result, source) if isinstance(source, EpochSet) else result


def with_origin(result: EpochSet, source: EpochSet) -> EpochSet:
    """Epochs that were taken from another EpochSet, with its files, onsets and notes again."""
    rows = result.onsets.astype(int)  # the onsets of ready epochs are their numbers
    used_files, file_index = np.unique(source.file_index[rows], return_inverse=True)
    earlier_notes = [note for note in source.notes if note != pooled_note(source.sessions)]
    dropped = Counter(source.dropped)
    dropped.update(result.dropped)
    return dataclasses.replace(
        result,
        files=tuple(source.files[i] for i in used_files),
        file_index=file_index.astype(np.int64),
        onsets=source.onsets[rows],
        positions=source.positions[pick(source.channels, result.channels)],
        dropped=dict(dropped),
        notes=tuple(dict.fromkeys([*earlier_notes, *result.notes])),
        timed=source.timed,
        person=result.person or source.person,
    )


def _training_set(
    subject: str, recordings: list[Recording], data: DataSpec, notes: list[str]
) -> EpochSet:
    """The epochs of a subject's recordings. Raises InputError if a class has none."""
    if not recordings:
        raise InputError(f"subject {subject}: has no files")
    who = f"subject {subject}"
    if recordings[0].name != subject:
        who += f" ({name_list(recording.name for recording in recordings)})"
    with blame(who):
        selection = select(subject, recordings, data, notes)
    recordings = selection.recordings

    # Settle what all epochs share: their classes, shape and channels.
    share_rate(recordings, notes)
    shapes = []
    for recording in recordings:
        with blame(recording.name):
            complete(recording, data)
            warn_of_odd_channels(recording, data)
            shapes.append(_shape(recording, data))
    with blame(who):
        labels = class_labels(recordings, data.classes, notes)
    shape = _common_shape(recordings, shapes)
    channels = common_channels(recordings, data, notes)
    seconds = shape.n_times / shape.sfreq
    preparation, channels = plan_preparation(recordings[0], channels, data, seconds, notes)
    collector = EpochCollector(subject, labels, channels, shape, preparation, notes=notes)
    collector.sessions, collector.person = selection.sessions, selection.person

    # Choose each recording's cues, and only then read samples.
    matcher = ClassMatcher.for_recordings(labels, recordings)
    cuts = []
    for recording in recordings:
        cut = plan_cut(recording, data, collector, matcher, data.window)
        cut.drop_unusable(collector.dropped, drop_rejected=data.rejected == "drop")
        cuts.append(cut)
    collector.notes += file_notes(recordings)
    for cut in cuts:
        _note_cut(cut, collector)
    result = collector.gather(cuts, training=True)

    for index, name in enumerate(result.classes):
        if index not in result.y:
            raise_cue_fault(recordings)
            raise InputError(f"{who}: no epoch of class {name!r} is left. {result.left_out()}")
    if len(result.sessions) > 1:
        return dataclasses.replace(result, notes=(*result.notes, pooled_note(result.sessions)))
    return result


def raise_cue_fault(recordings: Sequence[Recording]) -> None:
    """Where epochs are missing because a reader could not place their cues, say that."""
    for recording in recordings:
        if recording.cue_fault:
            raise InputError(f"{recording.name}: {recording.cue_fault}")


def _shape(recording: Recording, data: DataSpec) -> EpochShape:
    """The shape of this recording's finished epochs."""
    own_rate = rate_of(recording)
    sfreq = data.resample or own_rate
    _, own_length = span(recording, own_rate, data.window)
    if data.window:
        start, end = data.window
        return EpochShape(sfreq, start, round((end - start) * sfreq))
    return EpochShape(sfreq, recording.tmin or 0.0, round(own_length * sfreq / own_rate))


def _common_shape(recordings: list[Recording], shapes: list[EpochShape]) -> EpochShape:
    """The shape that all the recordings' epochs have. Raises InputError if they differ."""
    first, first_name = shapes[0], recordings[0].name
    for recording, own in zip(recordings, shapes, strict=True):
        if abs(own.sfreq - first.sfreq) > _SAME_RATE * first.sfreq:
            raise InputError(
                f"{recording.name}: is sampled at {own.sfreq:g} Hz but {first_name} at "
                f"{first.sfreq:g} Hz. Set data.resample, for example to "
                f"{min(own.sfreq, first.sfreq):g}"
            )
        if abs(own.tmin - first.tmin) > 0.5 / first.sfreq or own.n_times != first.n_times:
            raise InputError(
                f"{recording.name}: its epochs are {own.n_times} samples from {own.tmin:g} s, but "
                f"those of {first_name} are {first.n_times} from {first.tmin:g} s. "
                "Set data.window to a span within both"
            )
    return first


def plan_cut(
    recording: Recording,
    data: DataSpec,
    collector: EpochCollector,
    matcher: ClassMatcher,
    window: tuple[float, float] | None,
    unlabelled: Sequence[str] = (),
) -> Cut:
    """Which cues, channels and samples to take from a recording.

    `unlabelled` are the labels of further cues, which have no class.
    """
    shape = collector.shape
    with blame(recording.name):
        sfreq = rate_of(recording)
        offset, length = span(recording, sfreq, window)
        if abs(sfreq - shape.sfreq) <= _SAME_RATE * sfreq and length == shape.n_times:
            sfreq = shape.sfreq  # so that a difference in rounding causes no resampling
        chosen = choose(recording, matcher, unlabelled)
        if recording.is_timed and not data.stride:
            chosen = drop_repeats(chosen, length, data.repeats, collector.dropped, recording.notes)
        names = names_of(recording)
        preprocessor = Preprocessor.of(collector.preparation, names, collector.channels, sfreq)
        rows = pick(names, collector.channels)
    return Cut(recording, sfreq, rows, offset, length, chosen, preprocessor)


def file_notes(recordings: list[Recording]) -> list[str]:
    """The readers' notes, each under its file's name. One that many files share is said once."""
    n_files: Counter[str] = Counter()
    for recording in recordings:
        n_files.update(set(recording.notes))
    notes = []
    for recording in recordings:
        for note in recording.notes:
            is_common = n_files[note] > _FEW_FILES
            where = f"{n_files[note]} files, each" if is_common else recording.name
            notes.append(f"{where}: {note}")
    return notes


def _note_cut(cut: Cut, collector: EpochCollector) -> None:
    """Warn of a recording with unlabelled cues, with no epoch, or with epochs that overlap."""
    name = cut.recording.name
    labels = [cue.label for cue in cut.recording.cues]
    n_unlabelled = labels.count(UNLABELLED)
    if n_unlabelled:
        collector.dropped["no label"] += n_unlabelled
        collector.notes.append(
            f"{name}: {n_unlabelled} cues have no label. If a second file has them, "
            "set data.label_files"
        )
    if not cut.chosen and not cut.recording.is_epoch:
        collector.notes.append(f"{name}: gives no epoch. Its labels: {tally(labels)}")
    n_overlapping = cut.overlaps()
    if n_overlapping:
        collector.notes.append(
            f"{name}: {n_overlapping} epochs share samples with the one before, which leaks "
            "between folds. Shorten data.window, or use cv: runs"
        )

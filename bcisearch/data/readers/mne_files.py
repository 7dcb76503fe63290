"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF, through MNE."""

import bisect
import gzip
import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bcisearch.data.messages import name_list
from bcisearch.data.readers import bids, brainvision
from bcisearch.data.readers.edf_header import check_edf, check_gdf
from bcisearch.data.readers.formats import suffix_of
from bcisearch.data.readers.label_files import fill_labels
from bcisearch.data.readers.mat_variables import load
from bcisearch.data.readers.mne_objects import from_epochs, from_raw
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.eeg.channels import is_eeg, is_trigger
from bcisearch.errors import InputError
from bcisearch.spec.labels import label_text

# GDF event codes
_TRIAL_START = "768"
_LABEL_OF_CLASS = {1: "769", 2: "770", 3: "771", 4: "772"}
_UNKNOWN_CUE = "783"
_REJECTED = "1023"
_NEW_RUN = "32766"
_CLASS_CUES = (*_LABEL_OF_CLASS.values(), _UNKNOWN_CUE)
# FIF tag and block kinds
_FILE_ID, _BLOCK_START, _BLOCK_END, _EPOCHS_BLOCK = 100, 104, 105, 373
# EEGLAB's `boundary`, in a file whose event types are numbers
_NUMERIC_BOUNDARY = "-99"
# BioSemi keeps the state of the amplifier in the bits above these.
_BDF_CODE_BITS = 0xFFFF


def read(source: SourceFile) -> Recording:
    """A continuous or epoched file, with its BIDS sidecars if it has any."""
    reader = {
        ".edf": _edf,
        ".bdf": _edf,
        ".gdf": _gdf,
        ".vhdr": brainvision.read,
        ".ahdr": brainvision.read,
        ".set": _eeglab,
        ".fif": _fif,
        ".fif.gz": _fif,
    }[suffix_of(source.path)]
    events = bids.sidecar(source.path, "events")
    if events is None:
        if source.data.bids and source.training:
            raise InputError("has no events.tsv")
        return reader(source)
    recording = reader(source.without_markers())
    bids.apply_sidecars(recording, source, events)
    return recording


def _edf(source: SourceFile) -> Recording:
    """EDF or BDF, without the signals that have another rate than the EEG."""
    is_bdf = suffix_of(source.path) == ".bdf"
    reader = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    notes: list[str] = []
    other_rates = check_edf(source.path, is_bdf, notes)
    triggers = [name for name in other_rates if is_trigger(name) or name == source.data.markers]
    left_out = [name for name in other_rates if name not in triggers]
    options: dict[str, Any] = {
        "exclude": left_out,
        # MNE truncates a stim channel's codes (1.9998 to 1), so only two kinds are named: BDF's,
        # which it leaves unscaled, and those at another rate, which it would otherwise filter.
        "stim_channel": triggers or ("auto" if is_bdf else None),
        "verbose": "error",
    }
    try:
        raw = reader(source.path, **options)
    except Exception as error:  # MNE raises a bare Exception for annotations that are not UTF-8
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = reader(source.path, encoding="latin1", **options)
    recording = from_raw(raw, source.data, _BDF_CODE_BITS if is_bdf else None)
    recording.notes += notes
    lost_eeg = [name for name in left_out if is_eeg(name)]
    if lost_eeg:
        recording.notes.append(f"channels at another rate are left out: {name_list(lost_eeg)}")
    faster = [name for name in triggers if other_rates[name] > 1]
    if faster:
        recording.notes.append(
            f"pulses in {name_list(faster)} shorter than an EEG sample may be missed"
        )
    return recording


def _gdf(source: SourceFile) -> Recording:
    """GDF, with the meanings that the BCI competitions gave to its event codes."""
    check_gdf(source.path)
    recording = from_raw(mne.io.read_raw_gdf(source.path, verbose="error"), source.data)
    events = recording.cues
    starts = sorted(event.at for event in events if event.label == _TRIAL_START)
    if not starts:  # then a mark of rejection condemns the next cue
        starts = [0, *sorted(event.at + 1 for event in events if event.label in _CLASS_CUES)]

    def epoch_of(event: Cue) -> int:
        return bisect.bisect_right(starts, event.at)

    rejected = {epoch_of(event) for event in events if event.label == _REJECTED}
    recording.cues = []
    for event in events:
        cue = Cue(event.at, UNLABELLED, (_UNKNOWN_CUE,)) if event.label == _UNKNOWN_CUE else event
        recording.cues.append(cue._replace(rejected=epoch_of(event) in rejected))
    recording.breaks += [event.at for event in events if event.label == _NEW_RUN]
    recording.durations = {}  # a cue's length is that of the arrow, not of the imagery
    rows = [i for i, cue in enumerate(recording.cues) if set(cue.names) & set(_CLASS_CUES)]
    fill_labels(recording, rows, _LABEL_OF_CLASS, source, f"{source.path.stem}.mat")
    return recording


def _eeglab(source: SourceFile) -> Recording:
    """EEGLAB's continuous or epoched data set."""
    fields = load(source.path, ["EEG", "trials", "event"])
    fields = fields.get("EEG", fields)
    if fields.get("trials", 1) <= 1:
        raw = mne.io.read_raw_eeglab(source.path, verbose="error")
        raw.get_data(start=raw.n_times - 1, verbose="error")  # fails if the .fdt file is short
        recording = from_raw(raw, source.data)
        recording.breaks += [cue.at for cue in recording.cues if cue.label == _NUMERIC_BOUNDARY]
        return recording
    # MNE joins the names of all events within an epoch; the cue is the one at time 0.
    numbers = np.arange(int(fields["trials"]))
    stand_ins = np.column_stack([numbers, np.zeros_like(numbers), np.ones_like(numbers)])
    epochs = mne.read_epochs_eeglab(source.path, stand_ins, {"any": 1}, verbose="error")
    recording = from_epochs(epochs)
    time_zero = -epochs.tmin * epochs.info["sfreq"]
    recording.cues = []
    for event in _records(fields.get("event", [])):
        number = int(event["epoch"]) - 1
        within_epoch = event["latency"] - 1 - number * recording.n_times
        if abs(within_epoch - time_zero) <= 1:
            recording.cues.append(Cue(number, label_text(event["type"])))
    if not recording.cues:
        raise InputError("none of its events is at time 0 of an epoch, so the cues are not known")
    return recording


def _records(struct_array: Any) -> list[dict[str, Any]]:
    """EEGLAB's events one by one, whether they were read so or as a list for each field."""
    if not isinstance(struct_array, dict):
        return list(struct_array)
    keys = ("type", "latency", "epoch")
    columns = zip(*(struct_array[key] for key in keys), strict=True)
    return [dict(zip(keys, values, strict=True)) for values in columns]


def _fif(source: SourceFile) -> Recording:
    """FIF with a continuous recording or with epochs, whatever the file's name says."""
    if _EPOCHS_BLOCK in _fif_blocks(source.path):
        return from_epochs(mne.read_epochs(source.path, proj=False, verbose="error"))
    return from_raw(mne.io.read_raw_fif(source.path, verbose="error"), source.data)


def _fif_blocks(path: Path) -> set[int]:
    """The kinds of block in a file. MNE reads a file that ends early with only a warning."""
    blocks, depth = set(), 0
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            start = file.tell()
            if size < 0 or (start == 16 and kind != _FILE_ID):
                raise InputError("is damaged, or is not a FIF file")
            if kind == _BLOCK_START:
                depth += 1
                blocks.add(int.from_bytes(file.read(4)))
            elif kind == _BLOCK_END:
                depth -= 1
            if following < 0:
                break
            file.seek(max(following, start + size))
    if depth or not blocks:
        raise InputError("is truncated: it ends inside a block")
    return blocks

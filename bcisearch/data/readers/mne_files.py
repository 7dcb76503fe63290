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
from bcisearch.data.readers.mne_objects import from_epochs, from_raw
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.eeg.channels import is_eeg, is_trigger
from bcisearch.errors import InputError
from bcisearch.spec.labels import label_text

# GDF event codes
_TRIAL_START, _FIRST_CLASS, _UNKNOWN_CUE, _REJECTED, _NEW_RUN = "768", 769, "783", "1023", "32766"
_CLASS_CUES = ("769", "770", "771", "772", _UNKNOWN_CUE)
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
    is_bdf = suffix_of(source.path) == ".bdf"
    reader = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    notes: list[str] = []
    rates = check_edf(source.path, 3 if is_bdf else 2, notes)
    triggers = [name for name in rates if is_trigger(name) or name == source.data.markers]
    left_out = [name for name in rates if name not in triggers]
    options: dict[str, Any] = {
        "exclude": left_out,
        # MNE truncates a stim channel's codes (1.9998 to 1), so only two kinds are named: BDF's,
        # which it leaves unscaled, and those at another rate, which it would otherwise filter.
        "stim_channel": triggers or ("auto" if is_bdf else None),
        "verbose": "error",
    }
    try:
        raw = reader(source.path, **options)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = reader(source.path, encoding="latin1", **options)
    recording = from_raw(raw, source.data, _BDF_CODE_BITS if is_bdf else None)
    recording.notes += notes
    if signals := list(filter(is_eeg, left_out)):
        recording.notes.append(f"channels at another rate are left out: {name_list(signals)}")
    if fast := [name for name in triggers if rates[name] > 1]:
        recording.notes.append(
            f"pulses in {name_list(fast)} shorter than an EEG sample may be missed"
        )
    return recording


def _gdf(source: SourceFile) -> Recording:
    check_gdf(source.path)
    recording = from_raw(mne.io.read_raw_gdf(source.path, verbose="error"), source.data)
    events = recording.cues
    starts = sorted(cue.at for cue in events if cue.label == _TRIAL_START)
    marks = [cue.at for cue in events if cue.label == _REJECTED]
    if not starts:  # then a mark condemns the next cue
        starts = [0, *sorted(cue.at + 1 for cue in events if cue.label in _CLASS_CUES)]
    rejected = {bisect.bisect_right(starts, at) for at in marks}
    recording.breaks += [cue.at for cue in events if cue.label == _NEW_RUN]
    recording.durations = {}  # a cue's length is that of the arrow, not of the imagery
    recording.cues = [
        Cue(cue.at, UNLABELLED, (_UNKNOWN_CUE,)) if cue.label == _UNKNOWN_CUE else cue
        for cue in events
    ]
    recording.cues = [
        cue._replace(rejected=bisect.bisect_right(starts, cue.at) in rejected)
        for cue in recording.cues
    ]
    rows = [i for i, cue in enumerate(recording.cues) if {cue.label, *cue.aliases} & {*_CLASS_CUES}]
    codes = {k + 1: str(_FIRST_CLASS + k) for k in range(4)}
    fill_labels(recording, rows, codes, source, f"{source.path.stem}.mat")
    return recording


def _eeglab(source: SourceFile) -> Recording:
    from bcisearch.data.readers.mat_variables import load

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
    events = np.column_stack([numbers, 0 * numbers, 0 * numbers + 1])
    epochs = mne.read_epochs_eeglab(source.path, events, {"any": 1}, verbose="error")
    recording = from_epochs(epochs)
    zero = -epochs.tmin * epochs.info["sfreq"]
    recording.cues = []
    for event in _records(fields.get("event", [])):
        number = int(event["epoch"]) - 1
        if abs(event["latency"] - 1 - number * recording.n_times - zero) <= 1:
            recording.cues.append(Cue(number, label_text(event["type"])))
    if not recording.cues:
        raise InputError("none of its events is at time 0 of an epoch, so the cues are not known")
    return recording


def _records(struct_array: Any) -> list[dict[str, Any]]:
    if not isinstance(struct_array, dict):
        return list(struct_array)
    keys = ("type", "latency", "epoch")
    columns = zip(*(struct_array[key] for key in keys), strict=True)
    return [dict(zip(keys, values, strict=True)) for values in columns]


def _fif(source: SourceFile) -> Recording:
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
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if kind == _BLOCK_START:
                blocks.add(int.from_bytes(file.read(4)))
            if following < 0:
                break
            file.seek(max(following, start + size))
    if depth or not blocks:
        raise InputError("is truncated: it ends inside a block")
    return blocks

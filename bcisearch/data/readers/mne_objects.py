"""MNE's Raw and Epochs as recordings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.montage import flatten
from bcisearch.data.readers.channel_content import (
    counts_up,
    is_railed,
    is_staircase,
    is_steady,
    looks_like_codes,
)
from bcisearch.data.readers.channel_roles import mark_by_device
from bcisearch.data.readers.devices import device_of, matching
from bcisearch.data.readers.triggers import pulses
from bcisearch.data.recording import Cue, Recording, tags_of
from bcisearch.eeg.channels import is_trigger, may_hold_cues
from bcisearch.eeg.preparation import Upstream
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_BREAKS = ("boundary", "edge", "bad boundary", "new segment")
_EEG_KINDS = ("eeg", "csd")
_SUMMED_TRIGGERS = ("STI101", "STI 014")  # each is the sum of the single lines beside it
_HEAD_CENTRE = np.array([0, 0, 0.04])
_PROBE_SECONDS = 60


def from_raw(raw: Any, data: DataSpec, code_mask: int | None = None) -> Recording:
    """A recording with cues from annotations and trigger channels. Samples are read on demand.

    `code_mask` are the bits of a trigger that hold its code, unless `data.trigger_mask` says.
    """
    recording = Recording(
        n_channels=len(raw.ch_names),
        n_times=int(raw.n_times),
        cues=[],
        read=lambda start, stop: raw.get_data(start=start, stop=stop, verbose="error"),
    )
    _describe_channels(recording, raw.info)
    _add_annotations(recording, raw)
    if data.markers and data.markers not in raw.ch_names:
        raise InputError(f"data.markers: {unknown('channel', data.markers, raw.ch_names)}")
    rows = _trigger_rows(raw, recording)
    if data.markers:
        rows, recording.cues = [raw.ch_names.index(data.markers)], []
        recording.not_eeg.update(rows)
    cues_by_channel = {}
    for row in rows:
        codes = _codes(raw.get_data(picks=[row], verbose="error")[0])
        if code_mask is not None and data.trigger_mask is None:
            codes &= code_mask
        cues = pulses(codes, data)
        if cues:
            cues_by_channel[raw.ch_names[row]] = cues
    recording.cues += _merged(cues_by_channel, raw.ch_names)
    return recording


def from_epochs(epochs: Any) -> Recording:
    """Ready epochs, labelled by the names in `event_id`. Its numbers are often generated."""
    X = epochs.get_data(copy=False, verbose="error")  # may drop epochs, so before `events`
    names_of_code: dict[int, list[str]] = {}
    for name, code in epochs.event_id.items():
        names_of_code.setdefault(code, []).append(label_text(name))
    cues = []
    for i, code in enumerate(epochs.events[:, 2]):
        label, *others = names_of_code[code]
        cues.append(Cue(i, label, (*others, *tags_of(label))))
    recording = Recording(
        n_channels=X.shape[1], n_times=X.shape[2], cues=cues, epochs=X, tmin=float(epochs.tmin)
    )
    _describe_channels(recording, epochs.info)
    return recording


def _describe_channels(recording: Recording, info: Any) -> None:
    """Set what MNE's Info says: the rate, the filter, and the channels' names, types and sites."""
    names = list(info["ch_names"])
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    points[~points.any(axis=1)] = np.nan
    kinds = info.get_channel_types()
    recording.sfreq = float(info["sfreq"])
    recording.channels = names
    recording.not_eeg = {row for row, kind in enumerate(kinds) if kind not in _EEG_KINDS}
    recording.bad_channels = {names.index(name) for name in info["bads"]}
    recording.positions = flatten(points - _HEAD_CENTRE)
    recording.upstream = Upstream(
        highpass=round(float(info["highpass"]), 4),
        lowpass=round(float(info["lowpass"]), 4),
        rereferenced=bool(info["custom_ref_applied"]),
    )
    mark_by_device(recording, names)


def _add_annotations(recording: Recording, raw: Any) -> None:
    """Add each annotation as a break, a bad span or a cue."""
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    # Onsets count from the start of the acquisition, which a cropped file no longer holds.
    starts = np.round((annotations.onset - raw.first_time) * sfreq).astype(int).tolist()
    events = zip(starts, annotations.duration, annotations.description, strict=True)
    lengths: dict[str, list[float]] = {}
    for at, seconds, text in events:
        label = label_text(text)
        if label.lower().startswith(_BREAKS):
            recording.breaks.append(at)
        elif label.lower().startswith("bad"):
            n_samples = max(1, round(np.nan_to_num(seconds) * sfreq))
            recording.bad_spans.append((at, at + n_samples))
        else:
            recording.cues.append(Cue(at, label))
            lengths.setdefault(label, []).append(seconds)
    recording.durations = {label: float(np.median(own)) for label, own in lengths.items()}


def _trigger_rows(raw: Any, recording: Recording) -> list[int]:
    """The channels that hold codes. They, and clocks and railed channels, are marked as no EEG."""
    names, kinds = raw.ch_names, raw.get_channel_types()
    rows = [row for row, name in enumerate(names) if kinds[row] == "stim" or is_trigger(name)]
    # A trigger channel under another name must not pass for EEG: it holds the labels.
    unclear = [row for row, name in enumerate(names) if row not in rows and may_hold_cues(name)]
    probes = []
    if unclear:
        stop = min(raw.n_times, round(_PROBE_SECONDS * raw.info["sfreq"]))
        probes = raw.get_data(unclear, stop=stop, verbose="error")
    for row, probe in zip(unclear, probes, strict=True):
        if counts_up(probe):
            recording.not_eeg.add(row)
        if not is_steady(probe):
            continue
        values = raw.get_data([row], verbose="error")[0]
        in_volts = np.abs(np.nan_to_num(values)).max() < 1
        microvolts = values * 1e6 if in_volts else values
        if np.ptp(values) and kinds[row] == "eeg" and is_railed(microvolts):
            recording.mark_railed(row)
        elif is_staircase(values):
            recording.not_eeg.add(row)
        elif looks_like_codes(values):
            rows.append(row)
    recording.not_eeg.update(rows)
    never_cues = matching(device_of(names).never_cues, names)
    return sorted(set(rows) - set(never_cues))


def _codes(values: NDArray[Any]) -> NDArray[np.int64]:
    """A trigger channel's values as whole numbers."""
    values = np.nan_to_num(values)
    if 0 < np.abs(values).max() < 0.1:  # stored as µV, so MNE scaled it to volts
        values = values * 1e6
    return np.round(values).astype(np.int64)


def _merged(cues_by_channel: dict[str, list[Cue]], names: list[str]) -> list[Cue]:
    """The cues of the trigger channels, or of just those that the device has for them.

    A label such as `Status/1` tells two channels' codes apart, and always matches.
    """
    summed = [name for name in _SUMMED_TRIGGERS if name in cues_by_channel]
    devices_own = [names[row] for row in device_of(names).marker_rows(names)]
    devices_own = [name for name in devices_own if name in cues_by_channel]
    used = summed or devices_own[:1] or list(cues_by_channel)
    merged = []
    for name in used:
        for cue in cues_by_channel[name]:
            full_names = tuple(f"{name}/{label}" for label in cue.names)
            label, *aliases = full_names if len(used) > 1 else cue.names + full_names
            merged.append(Cue(cue.at, label, tuple(aliases)))
    return merged

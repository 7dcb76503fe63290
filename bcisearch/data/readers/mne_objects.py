"""MNE's Raw and Epochs as recordings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.montage import flatten
from bcisearch.data.readers.triggers import is_railed, looks_like_codes, pulses
from bcisearch.data.recording import Cue, Recording
from bcisearch.eeg.channels import is_status, is_trigger, place
from bcisearch.eeg.preparation import Upstream
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_BREAKS = ("boundary", "edge", "bad boundary", "new segment")
_EEG_KINDS = ("eeg", "csd")
_HEAD_CENTRE = np.array([0, 0, 0.04])
_PROBE_SECONDS = 60


def from_raw(raw: Any, data: DataSpec, code_mask: int | None = None) -> Recording:
    """Cues come from annotations and from trigger channels; samples are read when asked for."""
    recording = Recording(
        n_channels=len(raw.ch_names),
        n_times=int(raw.n_times),
        cues=[],
        read=lambda start, stop: raw.get_data(start=start, stop=stop, verbose="error"),
        **_facts(raw.info),
    )
    _add_annotations(recording, raw)
    if data.markers in raw.ch_names:
        recording.cues = []
    elif data.markers:
        raise InputError(f"data.markers: {unknown('channel', data.markers, raw.ch_names)}")
    marked: dict[str, list[Cue]] = {}
    for row in _trigger_rows(raw, data, recording):
        recording.not_eeg.add(row)
        codes = _codes(raw.get_data(picks=[row], verbose="error")[0])
        if code_mask is not None and data.trigger_mask is None:
            codes &= code_mask
        if cues := pulses(codes, data):
            marked[raw.ch_names[row]] = cues
    if "STI 014" in marked or "STI101" in marked:  # the sum of the single lines beside it
        marked = {name: marked[name] for name in ("STI101", "STI 014") if name in marked}
    for name, cues in marked.items():
        for cue in cues:  # `Status/1` tells two channels' codes apart, and always matches
            own = (cue.label, *cue.aliases)
            full = tuple(f"{name}/{label}" for label in own)
            label, *aliases = full if len(marked) > 1 else own + full
            recording.cues.append(Cue(cue.at, label, tuple(aliases)))
    return recording


def from_epochs(epochs: Any) -> Recording:
    """Labels are the names in `event_id`; its numbers are often generated, and never used."""
    X = epochs.get_data(copy=False, verbose="error")  # may drop epochs, so before `events`
    names: dict[int, list[str]] = {}
    for name, code in epochs.event_id.items():
        names.setdefault(code, []).append(label_text(name))
    cues = []
    for i, code in enumerate(epochs.events[:, 2]):
        label, *others = names[code]
        tags = map(label_text, label.split("/")) if "/" in label else ()
        cues.append(Cue(i, label, (*others, *tags)))
    return Recording(
        n_channels=X.shape[1],
        n_times=X.shape[2],
        cues=cues,
        epochs=X,
        tmin=float(epochs.tmin),
        **_facts(epochs.info),
    )


def _facts(info: Any) -> dict[str, Any]:
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    points[~points.any(axis=1)] = np.nan
    return {
        "sfreq": float(info["sfreq"]),
        "channels": list(info["ch_names"]),
        "not_eeg": {i for i, kind in enumerate(info.get_channel_types()) if kind not in _EEG_KINDS},
        "bad_channels": {info["ch_names"].index(name) for name in info["bads"]},
        "positions": flatten(points - _HEAD_CENTRE),
        "upstream": Upstream(
            highpass=round(float(info["highpass"]), 4),
            lowpass=round(float(info["lowpass"]), 4),
            rereferenced=bool(info["custom_ref_applied"]),
        ),
    }


def _add_annotations(recording: Recording, raw: Any) -> None:
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    # Onsets count from the start of the acquisition, which a cropped file no longer holds.
    starts = np.round((annotations.onset - raw.first_time) * sfreq).astype(int).tolist()
    lengths: dict[str, list[float]] = {}
    for at, seconds, text in zip(
        starts, annotations.duration, annotations.description, strict=True
    ):
        label = label_text(text)
        if label.lower().startswith(_BREAKS):
            recording.breaks.append(at)
        elif label.lower().startswith("bad"):
            recording.bad_spans.append((at, at + max(1, round(np.nan_to_num(seconds) * sfreq))))
        else:
            recording.cues.append(Cue(at, label))
            lengths.setdefault(label, []).append(seconds)
    recording.durations = {label: float(np.median(of)) for label, of in lengths.items()}


def _trigger_rows(raw: Any, data: DataSpec, recording: Recording) -> list[int]:
    names, kinds = raw.ch_names, raw.get_channel_types()
    if data.markers:
        return [names.index(data.markers)]
    rows = [i for i, name in enumerate(names) if kinds[i] == "stim" or is_trigger(name)]
    # A trigger channel under another name must not pass for EEG: it holds the labels.
    unclear = [
        i for i, name in enumerate(names) if i not in rows and not (place(name) or is_status(name))
    ]
    if unclear:
        stop = min(raw.n_times, round(_PROBE_SECONDS * raw.info["sfreq"]))
        for i, start in zip(
            unclear, raw.get_data(unclear, stop=stop, verbose="error"), strict=True
        ):
            steady = np.count_nonzero(np.diff(start)) < len(start) / 10
            if not steady:
                continue
            values = raw.get_data([i], verbose="error")[0]
            scale = 1e6 if np.abs(np.nan_to_num(values)).max() < 1 else 1
            if np.ptp(values) and kinds[i] == "eeg" and is_railed(values * scale):
                recording.mark_railed(i)
            elif looks_like_codes(values):
                rows.append(i)
    return sorted(rows)


def _codes(values: NDArray[Any]) -> NDArray[np.int64]:
    values = np.nan_to_num(values)
    if 0 < np.abs(values).max() < 0.1:  # stored as µV, so MNE scaled it to volts
        values = values * 1e6
    return np.round(values).astype(np.int64)

"""Write a `Session` in each format. GDF, XDF and the .mat layouts follow their specifications."""

import json
import struct
from pathlib import Path

import numpy as np
import scipy.io

LABELS = ("left", "right")


def raw_of(session, events=None):
    import mne

    info = mne.create_info(list(session.channels), session.sfreq, "eeg")
    raw = mne.io.RawArray(session.signal * 1e-6, info, verbose="error")
    events = session.events() if events is None else events
    onsets = [at / session.sfreq for at, _ in events]
    return raw.set_annotations(mne.Annotations(onsets, 0, [label for _, label in events]))


def epochs_of(session, start=-0.5, end=2.5):
    import mne

    info = mne.create_info(list(session.channels), session.sfreq, "eeg")
    # The numbers run against the labels' order, so that a reader which trusts them fails.
    events = np.column_stack([session.cues, 0 * session.y, 2 - session.y])
    X = session.epochs(start, end) * 1e-6
    return mne.EpochsArray(X, info, events, start, {"left": 2, "right": 1}, verbose="error")


def codes_of(session, width=3):
    codes = np.zeros(session.signal.shape[1])
    for at, y in zip(session.cues, session.y, strict=True):
        codes[at : at + width] = y + 1
    return codes


def write_edf(path, session, events=None, extra=None, unit="uV"):
    """EDF+ or BDF+, by the ending. `extra` maps further channels' names to their samples."""
    import edfio

    is_bdf = Path(path).suffix == ".bdf"
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    scale = {"uV": 1, "mV": 1e-3}[unit]
    signals = [
        signal(values * scale, session.sfreq, label=name, physical_dimension=unit)
        for name, values in zip(session.channels, session.signal, strict=True)
    ]
    seconds = session.signal.shape[1] / session.sfreq
    for name, values in (extra or {}).items():
        exact = {"physical_range": (-(2**23), 2**23 - 1)} if is_bdf else {}
        signals.append(signal(values, len(values) / seconds, label=name, **exact))
    events = session.events() if events is None else events
    notes = [edfio.EdfAnnotation(at / session.sfreq, None, label) for at, label in events]
    kind(signals, annotations=notes).write(path)
    return path


def write_brainvision(path, session):
    import pybv

    pybv.write_brainvision(
        data=session.signal * 1e-6,
        sfreq=session.sfreq,
        ch_names=list(session.channels),
        fname_base=path.stem,
        folder_out=path.parent,
        events=np.column_stack([session.cues, session.y + 1]),
    )
    return path


def write_eeglab(path, session):
    raw_of(session).export(path, verbose="error")
    return path


def write_eeglab_epochs(path, session):
    """Each epoch also holds the other class's label, away from time 0."""
    X = session.epochs(-0.5, 2.5)
    n_epochs, n_channels, n_times = X.shape
    events = []
    for i, y in enumerate(session.y):
        zero = i * n_times + session.sfreq // 2 + 1
        events += [(LABELS[1 - y], zero - 20.0, i + 1), (LABELS[y], float(zero), i + 1)]
    fields = {
        "data": X.transpose(1, 2, 0).astype(np.float32),
        "nbchan": float(n_channels),
        "pnts": float(n_times),
        "trials": float(n_epochs),
        "srate": float(session.sfreq),
        "xmin": -0.5,
        "xmax": -0.5 + (n_times - 1) / session.sfreq,
        "chanlocs": np.array([(name,) for name in session.channels], dtype=[("labels", "O")]),
        "event": np.array(events, dtype=[("type", "O"), ("latency", "O"), ("epoch", "O")]),
    }
    scipy.io.savemat(path, {"EEG": fields}, appendmat=False)
    return path


def write_fif(path, session):
    raw_of(session).save(path, verbose="error")
    return path


def write_fif_epochs(path, session):
    epochs_of(session).save(path, verbose="error")
    return path


def write_npz(path, session, **changes):
    arrays = {
        "X": session.epochs(),
        "y": np.array(LABELS)[session.y],
        "sfreq": session.sfreq,
        "ch_names": session.channels,
    }
    np.savez(path, **{k: v for k, v in (arrays | changes).items() if v is not None})
    return path


def matlab_arrays(session):
    """Time by channel by epoch, with the labels 1 and 2 as a column."""
    return {
        "x_train": session.epochs().transpose(2, 1, 0),
        "y_train": session.y[:, None] + 1.0,
        "fs": np.array([[float(session.sfreq)]]),
    }


def write_mat(path, session):
    names = np.array(session.channels, dtype=object)
    scipy.io.savemat(path, matlab_arrays(session) | {"ch_names": names}, do_compression=True)
    return path


def write_mat73(path, arrays):
    """HDF5 behind MATLAB's header, with the axes reversed. A tuple is a shape left unwritten."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if isinstance(array, tuple):
                item = file.create_dataset(name, shape=array[::-1], dtype=float, chunks=True)
            else:
                item = file.create_dataset(name, data=array.T)
            item.attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _competition(session, codes):
    row = np.arange(len(session.channels))
    info = {
        "fs": float(session.sfreq),
        "clab": np.array(session.channels, dtype=object),
        "xpos": (row % 3 - 1)[:, None] * 0.4,
        "ypos": (row // 3)[:, None] * -0.2,
    }
    marks = {"pos": session.cues + 1.0, "y": np.array(codes, dtype=float)[session.y]}
    return {"cnt": np.round(session.signal.T * 10).astype(np.int16), "mrk": marks, "nfo": info}


def write_iva(path, session, labelled=None, labels_to=None):
    """Competition III IVa. Cues after the first `labelled` are NaN, and known in `labels_to`."""
    content = _competition(session, (1, 2))
    content["mrk"]["className"] = np.array(["right", "foot"], dtype=object)
    if labelled is not None:
        content["mrk"]["y"][labelled:] = np.nan
    scipy.io.savemat(path, content)
    if labels_to:
        unknown = np.flatnonzero(np.isnan(content["mrk"]["y"])) + 1.0
        scipy.io.savemat(labels_to, {"true_y": session.y + 1.0, "test_idx": unknown})
    return path


def write_iv1(path, session, classes=LABELS):
    content = _competition(session, (-1, 1))
    content["nfo"]["classes"] = np.array(classes, dtype=object)
    scipy.io.savemat(path, content)
    return path


def write_gdf(path, session, version=2, rejected=(), labels_to=None):
    """Competition IV 2b: EOG beside the EEG, and 768 half a second before each cue.

    With `labels_to`, the cues are 783 and their labels go to that file.
    """
    eog = np.random.default_rng(1).normal(0, 20, (3, session.signal.shape[1]))
    digital = np.round(np.vstack([session.signal, eog]) * 10).astype("<i2")
    names = [f"EEG:{name}" for name in session.channels] + [f"EOG:ch0{i}" for i in (1, 2, 3)]
    count, sfreq = len(names), session.sfreq
    events = [(0, 32766)]
    for i, (at, y) in enumerate(zip(session.cues, session.y, strict=True)):
        events += [(at - sfreq // 2, code) for code in ((768, 1023) if i in rejected else (768,))]
        events.append((at, 783 if labels_to else 769 + y))
    if labels_to:
        scipy.io.savemat(labels_to, {"classlabel": (session.y[:, None] + 1).astype(np.uint8)})

    def each(value, kind):
        return np.full(count, value, dtype=kind).tobytes()

    fixed = bytearray(256)
    fixed[:8] = b"GDF 1.25" if version == 1 else b"GDF 2.10"
    struct.pack_into("<q", fixed, 184, 256 * (count + 1) if version == 1 else count + 1)
    struct.pack_into("<qIII", fixed, 236, digital.shape[1] // sfreq, 1, 1, count)
    limits = "<i8" if version == 1 else "<f8"
    channels = [
        b"".join(name.encode().ljust(16) for name in names),
        bytes(80 * count),
        b"uV".ljust(8) * count if version == 1 else bytes(6 * count) + each(4275, "<u2"),
        each(-3276.8, "<f8") + each(3276.7, "<f8") + each(-32768, limits) + each(32767, limits),
        bytes(80 * count),
        each(sfreq, "<u4") + each(3, "<u4") + bytes(32 * count),
    ]
    records = digital.reshape(count, -1, sfreq).transpose(1, 0, 2).tobytes()
    places, codes = np.array(events).T
    if version == 1:
        table = b"\3" + sfreq.to_bytes(3, "little") + struct.pack("<I", len(events))
    else:
        table = b"\3" + len(events).to_bytes(3, "little") + struct.pack("<f", sfreq)
    table += (places + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes()
    table += bytes(2 * len(events)) + np.ones(len(events), "<u4").tobytes()
    Path(path).write_bytes(bytes(fixed) + b"".join(channels) + records + table)
    return path


def _xdf_chunk(tag, stream, content):
    body = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
    return b"\4" + struct.pack("<I", len(body)) + body


def _xdf_stream(number, name, kind, rate, labels, stamps, values, offset=0.0):
    """One stream on a clock that is `offset` seconds behind the recorder's."""
    is_text = kind == "Markers" and not isinstance(values, np.ndarray)
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels or ())
    header = (
        f"<?xml version='1.0'?><info><name>{name}</name><type>{kind}</type>"
        f"<channel_count>{1 if is_text else values.shape[1]}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate>"
        f"<channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc>{f'<channels>{channels}</channels>' if labels else ''}</desc></info>"
    )
    samples = [b"\4" + struct.pack("<I", len(stamps))]
    for stamp, value in zip(stamps, values, strict=True):
        samples.append(b"\x08" + struct.pack("<d", stamp - offset))
        if is_text:
            samples.append(bytes([1, len(value.encode())]) + value.encode())
        else:
            samples.append(value.astype("<f4").tobytes())
    chunks = [_xdf_chunk(2, number, header.encode())]
    if len(stamps):
        chunks.append(_xdf_chunk(3, number, b"".join(samples)))
    chunks += [_xdf_chunk(4, number, struct.pack("<dd", t, offset)) for t in (1000, 1005, 1010)]
    return b"".join(chunks)


def write_xdf(path, session, events=None, named=True, lost=slice(0), keys=None):
    """EEG with jittered stamps after an empty stream of its name; markers on another clock."""
    rate, n_times = session.sfreq, session.signal.shape[1]
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, n_times)
    stamps = np.delete(1000 + (np.arange(n_times) + jitter) / rate, lost)
    values = np.delete(session.signal.T, lost, axis=0)
    labels = session.channels if named else None
    events = (
        session.events(("1.000000000000000", "2.000000000000000")) if events is None else events
    )
    parts = [
        b"XDF:" + _xdf_chunk(1, 0, b"<?xml version='1.0'?><info><version>1.0</version></info>"),
        _xdf_stream(1, "amp", "EEG", rate, labels, [], values[:0]),
        _xdf_stream(2, "amp", "EEG", rate, labels, stamps, values),
    ]
    for number, name, marks in ((3, "cues", events), (4, "keys", keys or [])):
        times, texts = [1000 + at / rate for at, _ in marks], [text for _, text in marks]
        parts.append(_xdf_stream(number, name, "Markers", 0, None, times, texts, offset=7.5))
    Path(path).write_bytes(b"".join(parts))
    return path


def write_xdf_streams(path, rate, labels, stamps, values, marks):
    """One EEG stream with the given stamps, and the marker `cue` at the given times."""
    parts = [
        b"XDF:" + _xdf_chunk(1, 0, b"<?xml version='1.0'?><info><version>1.0</version></info>"),
        _xdf_stream(1, "amp", "EEG", rate, labels, stamps, values),
        _xdf_stream(2, "cues", "Markers", 0, None, marks, ["cue"] * len(marks)),
    ]
    Path(path).write_bytes(b"".join(parts))


def write_xdf_parts(path, session, signal, names, markers=None, marker_names=None, late=0.0):
    """Any channels as one stream, with markers stamped `late` seconds off, and with footers.

    `markers` is a text for each cue, or an array with a row for each.
    """
    stamps = 1000 + np.arange(signal.shape[1]) / session.sfreq
    markers = [LABELS[y] for y in session.y] if markers is None else markers
    footer = b"<?xml version='1.0'?><info><first_timestamp>1000</first_timestamp></info>"
    parts = [
        b"XDF:" + _xdf_chunk(1, 0, b"<?xml version='1.0'?><info><version>1.0</version></info>"),
        _xdf_stream(1, "amp", "Data", session.sfreq, names, stamps, signal.T),
        _xdf_stream(2, "cues", "Markers", 0, marker_names, stamps[session.cues] + late, markers),
        _xdf_chunk(6, 1, footer),
        _xdf_chunk(6, 2, footer),
    ]
    Path(path).write_bytes(b"".join(parts))
    return path


def table_rows(session, state=False):
    """A header and rows of cells, with pulses of 1 and 2, or a state on every row."""
    marks = [f"{code:g}" for code in codes_of(session)]
    if state:
        codes = codes_of(session, 2 * session.sfreq).astype(int)
        marks = [("Rest", "Left", "Right")[code] for code in codes]
    rows = [
        [f"{i / session.sfreq:.4f}", *(f"{value:.1f}" for value in values), marks[i]]
        for i, values in enumerate(session.signal.T.tolist())
    ]
    return [["time", *session.channels, "state" if state else "marker"], *rows]


def write_table(path, rows, delimiter=",", above=(), encoding="utf-8", newline="\n"):
    lines = [*above, *(delimiter.join(row) for row in rows), ""]
    Path(path).write_bytes(newline.join(lines).encode(encoding))
    return path


def write_bids(root, session, subject="01", task="imagery", run="01"):
    """An EDF file whose own annotations are wrong: events.tsv is what counts."""
    folder = root / f"sub-{subject}" / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text(json.dumps({"BIDSVersion": "1.9.0"}))
    stem = f"sub-{subject}_task-{task}_run-{run}"
    rows = [[f"{at / session.sfreq}", "2", label] for at, label in session.events()]
    write_table(folder / f"{stem}_events.tsv", [["onset", "duration", "trial_type"], *rows], "\t")
    return write_edf(folder / f"{stem}_eeg.edf", session, session.events(LABELS[::-1]))

"""Makers' own formats: original files against MNE's reading, and files built to their layouts."""

import shutil
import struct

import mne
import numpy as np
import pytest

from bcisearch import inspect
from bcisearch.data.readers import read_file
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from tests.data import writers as w
from tests.data.cases import MOTOR
from tests.data.sessions import load, simulate
from tests.recordings import recordings

S = simulate(n_epochs=6, channels=MOTOR)
CURRY = "curry/test_bdf_stim_channel Curry 8.cdt"


def original(name):
    path = recordings("data/formats") / name
    return path, read_file(path, DataSpec(), name=name)


@pytest.mark.parametrize(
    ("name", "reader", "options"),
    [
        ("ant/test-user-annotation.cnt", "ant", {}),
        ("ant/test-user-annotation.vhdr", "brainvision", {}),
        (CURRY, "curry", {}),
        ("neuroscan/scan41_short.cnt", "cnt", {"data_format": "int16"}),
        ("fieldtrip/raw_v7.mat", "fieldtrip", {"info": None}),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_an_original_agrees_with_mne(name, reader, options):
    path, ours = original(name)
    raw = getattr(mne.io, f"read_raw_{reader}")(path, **options)
    assert (ours.sfreq, ours.channels) == (raw.info["sfreq"], raw.ch_names)
    np.testing.assert_array_equal(ours.read(0, ours.n_times), raw.get_data())
    samples = np.round(raw.annotations.onset * ours.sfreq).tolist()
    assert [cue[:2] for cue in ours.cues] == list(
        zip(samples, raw.annotations.description, strict=True)
    )


@pytest.mark.parametrize("name", ["epoched_v7.mat", "epoched_v73.mat"])
@pytest.mark.filterwarnings("ignore")
def test_original_fieldtrip_epochs_agree_with_mne(name):
    path, ours = original(f"fieldtrip/{name}")
    epochs = mne.read_epochs_fieldtrip(path, None)
    assert (ours.sfreq, ours.tmin, ours.channels) == (400, epochs.tmin, epochs.ch_names)
    np.testing.assert_array_equal(ours.epochs, epochs.get_data())
    assert [int(cue.label) for cue in ours.cues] == epochs.events[:, 2].tolist()


@pytest.mark.parametrize(
    "name", ["ant/test-user-annotation.cnt", "neuroscan/scan41_short.cnt", CURRY]
)
def test_a_truncated_original_is_refused(name, tmp_path):
    source = recordings("data/formats") / name
    folder = shutil.copytree(source.parent, tmp_path / "a", copy_function=shutil.copyfile)
    (folder / source.name).write_bytes(source.read_bytes()[: source.stat().st_size // 4])
    assert "truncated" in inspect([folder / source.name])[0].error


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RF64" + bytes(100))
    with pytest.raises(InputError, match="pip install antio"):
        load(tmp_path / "a.cnt")


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_neuroscan_of_either_width_without_a_count_of_samples(kind, tmp_path):
    samples = np.round(S.signal.T * 10).astype(kind)
    header = bytearray(900)
    start, frame = 900 + 75 * 3, samples[0].nbytes
    struct.pack_into("<H4xH", header, 370, 3, 100)
    struct.pack_into("<i", header, 886, start + samples.nbytes)
    for name in MOTOR:
        channel = bytearray(name.encode().ljust(75, b"\0"))
        struct.pack_into("<f8xf", channel, 59, 204.8, 0.1)
        header += channel
    events = [
        struct.pack("<H2xl", y + 1, start + frame * (at + 1))
        for at, y in zip(S.cues, S.y, strict=True)
    ]
    events = b"".join(event + bytes(11) for event in events)
    table = struct.pack("<Bll", 2, len(events), 0) + events
    (tmp_path / "a.cnt").write_bytes(header + samples.tobytes() + table)
    epochs = load(tmp_path / "a.cnt")
    assert (epochs.y.tolist(), epochs.channels) == (S.y.tolist(), MOTOR)
    np.testing.assert_allclose(epochs.X * 1e6, S.epochs(), atol=1e-3)


def test_bci2000_with_its_names_and_target_code(tmp_path):
    header = (
        "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 2 DataFormat= float32\r\n"
        "[ State Vector Definition ]\r\nRunning 1 0 0 0\r\nTargetCode 8 0 0 1\r\n"
        "[ Parameter Definition ]\r\nSource int SamplingRate= 100Hz\r\n"
        "Source list ChannelNames= 3 C3 Cz C4 // names\r\n\r\n"
    )
    frames = np.zeros(S.signal.shape[1], [("eeg", "<f4", 3), ("states", "<u2")])
    frames["eeg"], frames["states"] = S.signal.T, 1 + 2 * w.codes_of(S, 200)
    (tmp_path / "a.dat").write_bytes(header.format(len(header) + 1).encode() + frames.tobytes())
    epochs = load(*[file.path for file in inspect([tmp_path])])
    assert (epochs.y.tolist(), epochs.channels) == (S.y.tolist(), MOTOR)
    np.testing.assert_allclose(epochs.X, S.epochs(), atol=1e-4)


def test_egi_simple_binary(tmp_path):
    codes = w.codes_of(S, 1)
    frames = np.vstack([S.signal, codes == 1, codes == 2]).T.astype(">f4")
    header = struct.pack(">i6hi5hih", 4, 2024, 1, 1, 0, 0, 0, 0, 100, 3, 1, 0, 0, len(frames), 2)
    (tmp_path / "a.raw").write_bytes(header + b"leftrigh" + frames.tobytes())
    assert inspect([tmp_path])[0].labels == {"left": 3, "righ": 3}
    np.testing.assert_allclose(load(tmp_path / "a.raw").X * 1e6, S.epochs(), atol=1e-4)


def test_an_mff_folder_is_one_recording(tmp_path):
    import datetime as dt

    import mffpy
    from mffpy.bin_writer import BinWriter

    start = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
    signal = np.random.default_rng(0).normal(0, 20, (33, S.signal.shape[1])).astype(np.float32)
    writer, samples = mffpy.Writer(str(tmp_path / "S1.mff")), BinWriter(100)
    samples.add_block(signal)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    events = [
        {"beginTime": start + dt.timedelta(seconds=at / 100), "duration": 1, "code": label}
        for at, label in S.events(("left", "righ"))
    ]
    writer.addxml("eventTrack", "Events_cues.xml", name="cues", trackType="EVNT", events=events)
    writer.write()
    (file,) = inspect([tmp_path])
    assert (file.error, file.labels) == (None, {"left": 3, "righ": 3})
    epochs = load(file.path, files="*.mff")
    assert epochs.y.tolist() == S.y.tolist()
    np.testing.assert_allclose(epochs.onsets, S.cues / 100, atol=0.011)

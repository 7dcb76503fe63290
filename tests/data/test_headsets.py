"""Headsets' clocks, flags and sensors are neither EEG nor cues, in any kind of file."""

from dataclasses import replace

import numpy as np
import pytest

from bcisearch import inspect, starter_spec
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from tests.data import writers as w
from tests.data.cases import MOTOR, WORDS, count, eeg, marks, table, times
from tests.data.sessions import load, microvolts, simulate
from tests.data.test_inspect import follow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EXG = tuple(f"EXG Channel {i}" for i in range(8))
EIGHT = simulate(n_epochs=8, sfreq=125, channels=EXG)
EMOTIV = simulate(n_epochs=8, sfreq=128, channels=("AF3", "T7", "Pz", "T8", "AF4"))
THREE = simulate(n_epochs=8, sfreq=125, channels=MOTOR)


def assert_right(epochs, session, start=0, end=2):
    assert (epochs.sfreq, epochs.y.tolist()) == (session.sfreq, session.y.tolist())
    np.testing.assert_allclose(microvolts(epochs.X), session.epochs(start, end), atol=0.01)


def tilt(s, axis):
    """An accelerometer's axis, which is held for many samples at one of a few values."""
    return 0.01 * (count(s) // 25 * (axis + 2) % 5) + (axis == 1)


def gui_table(path, s, newer, marker=None):
    """OpenBCI GUI's file: the older header has `Other` eight times, the last for the markers."""
    zeros = 0 * count(s)
    columns = [("Sample Index", count(s) % 256), *eeg(s)]
    columns += [(f"Accel Channel {i}", tilt(s, i)) for i in range(3)]
    if newer:
        columns += [("Not Used", zeros + 192), ("Digital Channel 0 (D11)", zeros)]
    else:
        columns += [("Other", zeros + 192), *[("Other", count(s) // 30 % 7)] * 6]
    columns += [(f"Analog Channel {i}", zeros) for i in range(3)]
    columns += [("Timestamp", times(s))]
    columns += [("Marker Channel" if newer else "Other", zeros if marker is None else marker)]
    columns += [("Timestamp (Formatted)", ["2023-11-14 10:00:00.000"] * len(zeros))]
    return table(path, columns, ["%OpenBCI Raw EXG Data", "%Sample Rate = 125 Hz"], ", ")


@pytest.mark.parametrize("newer", [False, True])
def test_openbci_files_without_markers_take_their_classes_from_their_names(newer, tmp_path):
    (tmp_path / "eeg").mkdir()
    for i, (epoch, y) in enumerate(zip(EIGHT.epochs(), EIGHT.y, strict=True)):
        gui_table(tmp_path / f"eeg/{i:02}_{WORDS[y]}.txt", replace(EIGHT, signal=epoch), newer)
    assert {file.events for file in inspect([tmp_path / "eeg"])} == {()}
    (epochs,) = follow(starter_spec([tmp_path / "eeg"]), tmp_path)[1].values()
    assert (epochs.channels, epochs.notes) == (EXG, ())
    assert_right(epochs, EIGHT)


@pytest.mark.parametrize("newer", [False, True])
def test_openbci_markers_are_found_under_either_heading(newer, tmp_path):
    assert_right(load(gui_table(tmp_path / "a.txt", EIGHT, newer, marks(EIGHT))), EIGHT)


def test_stale_rows_from_the_last_stream_cost_no_epoch(tmp_path):
    (tmp_path / "eeg").mkdir()
    for i, (epoch, y) in enumerate(zip(EIGHT.epochs(0, 2.8), EIGHT.y, strict=True)):
        s = replace(EIGHT, signal=epoch)
        stamps = times(s) + 0.1 * (count(s) >= 3)
        path = tmp_path / f"eeg/{i:02}_{WORDS[y]}.txt"
        table(path, [*eeg(s), ("Timestamp", stamps)], ["%Sample Rate = 125 Hz"])
    assert_right(load(path, files="*_{class}.txt", window=(0.4, 2.4)), EIGHT, 0.4, 2.4)
    with pytest.raises(InputError, match=r"break after 3 samples.*Start data.window at 0.1 s"):
        load(path, files="*_{class}.txt")
    spec, loaded = follow(starter_spec([tmp_path / "eeg"]), tmp_path)
    assert spec.data.window == (0.1, 2.5)
    assert [len(epochs.y) for epochs in loaded.values()] == [8]


def cyton(s, stamps, marker):
    """BrainFlow's 24 rows."""
    zeros = 0 * count(s)
    raw_bytes = np.random.default_rng(0).integers(0, 30, (6, len(zeros)))
    others = [*(tilt(s, i) for i in range(3)), zeros + 192, *raw_bytes, zeros, zeros, zeros]
    return [count(s) % 256, *s.signal, *others, stamps, marker]


def unnamed(path, columns, delimiter="\t"):
    return table(path, [("", cells) for cells in columns], delimiter=delimiter, header=False)


@pytest.mark.parametrize("where", ["after", "before", "headed"])
def test_a_label_column_added_to_brainflow(where, tmp_path):
    own, label = cyton(EIGHT, times(EIGHT), 0 * count(EIGHT)), marks(EIGHT)
    if where == "headed":
        columns = [(str(i), cells) for i, cells in enumerate(own)]
        path = table(tmp_path / "a.csv", [*columns, ("direction", label)])
    else:
        path = unnamed(tmp_path / "a.csv", [*own, label] if where == "after" else [label, *own])
    assert_right(load(path), EIGHT)


@pytest.mark.parametrize(
    ("column", "row", "cell"), [(22, 5, ""), (22, 0, "0"), (22, -1, "17"), (0, 5, "")]
)
def test_one_bad_stamp_or_count_does_not_hide_a_layout(column, row, cell, tmp_path):
    columns = [list(cells) for cells in cyton(EIGHT, times(EIGHT), marks(EIGHT))]
    columns[column][row] = cell
    assert_right(load(unnamed(tmp_path / "a.csv", columns)), EIGHT)


@pytest.mark.parametrize("n_channels", [4, 8])
def test_markers_between_the_eeg_and_the_time_are_found(n_channels, tmp_path):
    s = replace(EIGHT, signal=EIGHT.signal[:n_channels])
    path = unnamed(tmp_path / "a.csv", [count(s) % 32, *s.signal, marks(s), times(s)])
    assert_right(load(path), s)


@pytest.mark.parametrize("last", [0.0, -187500.02])
def test_an_old_gui_file_with_an_idle_eighth_channel_is_no_ganglions(last, tmp_path):
    s, zeros = replace(EIGHT, signal=EIGHT.signal[:7]), 0 * count(EIGHT)
    clock = [f"10:00:{seconds:06.3f}" for seconds in count(s) / 125]
    columns = [count(s) % 256, *s.signal, zeros + last, marks(s), zeros, zeros, clock]
    columns.append(1_700_000_000_000 + 8 * count(s))
    preamble = ["%OpenBCI Raw EEG Data", "%Number of channels = 8", "%Sample Rate = 125.0 Hz"]
    path = table(tmp_path / "a.txt", [("", cells) for cells in columns], preamble, header=False)
    assert_right(load(path, exclude=["ch8"]), s)


def test_brainflow_as_an_array(tmp_path):
    np.save(tmp_path / "a.npy", np.array(cyton(EIGHT, times(EIGHT), w.codes_of(EIGHT))))
    assert_right(load(tmp_path / "a.npy", sfreq=125), EIGHT)


@pytest.mark.parametrize(("seconds", "burst"), [(6, 120), (4, 120), (5, 60), (12, 120)])
def test_a_short_file_stamped_in_bursts_has_its_true_rate(seconds, burst, tmp_path):
    s = replace(EIGHT, signal=EIGHT.signal[:, : 250 * seconds + 7])
    arrival = np.maximum(count(s) // burst, 1) * burst / 249.5  # the first has a backlog
    stamps = (1.7e9 + arrival + 1e-5 * (count(s) % burst)).round(5)
    stamps[: 2 * burst] = stamps[0] + 1e-5 * np.arange(2 * burst)
    (file,) = inspect([unnamed(tmp_path / "a.csv", cyton(s, stamps, 0 * count(s)))])
    assert (file.sfreq, len(file.channels), file.breaks) == (250, 8, ())


def test_too_few_bursts_ask_for_the_rate(tmp_path):
    s = replace(EIGHT, signal=EIGHT.signal[:, :400])
    stamps = (1.7e9 + count(s) // 120 * 0.48 + 1e-5 * (count(s) % 120)).round(5)
    path = unnamed(tmp_path / "a.csv", cyton(s, stamps, 0 * count(s)))
    assert "data.sfreq" in inspect([path])[0].notes[-1]
    (file,) = inspect([path], DataSpec(sfreq=250))
    assert file.sfreq == 250
    assert "data.sfreq" not in " ".join(file.notes)


@pytest.mark.parametrize("through", ["its own app", "BrainFlow"])
def test_neurosity_has_eight_channels_and_an_empty_marker_column(through, tmp_path):
    zeros = 0 * count(EIGHT)
    if through == "BrainFlow":
        end = [zeros, times(EIGHT), zeros]
    else:
        end = [[""] * len(zeros), 1_700_000_000_000 + 8 * count(EIGHT)]
    path = unnamed(tmp_path / "a.csv", [count(EIGHT) % 32, *EIGHT.signal, *end], ", ")
    (file,) = inspect([path])
    assert (file.sfreq, len(file.channels), file.events) == (125, 8, ())


def unicorn(s):
    motion = np.random.default_rng(0).normal(0, [[0.005]] * 3 + [[0.5]] * 3, (6, len(count(s))))
    return np.vstack([s.signal, motion, 93.3 + 0 * count(s), count(s) + 1, 1 + 0 * count(s)])


@pytest.mark.parametrize("kind", ["xdf", "csv", "npz"])
def test_an_unnamed_unicorn_has_eight_channels(kind, tmp_path):
    path, rows = tmp_path / f"a.{kind}", unicorn(EIGHT)
    if kind == "xdf":
        w.write_xdf_parts(path, EIGHT, rows, None)
    elif kind == "csv":
        unnamed(path, [*rows, w.codes_of(EIGHT)], ",")
    else:
        np.savez(path, data=rows, trigger=w.codes_of(EIGHT))
    assert_right(load(path, sfreq=125), EIGHT)


@pytest.mark.parametrize("delta", [None, "DT", "DeltaTime"])
def test_the_unicorn_recorders_delta_time_is_neither_eeg_nor_the_clock(delta, tmp_path):
    rows = unicorn(EIGHT)[[*range(14), 15, 14, 16]]
    columns = [*rows, np.random.default_rng(0).uniform(0, 16, rows.shape[1]), w.codes_of(EIGHT)]
    names = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8", "ACC X", "ACC Y", "ACC Z"]
    names += ["GYR X", "GYR Y", "GYR Z", "CNT", "BAT", "VALID", delta or "", "STATUS"]
    path = table(tmp_path / "a.csv", list(zip(names, columns, strict=True)), header=bool(delta))
    assert_right(load(path, sfreq=125), EIGHT)


def test_epochs_of_an_unnamed_unicorn(tmp_path):
    epochs = replace(EIGHT, signal=unicorn(EIGHT)).epochs()
    np.savez(tmp_path / "a.npz", X=epochs, y=EIGHT.y, sfreq=125)
    assert_right(load(tmp_path / "a.npz"), EIGHT)


def test_unknown_sensors_get_a_warning_that_can_be_followed(tmp_path):
    path = w.write_xdf_parts(tmp_path / "a.xdf", EIGHT, unicorn(EIGHT)[[*range(10), 14]], None)
    assert "the channels ch9, ch10, ch11 are taken for EEG" in load(path).notes[0]
    epochs = load(path, exclude=["ch9", "ch10", "ch11"])
    assert_right(epochs, EIGHT)
    assert epochs.notes == ()


@pytest.mark.parametrize("markers", [None, "MarkerValueInt"])
def test_emotiv_edf(markers, tmp_path):
    at, zeros = count(EMOTIV), 0.0 * count(EMOTIV)
    clock = {"TIME_STAMP_s": at // 128, "TIME_STAMP_ms": at % 128 * 1000 // 128}
    extra = clock | {f"OR_{name}": values for name, values in clock.items()}
    extra |= {"COUNTER": at % 128, "INTERPOLATED": at % 500 == 7, "SYNC": at // 300 % 2}
    extra |= {"HighBitFlex": zeros, "CQ_T7": 4 - at // 400 % 2, "GYROX": at // 200 % 3}
    extra |= {"MarkerIndex": w.codes_of(EMOTIV) > 0, "MarkerValueInt": w.codes_of(EMOTIV)}
    extra |= {"MARKER_HARDWARE": at % 900 == 5}
    extra = {name: values.astype(float) for name, values in extra.items()}
    epochs = load(w.write_edf(tmp_path / "a.edf", EMOTIV, [], extra), markers=markers)
    assert (epochs.channels, epochs.classes, epochs.notes) == (EMOTIV.channels, ("1", "2"), ())
    assert_right(epochs, EMOTIV)


def test_clocks_under_any_name_are_neither_eeg_nor_cues(tmp_path):
    extra = {"Uhr": count(THREE) // 125 * 1.0, "Takt": count(THREE) % 125 * 8.0}
    (file,) = inspect([w.write_edf(tmp_path / "a.edf", THREE, extra=extra)])
    assert (file.channels, file.labels) == (MOTOR, {"left": 4, "right": 4})


def test_emotiv_lsl(tmp_path):
    zeros = 0 * count(EMOTIV)
    rows = np.vstack([times(EMOTIV), count(EMOTIV) % 128, zeros, EMOTIV.signal, zeros, zeros])
    names = ["Timestamp", "Counter", "Interpolate", *EMOTIV.channels, "HardwareMarker", "Markers"]
    assert_right(load(w.write_xdf_parts(tmp_path / "a.xdf", EMOTIV, rows, names)), EMOTIV)


@pytest.mark.parametrize("whole_seconds", [False, True])
def test_emotiv_interval_markers(whole_seconds, tmp_path):
    s = replace(EMOTIV, cues=128 + 384 * np.arange(8)) if whole_seconds else EMOTIV
    path = w.write_edf(tmp_path / "s1_EPOCX_2024.md.edf", s, [])
    columns = [("latency", s.cues / 128), ("duration", 0 * s.y), ("type", np.array(WORDS)[s.y])]
    columns += [("marker_value", 10 + 10 * s.y), ("key", 0 * s.y - 1)]
    columns += [("timestamp", 1.7e9 + s.cues / 128), ("marker_id", np.arange(8))]
    markers = table(tmp_path / "s1_EPOCX_2024_intervalMarker.csv", columns)
    assert [file.labels for file in inspect([tmp_path])] == [{"10": 4, "20": 4}]
    assert_right(load(path, classes=WORDS), s)
    assert_right(load(path, events=markers.name, event_times="seconds"), s)
    markers.write_text("latency,duration,type,marker_value,key,timestamp,marker_id\n")
    assert [(file.error, file.events) for file in inspect([tmp_path])] == [(None, ())]


@pytest.mark.parametrize(
    ("names", "markers"),
    [
        (["MarkerTime", "MarkerValue", "CurrentTime"], None),
        (["MarkerTime", "MarkerValue", "CurrentTime"], "MarkerValue"),
        (None, None),
        (None, "cues/ch2"),
    ],
)
def test_a_marker_stream_of_several_channels(names, markers, tmp_path):
    rows = np.column_stack([1.7e9 + THREE.cues / 125, THREE.y + 1, 1.7e9 + THREE.cues / 125])
    path = w.write_xdf_parts(tmp_path / "a.xdf", THREE, THREE.signal, MOTOR, rows, names)
    assert_right(load(path, markers=markers), THREE)


@pytest.mark.parametrize(("names", "first"), [(["block", "side"], [1, 2]), (None, [0, 0])])
def test_a_count_or_an_unused_marker_channel_is_no_label(names, first, tmp_path):
    rows = np.column_stack([np.repeat(first, 4), THREE.y + 1.0])
    path = w.write_xdf_parts(tmp_path / "a.xdf", THREE, THREE.signal, MOTOR, rows, names)
    assert_right(load(path), THREE)


def test_numeric_markers_may_declare_a_rate(tmp_path):
    codes = THREE.y[:, None] + 1.0
    path = w.write_xdf_parts(tmp_path / "a.xdf", THREE, THREE.signal, MOTOR, codes)
    content = path.read_bytes()
    assert b"<nominal_srate>0<" in content
    path.write_bytes(content.replace(b"<nominal_srate>0<", b"<nominal_srate>5<"))
    assert_right(load(path), THREE)


def test_markers_on_another_clock_are_named_and_can_be_replaced(tmp_path):
    path = w.write_xdf_parts(tmp_path / "a.xdf", THREE, THREE.signal, MOTOR, late=1.7e9)
    assert "1.7e9 s apart" in inspect([path])[0].notes[0]
    with pytest.raises(InputError, match=r"^a.xdf: the clocks .* 1.7e9 s apart.*data.events"):
        load(path)
    table(tmp_path / "cues.csv", [("onset", THREE.cues / 125), ("label", THREE.y)])
    epochs = load(path, events="cues.csv")
    assert_right(epochs, THREE)
    assert epochs.notes == ()


def test_noise_on_idle_trigger_inputs_is_no_event(tmp_path):
    samples = np.random.default_rng(0).normal(0, 300, (1450, 64))
    samples[:, :3] = np.random.default_rng(1).integers(8, 14, (1450, 3))
    samples.astype("<i2").tofile(tmp_path / "a.nxe")
    (file,) = inspect([tmp_path / "a.nxe"])
    assert (file.sfreq, len(file.channels), file.events) == (1450, 60, ())


def test_nedf_epochs_may_start_within_a_block(tmp_path):
    pytest.importorskip("defusedxml")
    assert (THREE.cues % 5).any()
    n_times = THREE.signal.shape[1]
    montage = "".join(f"<Channel{i}>{name}</Channel{i}>" for i, name in enumerate(MOTOR, 1))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion>"
        "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><EEGSamplingRate>125</EEGSamplingRate>"
        f"<TotalNumberOfChannels>3</TotalNumberOfChannels><EEGMontage>{montage}</EEGMontage>"
        f"<NumberOfRecordsOfEEG>{n_times}</NumberOfRecordsOfEEG></EEGSettings></nedf>"
    )
    counts = np.round(THREE.signal.T * 1e-6 * 6 * 8388607 / 2.4).astype(">i4", order="C")
    three_bytes = counts.view("u1").reshape(n_times, 3, 4)[..., 1:].reshape(n_times, 9)
    trigger = w.codes_of(THREE).astype(">i4").view("u1").reshape(n_times, 4)
    blocks = np.hstack([three_bytes, trigger]).reshape(n_times // 5, -1)
    content = np.hstack([np.zeros((len(blocks), 6), "u1"), blocks]).tobytes()
    (tmp_path / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + content)
    epochs = load(tmp_path / "a.nedf")
    np.testing.assert_allclose(microvolts(epochs.X), THREE.epochs(), atol=0.1)

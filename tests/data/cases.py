"""Files as amplifiers and labs write them, each built from a `Session`, with its right values."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.io

from tests.data import writers as w
from tests.data.clocks import stamps_of
from tests.data.sessions import simulate

MOTOR, MUSE, UNNAMED = ("C3", "Cz", "C4"), ("TP9", "AF7", "AF8"), ("ch1", "ch2", "ch3")
FOUR = ("ch1", "ch2", "ch3", "ch4")
CODES, WORDS = ("1", "2"), ("left", "right")


@dataclass(frozen=True)
class Case:
    write: Callable
    """Takes a folder and a session."""
    channels: tuple = MOTOR
    classes: tuple = CODES
    sfreq: int = 128
    needs_rate: bool = False
    is_cut: bool = False
    """Whether the file holds epochs of 2 s."""
    seconds: float = 2

    def session(self, seed=0):
        session = simulate(seed, 12, self.sfreq, self.channels, self.seconds)
        return replace(session, cues=session.cues[0] + np.arange(12) * round(self.gap * self.sfreq))

    @property
    def gap(self):
        return 3 if self.seconds == 2 else self.seconds


CASES = {}


def case(**facts):
    def add(write):
        CASES[write.__name__.replace("_", "-")] = Case(write, **facts)
        return write

    return add


def table(path, columns, above=(), delimiter=",", header=True):
    """`columns` are (heading, cells) pairs."""
    names, cells = zip(*columns, strict=True)
    rows = [list(map(str, row)) for row in zip(*cells, strict=True)]
    return w.write_table(path, [list(names)] * header + rows, delimiter, above)


def eeg(s, spelt="{}"):
    return [(spelt.format(name), row) for name, row in zip(s.channels, s.signal, strict=True)]


def marks(s, labels=CODES, idle="0"):
    cells = np.full(s.signal.shape[1], idle, dtype=object)
    cells[s.cues] = np.array(list(labels))[s.y]
    return cells


def count(s):
    return np.arange(s.signal.shape[1])


def times(s, start=1e9):
    return (start + count(s) / s.sfreq).round(4)


def accelerometer(s):
    values = np.random.default_rng(0).normal(0, 0.05, (3, len(count(s)))).round(2)
    return [(f"Accel Channel {i}", row) for i, row in enumerate(values)]


def cell(items):
    result = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        result[i] = item
    return result


@case(channels=MUSE, sfreq=256)
def packet_clock(folder, s):
    slip = count(s) // 12 % 8 * 0.0018
    table(
        folder / "s1.csv",
        [("timestamps", (times(s) - slip).round(3)), *eeg(s), ("Marker0", marks(s))],
    )


@case(classes=WORDS)
def openvibe_joined_events(folder, s):
    ids, dates = marks(s, ("769", "770"), ""), marks(s, ("", ""), "")
    for i, at in enumerate(s.cues):
        dates[at] = ":".join([f"{at / s.sfreq:.7f}"] * (1 + (i % 3 == 0)))
        ids[at] += ":33282" * (i % 3 == 0)
    events = [("Event Id", ids), ("Event Date", dates), ("Event Duration", marks(s, "00", ""))]
    start = [("Time:128Hz", count(s) / 128), ("Epoch", count(s) // 32)]
    table(folder / "s1.csv", [*start, *eeg(s), *events])


@case(channels=("EEG 1", "EEG 2", "EEG 3"))
def railed_channel(folder, s):
    rail = np.where(count(s) // 900 % 3 == 1, -3000.0, 3000.0)
    w.write_edf(folder / "s1.edf", s, [], {"EEG 4": rail, "Trigger": w.codes_of(s)})


@case(channels=("F3", "FC5", "FC6"))
def emotiv_csv(folder, s):
    rng, zeros = np.random.default_rng(0), 0 * count(s)
    columns = [
        *[("Timestamp", times(s)), ("EEG.Counter", count(s) % 128), ("EEG.Interpolated", zeros)],
        *eeg(s, "EEG.{}"),
        *[("EEG.RawCq", rng.integers(400, 900, len(zeros))), ("EEG.Battery", zeros + 4)],
        *[("MarkerIndex", marks(s, "11", "")), ("MarkerType", marks(s, "11", ""))],
        *[("MarkerValueInt", marks(s, idle="")), ("EEG.MarkerHardware", zeros)],
        *[("CQ.F3", zeros + 4), ("EQ.OVERALL", rng.integers(0, 99, len(zeros)))],
        ("POW.F3.Alpha", np.where(count(s) % 16, "", "0.5")),
    ]
    table(folder / "s1.csv", columns, ["title:s1, sampling rate:eeg_128;mot_32, samples:2432"])


@case(channels=tuple(f"EXG Channel {i}" for i in range(4)), sfreq=125)
def openbci_not_used(folder, s):
    unused = [("Not Used", 192 + 0 * count(s)), ("Not Used", 0 * count(s))]
    columns = [("Sample Index", count(s) % 256), *eeg(s), *accelerometer(s), *unused]
    columns += [("Timestamp", times(s)), ("Marker Channel", marks(s))]
    table(folder / "s1.txt", columns, ["%OpenBCI Raw EXG Data", "%Sample Rate = 125 Hz"], ", ")


@case(sfreq=125)
def doubled_rows(folder, s):
    columns = [("Sample Index", count(s)), *eeg(s), ("Timestamp", times(s)), ("Marker", marks(s))]
    twice = [(name, np.repeat(cells, 2)) for name, cells in columns]
    table(folder / "s1.csv", twice, ["%Sample Rate = 125 Hz"])


@case()
def bdf_idle_offset(folder, s):
    w.write_edf(folder / "s1.bdf", s, [], {"Status": 65280 + w.codes_of(s)})


@case(channels=MUSE, seconds=0.75)
def short_window(folder, s):
    table(folder / "s1.csv", [("timestamps", times(s, 0)), *eeg(s), ("Marker0", marks(s))])


@case(channels=UNNAMED, classes=("left hand", "right hand"))
def bnci_runs(folder, s):
    middle = s.cues[6]
    halves = (
        (s.signal[:, :middle], s.cues[:6], s.y[:6]),
        (s.signal[:, middle:], s.cues[6:] - middle, s.y[6:]),
    )
    facts = {"fs": 128, "classes": cell(["left hand", "right hand"])}
    runs = [
        facts | {"X": X.T, "trial": at[:, None] + 1, "y": y[:, None] + 1} for X, at, y in halves
    ]
    baseline = facts | {"X": s.signal[:, :300].T, "trial": np.zeros((0, 0)), "y": np.zeros((0, 0))}
    scipy.io.savemat(folder / "S01T.mat", {"data": cell([baseline, *runs])})


@case(classes=WORDS)
def openvibe_mat(folder, s):
    stims = np.column_stack([s.cues / 128, 769 + s.y, 0 * s.y])
    content = {"samples": s.signal.T, "sampleTime": count(s) / 128, "stims": stims}
    scipy.io.savemat(
        folder / "s1.mat", content | {"samplingFreq": 128, "channelNames": cell(MOTOR)}
    )


@case(is_cut=True)
def fieldtrip_epochs(folder, s):
    data = {"trial": cell(s.epochs()), "time": cell([np.arange(256) / 128] * 12), "fsample": 128}
    data |= {"label": cell(MOTOR), "trialinfo": s.y[:, None] + 1}
    scipy.io.savemat(folder / "s1.mat", {"data": data})


@case(channels=MUSE, classes=WORDS, needs_rate=True, is_cut=True)
def csv_per_trial(folder, s):
    for i, (epoch, y) in enumerate(zip(s.epochs(), s.y, strict=True)):
        columns = [("timestamp", np.arange(1, 257)), *eeg(replace(s, signal=epoch), "RAW_{}")]
        table(folder / f"{WORDS[y]}.{i:02}.csv", columns)


@case(channels=UNNAMED, classes=WORDS, needs_rate=True, is_cut=True)
def npy_per_trial(folder, s):
    for i, (epoch, y) in enumerate(zip(s.epochs(), s.y, strict=True)):
        (folder / WORDS[y]).mkdir(exist_ok=True)
        np.save(folder / WORDS[y] / f"{995 + i}.npy", epoch)


@case(channels=UNNAMED, needs_rate=True, is_cut=True)
def npy_pair(folder, s):
    np.save(folder / "X.npy", s.epochs())
    np.save(folder / "y.npy", s.y + 1)


@case()
def separate_events(folder, s):
    columns = [*eeg(s), ("Battery", 70 + 0 * count(s)), ("Sample", count(s) + 4001)]
    table(folder / "s1.csv", columns, ["samplerate..= 128.000", "channels....= 16"])
    events = [("Latency", s.cues + 4001.0), ("Event", s.y + 1)]
    table(folder / "s1.csve", events, ["date........= 2020-05-29T07:45:30"], ", ")


def brainflow(s):
    return [("", count(s) % 256), *eeg(s), *accelerometer(s), ("", times(s)), ("", marks(s))]


@case(channels=FOUR, sfreq=125)
def brainflow_no_header(folder, s):
    table(folder / "s1.csv", brainflow(s), delimiter="\t", header=False)


@case(channels=FOUR, sfreq=125)
def brainflow_numbered(folder, s):
    table(folder / "s1.csv", [(str(i), cells) for i, (_, cells) in enumerate(brainflow(s))])


@case(channels=FOUR, sfreq=125)
def openbci_old_txt(folder, s):
    clock = [f"10:00:{at / 125:06.3f}" for at in count(s)]
    above = ["%OpenBCI Raw EEG Data", "%Sample Rate = 125.0 Hz"]
    table(folder / "s1.txt", [*brainflow(s)[:-2], ("", clock)], above, ", ", header=False)
    table(folder / "s1_events.csv", [("time", s.cues / 125), ("label", s.y + 1)])


@case(classes=WORDS)
def edf_extra_record(folder, s):
    path = w.write_edf(folder / "s1.edf", s)
    path.write_bytes(path.read_bytes() + bytes(range(200)))


@case(classes=WORDS, is_cut=True)
def csd_epochs(folder, s):
    import mne

    events = np.column_stack([s.cues, 0 * s.y, s.y + 1])
    info, names = mne.create_info(list(MOTOR), 128, "csd"), {"left": 1, "right": 2}
    epochs = mne.EpochsArray(s.epochs(), info, events, 0, names, verbose="error")
    epochs.save(folder / "s1-epo.fif", verbose="error")


@case(classes=WORDS, needs_rate=True)
def drifting_clock(folder, s):
    middle = s.cues[6]
    for run, rows, rate in ((1, slice(middle), 121.3), (2, slice(middle, None), 120.2)):
        stamps = stamps_of(np.random.default_rng(run), 128, 60, "exact", 1, 0, 128 / rate - 1)[0]
        columns = [("time", stamps[count(s)].round(4)), *eeg(s), ("marker", marks(s, WORDS, ""))]
        table(folder / f"s1_run{run}.csv", [(name, cells[rows]) for name, cells in columns])


@case(is_cut=True)
def dated_names(folder, s):
    for day, rows in (("2023-12-11--10-15-02", slice(6)), ("2024-01-08--09-30-40", slice(6, 12))):
        for person, X in (("alpha", s.epochs()), ("beta", s.epochs(0.5, 2.5))):
            w.write_npz(folder / f"{day}_{person}_raw.npz", s, X=X[rows], y=s.y[rows] + 1)


@case(channels=UNNAMED, classes=("LEFT", "RIGHT"), is_cut=True)
def one_hot_struct(folder, s):
    struct = {"data": s.epochs().transpose(0, 2, 1), "samplingfrequency": 128.0, "pretrigger": 0.0}
    struct["attribute"] = np.array([0 * s.y, 0 * s.y, 1 - s.y, s.y], dtype=np.uint8)
    struct["attributename"] = cell(["ARTIFACT", "REMOVE", "LEFT", "RIGHT"])
    scipy.io.savemat(folder / "s1.mat", {"P_C_S": struct})


@case(classes=WORDS)
def workbook(folder, s):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Session 1"])
    book.active.append(["time", *s.channels, "marker"])
    for row in zip(times(s, 0), *s.signal, marks(s, WORDS, None), strict=True):
        book.active.append(row)
    book.save(folder / "s1.xlsx")


@case(channels=MUSE, classes=("/Marker/1", "/Marker/2"), sfreq=256)
def mind_monitor(folder, s):
    clock = [f"2024-03-01 12:00:{at // 12 * 12 / 256:06.3f}" for at in count(s)]
    head = ["TimeStamp", "Alpha_TP9", *(f"RAW_{name}" for name in MUSE), "AUX_RIGHT", "HSI_TP9"]
    rows = [[t, "0.5", *map(str, x), "801.5", "1"] for t, x in zip(clock, s.signal.T, strict=True)]
    events = [*s.events(("/Marker/1", "/Marker/2")), (s.cues[2] + 9, "/muse/elements/blink")]
    for at, label in sorted(events, reverse=True):
        rows.insert(at + 1, [clock[at], *[""] * 6, label])
    w.write_table(folder / "s1.csv", [[*head, "Elements"], *rows])


@case(channels=("ch2", "ch3", "ch4"))
def trigger_row(folder, s):
    signal = np.vstack([count(s) / 128, s.signal, w.codes_of(s, 64)])
    scipy.io.savemat(folder / "s1.mat", {"y": signal, "fs": 128})

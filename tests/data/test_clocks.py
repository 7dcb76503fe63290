"""Time stamps that arrive in packets, jitter, drift, stall and lose samples."""

import numpy as np
import pytest

from bcisearch.data.readers import read_file
from bcisearch.data.readers.timing import read_clock
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from tests.data import writers as w
from tests.data.cases import table
from tests.data.clocks import random_case
from tests.data.sessions import load, simulate

COUNT = np.arange(7500)
NOISE = np.random.default_rng(0).integers(-99, 99, (30_000, 2))


def as_table(path, stamps, above=(), **keys):
    signal = NOISE[: len(stamps)].T
    table(path, [("timestamp", stamps.round(4)), ("C3", signal[0]), ("C4", signal[1])], above)
    return read_file(path, DataSpec(**keys), name="a")


def as_xdf(path, stamps, rate, marks=(), **keys):
    w.write_xdf_streams(path, rate, ("C3", "C4"), stamps, NOISE[: len(stamps)], marks)
    return read_file(path, DataSpec(**keys), name="a")


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 1000), marks=pytest.mark.slow)]
)
def test_the_rate_and_the_real_gaps_and_no_others_are_found(seeds):
    """Unless the clock slips for over 3 s before it catches up, which looks just like a loss."""
    for seed in seeds:
        nominal, rate, stamps, _, gaps = random_case(seed)
        clock = read_clock(stamps.round(3 + seed % 2 * 3), nominal if seed % 3 else None)
        assert (clock.jumps, 1 / clock.step) == (gaps, pytest.approx(rate, rel=2e-3)), seed


@pytest.mark.parametrize("seed", range(8))
def test_the_same_in_tables_and_xdf(seed, tmp_path):
    nominal, rate, stamps, numbers, gaps = random_case(seed)
    recording = as_table(tmp_path / "a.csv", stamps)
    assert (recording.breaks, recording.sfreq) == (gaps, pytest.approx(rate, rel=2e-3))
    cues = np.array([nominal, len(stamps) - 2 * nominal])
    recording = as_xdf(tmp_path / "a.xdf", stamps, nominal, 1000 + numbers[cues] / rate)
    assert (recording.breaks, recording.sfreq) == (gaps, nominal)
    # Stamps that are late on average make the cues early by as much.
    np.testing.assert_allclose([cue.at for cue in recording.cues], cues, atol=16 + 0.06 * rate)


@pytest.mark.parametrize(
    ("stamps", "jumps"),
    [
        (COUNT / 250 + COUNT // 250, list(range(250, 7500, 250))),
        (COUNT % 1000 / 250, list(range(1000, 7500, 1000))),
        (np.delete(COUNT, [500, 3000, 3101]) / 250, [500, 2999, 3099]),
        (np.delete(COUNT, range(50, 7400, 101)) / 250, list(range(50, 7330, 100))),
        (np.floor(COUNT / 250), []),
        (COUNT // 125 / 2 + COUNT % 125 / 1000, []),
        (COUNT // 10 / 25 + 0.08 * np.sin(COUNT * 2 * np.pi / 1500), []),
        (np.where(abs(COUNT - 3000) < 1000, 4000, COUNT) / 250, []),
    ],
    ids=["pauses", "restarts", "single", "lossy", "seconds", "bursts", "wander", "long stall"],
)
def test_clocks_of_other_kinds(stamps, jumps):
    clock = read_clock(stamps)
    assert (clock.jumps, 1 / clock.step) == (jumps, pytest.approx(250, rel=2e-3))


@pytest.mark.parametrize("kind", ["csv", "xdf"])
def test_a_key_tells_a_stall_from_a_loss(kind, tmp_path):
    def breaks(stamps, gaps):
        if kind == "csv":
            return as_table(tmp_path / "a.csv", stamps, gaps=gaps).breaks
        return as_xdf(tmp_path / "a.xdf", stamps, 250, gaps=gaps).breaks

    for_good = COUNT / 250 + 0.5 * (COUNT >= 3000)
    caught_up = np.where(abs(COUNT - 3062) < 63, 3125, COUNT) / 250
    assert [breaks(for_good, gaps) for gaps in ("auto", "loss", "stall")] == [[3000], [3000], []]
    assert [breaks(caught_up, gaps) for gaps in ("auto", "loss", "stall")] == [[], [3000], []]


def test_a_stated_rate_wins_with_a_warning(tmp_path):
    stamps = COUNT / 125
    for recording in (
        as_table(tmp_path / "a.csv", stamps, sfreq=250),
        as_table(tmp_path / "a.csv", stamps, ["% Sample Rate = 250 Hz"]),
        as_xdf(tmp_path / "a.xdf", stamps, 250),
    ):
        assert (recording.sfreq, recording.breaks) == (250, [])
        assert "they give 125.0 Hz" in recording.notes[0]
    assert as_xdf(tmp_path / "a.xdf", stamps, 250, sfreq=125).sfreq == 125


def test_runs_whose_measured_rates_differ_slightly_pool(tmp_path):
    def run(seed, rate):
        header, *rows = w.table_rows(simulate(seed, 4))
        rows = [[f"{i / rate:.4f}", *row[1:]] for i, row in enumerate(rows)]
        return w.write_table(tmp_path / f"{seed}.csv", [header, *rows])

    epochs = load(run(0, 99.4), run(1, 100.6))
    assert (epochs.sfreq, len(epochs.y)) == (100, 8)
    assert "99.4 to 100.6 Hz" in epochs.notes[0]
    with pytest.raises(InputError, match="resample"):
        load(run(0, 100), run(1, 128))


def test_a_counter_that_skips_shows_lost_samples(tmp_path):
    numbers = np.delete(COUNT[:2000], [700, 701]) % 256
    columns = [("Sample Index", numbers), ("C3", NOISE[:1998, 0]), ("C4", NOISE[:1998, 1])]
    assert read_file(table(tmp_path / "a.csv", columns), DataSpec(), name="a").breaks == [700]

"""CSV and TSV as programs, spreadsheets and locales save them."""

import re

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bcisearch.errors import InputError
from tests.data.sessions import load, simulate
from tests.data.writers import table_rows, write_table

SESSION = simulate(n_epochs=4, channels=("C3", "Cz", "C4"))
CODED = {"left": 1, "right": 2}


def assert_clean(epochs, scale=1):
    np.testing.assert_allclose(epochs.X, SESSION.epochs() * scale, rtol=1e-12)
    assert epochs.y.tolist() == SESSION.y.tolist()
    assert (epochs.sfreq, epochs.channels, epochs.dropped) == (100, SESSION.channels, {})


@pytest.fixture
def rows():
    return table_rows(SESSION)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


@seed(0)
@settings(max_examples=60, deadline=None, database=None)
@given(
    delimiter=st.sampled_from([",", ";", "\t", "|", ", ", "  "]),
    commas=st.booleans(),
    quoted=st.booleans(),
    state=st.booleans(),
    order=st.permutations(range(5)),
    above=st.lists(st.sampled_from(["# made by, me; 1,2", "% 3 channels", "", "Study 7", "sep=;"])),
    empty_rows=st.lists(st.integers(1, 1000), max_size=3),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_dialect_gives_the_clean_result(
    tmp_path_factory, delimiter, commas, quoted, state, order, above, empty_rows, encoding, newline
):
    rows = [[row[i] for i in order] for row in table_rows(SESSION, state)]
    if commas:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if quoted or (commas and "," in delimiter):
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    for at in empty_rows:
        rows.insert(at, [""] * 5)
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    write_table(path, rows, delimiter, above, encoding, newline)
    classes = {"left": "Left", "right": "Right"} if state else CODED
    assert_clean(load(path, classes=classes, channels=SESSION.channels))


@seed(0)
@settings(max_examples=80, deadline=None, database=None)
@given(
    at=st.integers(0, 1300) | st.integers(0, 3),
    column=st.integers(0, 4),
    junk=st.text('"#;,.\t\n -e01x\0é', max_size=6),
)
def test_a_damaged_cell_shifts_nothing_else(tmp_path_factory, at, column, junk):
    rows = table_rows(SESSION)
    rows[at][column] = junk
    path = write_table(tmp_path_factory.getbasetemp() / "damaged.csv", rows)
    try:
        epochs = load(path, classes=CODED, channels=SESSION.channels)
    except InputError as error:
        assert "damaged.csv" in str(error)
        assert "cannot be read" not in str(error)
        return
    if column < 4 or at == 0:  # a changed marker is a different, valid recording
        cues = np.abs(SESSION.cues - 100 * epochs.onsets[:, None]).argmin(axis=1)
        assert epochs.y.tolist() == SESSION.y[cues].tolist()
        assert (~np.isclose(epochs.X, SESSION.epochs()[cues])).sum() <= 1


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("Time (ms)", lambda i: str(10 * i)),
        ("timestamp", lambda i: str(1_700_000_000_000 + 10 * i)),
        ("timestamp", lambda i: f"{1.7e9 + i // 4 * 0.04:.3f}"),
        ("time", lambda i: f"2024-05-01T10:00:{i / 100:06.3f}"),
        ("time", lambda i: f"10:00:{i / 100:06.3f}"),
    ],
    ids=["ms", "unix ms", "packets", "iso", "clock"],
)
def test_time_columns(name, spell, rows, path):
    rows = [[name, *rows[0][1:]]] + [[spell(i), *row[1:]] for i, row in enumerate(rows[1:])]
    assert_clean(load(write_table(path, rows)))


def test_a_rate_that_the_file_does_not_give(rows, path):
    counted = [rows[0]] + [[str(i), *row[1:]] for i, row in enumerate(rows[1:])]
    for table in (counted, [row[1:] for row in rows]):
        with pytest.raises(InputError, match=r"^a.csv: .*data.sfreq"):
            load(write_table(path, table))
        assert_clean(load(path, sfreq=100))
    assert_clean(load(write_table(path, counted, above=["%Sample Rate = 100 Hz"])))


def test_missing_rows_cost_only_their_epoch(rows, path):
    del rows[SESSION.cues[1] + 50]
    epochs = load(write_table(path, rows))
    assert epochs.dropped == {"window spans a break in the recording": 1}
    np.testing.assert_allclose(epochs.X, np.delete(SESSION.epochs(), 1, axis=0))


def test_bookkeeping_columns_are_not_eeg(rows, path):
    rows[0] = ["", *rows[0], "trial", "n", "side", "Accel X"]
    for i, row in enumerate(rows[1:], 1):
        rows[i] = [str(i), *row, str(i // 300), str(i % 256), row[-1], row[1]]
    assert_clean(load(write_table(path, rows)))


def test_units_and_a_commented_header(rows, path):
    assert_clean(load(write_table(path, [rows[0], ["s", "uV", "uV", "uV", ""], *rows[1:]])))
    assert_clean(load(write_table(path, rows[1:], above=["# " + ",".join(rows[0])])))
    assert_clean(load(write_table(path, [rows[0], ["# 0.5", *rows[1][1:]], *rows[1:]])))
    rows[0][1:4] = ["C3 (µV)", "Cz [uV]", "C4_uV"]
    assert_clean(load(write_table(path, rows, encoding="cp1252")), scale=1e-6)


def test_blank_markers_make_0_a_label(rows, path):
    for row in rows[1:]:
        row[4] = {"0": "", "1": "0", "2": "1.0"}[row[4]]
    assert_clean(load(write_table(path, rows)))


def test_thousands_separators(rows, path):
    for row in rows[1:]:
        cells = [row[0], *(f"{float(cell) * 1000:,.1f}" for cell in row[1:4])]
        row[:4] = [cell.translate(str.maketrans(",.", ".,")) for cell in cells]
    assert_clean(load(write_table(path, rows, ";")), scale=1000)


def test_numbers_that_could_be_read_two_ways(rows, path):
    table = [rows[0][1:]] + [
        [*(f"{round(float(cell) * 100):,}" for cell in row[1:4]), row[4]] for row in rows[1:]
    ]
    with pytest.raises(InputError, match=r"a.csv: line \d+: .*data.decimal"):
        load(write_table(path, table, "\t"), sfreq=100)
    assert_clean(load(path, sfreq=100, decimal="point"), scale=100)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["0.08", "1.0", "#VALUE!", "1.0", "0"], "line 10: '#VALUE!' in the column 'Cz'"),
        (["#DIV/0!", "1.0", "1.0", "1.0", "0"], "line 10: '#DIV/0!' in the column 'time'"),
        (["0.08", "1.0", "1.0"], "line 10: has 3 cells, but the header has 5"),
        (["0.08", "1.0", "1.0", "0"], "line 10: has 4 cells, but the header has 5"),
        (["0", "08", "1", "0", "1", "0", "0"], "line 10: has 7 cells.*decimal commas"),
        (["\0\0\x010.08", "1.0", "1.0", "1.0", "0"], "line 10: holds control bytes"),
        (["time", "C3", "Cz", "C4", "marker"], "line 10: repeats the header"),
        (["", "1.0", "1.0", "1.0", "0"], "line 10: the column 'time' has no readable time"),
    ],
)
def test_a_faulty_row_is_named(row, message, rows, path):
    rows[9] = row
    epochs = load(write_table(path, rows))
    assert_clean(epochs)
    (note,) = epochs.notes
    assert re.match(f"a.csv: line 10 is damaged.*{message}", note)

    rows[SESSION.cues[1] + 50] = row
    epochs = load(write_table(path, rows))
    assert epochs.dropped == {"window spans a break in the recording": 1}
    np.testing.assert_allclose(epochs.X, np.delete(SESSION.epochs(), 1, axis=0))

    rows[9::40] = [row] * len(rows[9::40])
    with pytest.raises(InputError, match=f"^a.csv: {message}"):
        load(write_table(path, rows))


def test_two_decimal_signs_are_refused(rows, path):
    rows[9][1] = '"1,5"'
    with pytest.raises(InputError, match="line 10: '1,5' has another decimal sign"):
        load(write_table(path, rows))


def test_cues_with_a_cell_too_many_are_not_passed_over_as_damage(rows, path):
    for at in SESSION.cues:
        rows[at + 1][4] = "left, hand"
    with pytest.raises(InputError, match="has 6 cells, but the header has 5"):
        load(write_table(path, rows))


def test_tables_that_cannot_be_read(rows, path):
    with pytest.raises(InputError, match="times do not increase"):
        load(write_table(path, [rows[0], *rows[:0:-1]]))
    with pytest.raises(InputError, match="no rows of numbers"):
        load(write_table(path, rows[:1]))
    with pytest.raises(InputError, match="limit of 2,048"):
        load(write_table(path, [[f"c{i}" for i in range(3000)], ["1.5"] * 3000]))


def test_two_marker_columns_need_a_choice(rows, path):
    rows = [[*rows[0], "label"]] + [[*row, str(i // 100)] for i, row in enumerate(rows[1:])]
    with pytest.raises(InputError, match=r"marker, label. Set data.markers"):
        load(write_table(path, rows))
    assert_clean(load(path, markers="marker"))


def test_rows_that_leave_an_empty_marker_off(rows, path):
    assert_clean(load(write_table(path, [row[:4] if row[4] == "0" else row for row in rows])))


def test_a_blank_cell_within_a_state_starts_no_epoch(path):
    rows = table_rows(SESSION, state=True)
    rows[SESSION.cues[1] + 150][4] = ""
    assert_clean(load(write_table(path, rows), classes={"left": "Left", "right": "Right"}))

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy import stats
from sklearn.metrics import confusion_matrix

from bcisearch.analysis import power
from bcisearch.data.montage import positions
from bcisearch.figures import learned, lettering, maps, scalp, search
from bcisearch.figures.canvas import TOP, ticks
from bcisearch.figures.catalogue import FIGURES
from bcisearch.figures.colours import BLUE
from bcisearch.figures.drawing import draw_figures
from bcisearch.figures.inputs import Unit
from bcisearch.figures.marks import SCALE
from bcisearch.figures.scales import Scale
from bcisearch.methods.registry import BUILT_IN
from bcisearch.search.records import Trial
from tests.report.sweeps import Silent, subject, sweep

pytestmark = pytest.mark.filterwarnings("error")

ALWAYS = {"patterns", "filters", "features", "confusion"}
ALSO = {
    "cstfp": {"responses", "windows"},
    "tscsp": {"windows"},
    "ubss_csp": {"sources", "cleaning", "reach"},
    **{name: {"responses"} for name in ("dfbcsp", "cssp", "csssp", "spec_csp")},
    **{
        name: {"selection"}
        for name in ("csp_tsm", "fbcsp", "sbcsp", "dfbcsp_fisher", "sfbcsp", "sblfb")
    },
}
SEARCHED = {"band": [[9, 13], [30, 40]], "r": [1, 2]}


def unit_of(folder, epochs, method, **spec):
    (job,) = sweep(folder, epochs, {"m": {"family": "csp", **method}}, **spec)[1].values()
    return Unit(*job)


def drawn(unit):
    (files,) = draw_figures(unit.epochs, unit.job)
    assert files.pop("measures.npz")
    return files


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)


def deep_red(png):
    """The columns of the pixels at the top of the maps' scale, above the colour bar."""
    image = pixels(png)[:-45]
    return np.nonzero((image[..., 0] > 85) & (image[..., 1] < 30) & (image[..., 2] < 50))[1]


def blue(png):
    colour = [int(BLUE[k : k + 2], 16) for k in (1, 3, 5)]
    return np.nonzero(np.abs(pixels(png) - colour).max(axis=2) < 12)


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    cv = {"outer": "2x3", "inner": "1x2"}
    return unit_of(tmp_path_factory.mktemp("sweep"), subject(depth=0.4), SEARCHED, cv=cv)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_family_shows_the_planted_sources_on_their_sides(name, tmp_path, monkeypatch):
    cv = {"outer": "1x2", "inner": "1x2"}
    unit = unit_of(tmp_path, subject(1, n_epochs=40, channels=9), {"family": name}, cv=cv)
    files = drawn(unit)
    assert set(files) == (ALWAYS | ALSO.get(name, set())) - (
        {"filters"} if name == "kfcsp" else set()
    )
    # The left hand area keeps its power when the left hand is imagined.
    first = maps.ranked_maps(unit.view)[0]
    side = -1 if "left" in first.label else 1
    assert side * unit.positions[np.abs(first.pattern).argmax(), 0] > 0.3
    monkeypatch.setattr(maps, "MOST_MAPS", 1)
    assert side * (deep_red(maps.patterns(unit).png()).mean() - 540) > 20


def test_a_map_has_the_nose_up_and_the_left_on_the_left():
    epochs = subject(channels=118, n_epochs=2)
    for name, row, column in (("F3", -1, -1), ("P4", 1, 1), ("F4", -1, 1)):
        values = np.exp(-20 * ((epochs.positions - positions([name])) ** 2).sum(axis=1))
        image = scalp.scalp_image(epochs.positions, values, 200)
        at = np.argwhere((image[..., 1] < 30) & (image[..., 3] == 255)).mean(axis=0) - 99.5
        assert at == pytest.approx([row * 0.4156 / 1.12 * 100, column * 0.329 / 1.12 * 100], abs=2)


def test_a_subset_of_channels_is_not_spread_over_the_head():
    strip = positions(["C3", "Cz", "C4", "CP3", "CPz", "CP4"])
    rows, columns = np.nonzero(scalp.scalp_image(strip, np.ones(6), 224)[..., 3])
    assert np.abs(columns - 111.5).max() <= 52  # a head's radius is 100 pixels
    assert 100 <= rows.min() < rows.max() <= 145
    ring = positions(["Fp1", "Fp2", "T7", "T8", "O1", "O2"])
    assert not scalp.scalp_image(ring, np.ones(6), 224)[90:134, 90:134, 3].any()


@pytest.mark.parametrize(
    ("channels", "placed", "expected"),
    [
        (["C3", "C4"], True, "Bars, since there are too few positions"),
        (3, True, "Bars, since there are too few positions"),
        (["C5", "C3", "C1", "Cz", "C2", "C4"], True, "Bars, since there are too few positions"),
        (21, False, "Bars, since positions are unknown. The 10 largest of 21"),
        (118, True, "Seen from above"),
    ],
)
def test_any_cap_gets_a_map_or_bars(channels, placed, expected, tmp_path):
    epochs = subject(channels=channels)
    if not placed:
        epochs = replace(epochs, positions=np.full_like(epochs.positions, np.nan))
    unit = unit_of(tmp_path, epochs, {"r": 1, "shrinkage": 0.1})
    assert set(drawn(unit)) == ALWAYS
    assert any(text.startswith(expected) for text in maps.patterns(unit).texts)


def test_a_channel_without_a_position_is_named_and_two_may_share_one():
    names = ["C3", "Cz", "C4", "CP3", "CPz", "CP4", "C4", "odd"]
    tile = scalp.Tile("map", np.array([0.1, 0, 0.2, 0, 0, 0, 0.3, 1]))
    sheet = scalp.draw_tiles([tile], names, positions(names), ("", "", ""))
    assert {"peak at odd", "Without a position, so not drawn: odd"} <= set(sheet.texts)
    assert not len(deep_red(sheet.png()))


def test_many_maps_are_capped_with_every_filters_first_pair_shown(tmp_path):
    unit = unit_of(tmp_path, subject(channels=9), {"family": "dfbcsp", "n_filters": 3, "r": 3})
    texts = maps.patterns(unit).texts
    assert "The first 8 of 18" in texts[2]
    labels = [text for text in texts if text.startswith("filter")]
    assert labels[:6] == [f"filter {k}, {c} 1" for k in (1, 2, 3) for c in ("left", "right")]


def test_responses_and_windows_are_drawn_in_hertz_and_seconds_from_the_cue(tmp_path):
    unit = unit_of(tmp_path, replace(subject(), tmin=-0.5), {"family": "cstfp", "n_filters": 1})
    view = unit.view
    view.windows = {"filter 1": [(0.5, 1.5)]}
    view.responses = {"filter 1": np.exp(-((view.frequencies - 11) ** 2))}
    columns = blue(learned.windows(unit).png())[1] / SCALE
    seconds = -0.5 + (np.array([columns.min(), columns.max()]) - 80) / 490 * 2.5
    assert seconds == pytest.approx([0.5, 1.5], abs=0.01)
    rows, columns = blue(learned.responses(unit).png())
    rows, columns = rows[columns < 580 * SCALE], columns[columns < 580 * SCALE] / SCALE
    assert (columns[rows.argmin()] - 60) / 520 * 40 == pytest.approx(11, abs=0.3)


def test_the_cleaning_map_is_the_change_from_each_frequencys_mean():
    t = np.arange(400) / 100
    weakens = np.sin(2 * np.pi * 10 * t) * np.where(t < 2, 1, 0.5)
    steady = 30 * np.sin(2 * np.pi * 30 * t)
    frequencies, times, values = power.spectrogram((weakens + steady)[np.newaxis], 100, 40)
    change = power.change_from_mean(values)
    at_10, at_30 = change[frequencies == 10][0], change[frequencies == 30][0]
    # The power is 1 and then 1/4, and so 5/8 on average.
    assert at_10[times < 1.7] == pytest.approx(10 * np.log10(8 / 5), abs=0.1)
    assert at_10[times > 2.3] == pytest.approx(10 * np.log10(2 / 5), abs=0.1)
    assert at_30 == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "labels"),
    [
        ((0, 100), "0 20 40 60 80 100"),
        ((-0.31, 0.1), "−0.3 −0.2 −0.1 0 0.1"),
        ((1, 3, 9, True), "1 2 3"),
    ],
)
def test_ticks_are_round_numbers_inside_the_range(arguments, labels):
    assert " ".join(text for _, text in ticks(*arguments)) == labels


def test_the_selection_names_the_features_that_were_kept(tmp_path):
    unit = unit_of(tmp_path, subject(channels=9), {"family": "sfbcsp", "lambda": 0.3})
    texts = learned.selection(unit).texts
    assert set(unit.view.features) | {"Lasso weight"} <= set(texts)
    assert texts[2].startswith(f"{len(unit.view.features)} of {len(unit.view.selection.names)}")


def test_the_confusion_matrix_counts_the_outer_test_predictions(searched):
    folds, y = searched.job.results.folds, searched.epochs.y
    truth = np.concatenate([y[fold.test] for fold in folds])
    expected = confusion_matrix(truth, np.concatenate([fold.decisions for fold in folds]) > 0)
    texts = search.confusion(searched).texts
    assert [int(text) for text in texts if text.isdigit()] == expected.ravel().tolist()
    assert "30 epochs, each tested in 2 repeats" in texts[2]


def test_the_band_that_holds_the_rhythm_matters_most_and_is_chosen(searched):
    assert set(drawn(searched)) == ALWAYS | {"parameters", "importance", "stability"}
    assert search.importance(searched).texts[3] == "band"
    results = searched.job.results
    same = sum(fold.params == results.final.params for fold in results.folds)
    assert search.stability(searched).texts[2].startswith(f"{same} of 6 folds")
    assert "trained on" in learned.features(searched).texts[2]


def test_importance_is_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    groups = rng.integers(0, 4, 40)
    scores = groups + rng.normal(size=40)
    f = stats.f_oneway(*(scores[groups == k] for k in range(4))).statistic
    assert search.main_effect(groups, scores, False) == pytest.approx(3 * f / (3 * f + 36))
    assert search.main_effect(groups, scores, True) == pytest.approx(3 * (f - 1) / (3 * f + 36))
    assert search.main_effect(np.arange(40), scores, True) == 0


def test_ranges_are_placed_by_value():
    span = {"low": 0.01, "high": 100.0, "step": None, "log": True, "integer": False}
    assert Scale("C", span).place([0.01, 1, 100]) == pytest.approx([-0.5, 3.5, 7.5])
    steps = Scale("t1", span | {"low": 0.0, "high": 0.3, "step": 0.1, "log": False})
    assert (steps.n, steps.place([0.1 + 0.2]).tolist()) == (4, [3])
    assert Scale("r", [3, 1, 2]).place([1, 3]).tolist() == [0, 2]


def test_a_search_of_47000_trials_is_drawn_from_all_of_them(searched):
    span = {"low": 0.0, "high": 40.0, "step": None, "log": False, "integer": False}
    points = np.random.default_rng(0).uniform(0, 40, (47_000, 2)).tolist()
    trials = [Trial({"fmin": a, "fmax": b}, 0.5 + b / 100) for a, b in points]
    plan = replace(searched.job.plan, searched={"fmin": span, "fmax": span}, sampler="random")
    unit = Unit(searched.epochs, replace(searched.job, plan=plan, trials=trials))
    assert search.importance(unit).texts[3:7] == ["fmax", "98%", "fmin", "0%"]  # 1 - 1/8²
    assert "trial (1,000 are drawn)" in search.parameters(unit).texts


def test_a_family_that_describes_nothing_gets_the_general_figures(tmp_path, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "silent", Silent)
    unit = unit_of(tmp_path, subject(), {"family": "silent", "t1": [0, 0.5]})
    assert set(drawn(unit)) == {"features", "confusion", "parameters", "stability"}
    assert {"feature 1", "Epoch"} <= set(learned.features(unit).texts)


def test_failed_studies_leave_only_what_can_be_drawn(tmp_path, searched, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "silent", Silent)
    assert drawn(unit_of(tmp_path, subject(), {"family": "silent", "t1": [1, 2]})) == {}
    results = searched.job.results
    lost = replace(results.folds[0], error="lost", decisions=[], params=None)
    job = replace(
        searched.job, states={}, results=replace(results, folds=[lost, *results.folds[1:]])
    )
    unit = Unit(searched.epochs, job)
    assert set(drawn(unit)) == {"confusion", "parameters", "importance", "stability"}
    assert search.confusion(unit).texts[2].startswith("Incomplete: 1 of 6")


def test_odd_names_are_set_as_they_are(tmp_path):
    names = ("$\\x$", "<b>", "被験者")
    epochs = replace(subject(channels=3), subject=names[2], classes=names[:2], channels=names)
    unit = unit_of(tmp_path, epochs, {"r": 1, "t1": [0, 0.5]})
    files = drawn(unit)
    assert ALWAYS <= set(files) <= set(FIGURES)
    assert pixels(files["patterns"])[:TOP, 900:].min() < 128
    assert lettering.spelt("$x$ <b> é") == "$x$ <b> é"
    assert lettering.spelt("被") in ("被", "\\u88ab")
    assert lettering.spelt("\U0010fffd\n") == "\\U0010fffd\\n"
    assert (
        lettering.line_mask(lettering.fitted("long " * 50, 15, False, 100), 15, False).width <= 102
    )

"""The figures of one method on one subject."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import confusion_matrix

from bcisearch import InputError, load_sweep
from bcisearch.analysis import power
from bcisearch.figures import learned, search
from bcisearch.figures.rendering import render
from bcisearch.figures.scales import Scale
from bcisearch.figures.stored import subject_inputs
from bcisearch.methods.registry import BUILT_IN
from bcisearch.search.records import Trial
from bcisearch.store.reader import Store
from tests.figures.support import measured, texts, titles
from tests.report.sweeps import Silent, change, subject

pytestmark = pytest.mark.filterwarnings("error")

ALWAYS = {"patterns", "filters", "features", "confusion", "power"}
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


def inputs_of(sweep):
    store = Store(sweep.path)
    return subject_inputs(store, store.results(sweep.subjects[0])["m"])


def row_names(figure):
    return [label.get_text() for label in figure.axes[0].get_yticklabels()]


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    cv = {"outer": "2x3", "inner": "1x2"}
    return measured(tmp_path_factory.mktemp("sweep"), subject(depth=0.4), SEARCHED, cv=cv)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_family_shows_the_planted_sources_on_their_sides(name, tmp_path):
    cv = {"outer": "1x2", "inner": "1x2"}
    sweep = measured(tmp_path, subject(1, n_epochs=40, channels=9), {"family": name}, cv=cv)
    without = {"filters"} if name == "kfcsp" else set()
    assert set(sweep.plots()) == (ALWAYS | ALSO.get(name, set())) - without
    # The left hand area keeps its power when the left hand is imagined.
    first = sweep.plot("patterns").axes[0]
    near_channels = first.images[0].get_array()[26:38, 14:50]
    column = np.nanmax(near_channels, axis=0).argmax() - 17.5
    assert column * (-1 if "left" in first.get_title() else 1) > 7


def test_many_maps_are_capped_with_every_filters_first_pair_shown(tmp_path):
    sweep = measured(tmp_path, subject(channels=9), {"family": "dfbcsp", "n_filters": 3, "r": 3})
    assert "the first 8 of 18" in sweep.caption("patterns")
    expected = [f"filter {k}, {c} 1" for k in (1, 2, 3) for c in ("left", "right")]
    assert titles(sweep.plot("patterns"))[:6] == expected


def test_responses_and_windows_are_drawn_in_hertz_and_seconds_from_the_cue(tmp_path):
    sweep = measured(tmp_path, replace(subject(), tmin=-0.5), {"family": "cstfp", "n_filters": 1})
    inputs = inputs_of(sweep)
    description = inputs.model.description
    description.windows = {"filter 1": [(0.5, 1.5)]}
    description.responses = {"filter 1": 3 * np.exp(-((description.frequencies - 11) ** 2))}
    (panel,) = render(learned.windows(inputs)).axes
    assert panel.get_xlim() == (-0.5, 2)
    assert panel.collections[1].get_paths()[0].get_extents().intervalx == pytest.approx([0.5, 1.5])
    frequencies, gain = render(learned.responses(inputs)).axes[0].lines[0].get_data()
    assert (frequencies[gain.argmax()], gain.max()) == pytest.approx((11, 1), abs=0.1)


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


def test_ubss_shows_its_sources_and_the_rhythm_that_weakens_on_the_other_side(tmp_path):
    epochs = subject(1, n_epochs=40, channels=9, latency=1.2, length=2.0)
    sweep = measured(tmp_path, epochs, {"family": "ubss_csp"}, cv={"outer": "1x2", "inner": "1x2"})
    figure = sweep.plot("cleaning")
    assert titles(figure) == ["C3, left", "C3, right", "C4, left", "C4, right"]
    mu_at_the_end = [panel.images[0].get_array()[4:10, -10:].mean() for panel in figure.axes[:8]]
    assert set(np.argsort(mu_at_the_end)[:4]) == {1, 2, 5, 6}
    sources = sweep.model("sim01").describe().sources
    assert [title.endswith("kept") for title in titles(sweep.plot("sources"))] == [
        source.kept for source in sources
    ]
    assert any(text.endswith("% of the decision") for text in texts(sweep.plot("reach")))


def test_the_selection_names_the_features_that_were_kept(tmp_path):
    sweep = measured(tmp_path, subject(channels=9), {"family": "sfbcsp", "lambda": 0.3})
    learned = sweep.model("sim00").describe()
    assert set(learned.features) | {"Lasso weight"} <= set(texts(sweep.plot("selection")))
    counts = f"{len(learned.features)} of {len(learned.selection.names)} "
    assert sweep.caption("selection").startswith(counts)


def test_the_confusion_matrix_counts_the_outer_test_predictions(searched):
    table = searched.predictions.query("method == 'best'")
    expected = confusion_matrix(table.label, table.predicted)
    for text in searched.plot("confusion").axes[0].texts:
        column, row = text.get_position()
        assert text.get_text().endswith(f"({expected[row, column]})")
    assert "30 epochs, each tested in 2 repeats" in searched.caption("confusion")


def test_the_features_are_the_models_own(searched):
    model, epochs = searched.model("sim00"), subject(depth=0.4)
    (panel,) = searched.plot("features").axes
    names = model.describe().features
    columns = [names.index(panel.get_xlabel()), names.index(panel.get_ylabel())]
    for label, dots in enumerate(panel.lines):
        expected = model.transform(epochs.X[epochs.y == label])[:, columns]
        assert dots.get_xydata() == pytest.approx(expected)
    assert "trained on" in searched.caption("features")


def test_the_search_figures_show_the_trials_and_the_folds_choices(searched):
    assert set(searched.plots()) == ALWAYS | {"parameters", "importance", "stability"}
    assert row_names(searched.plot("importance")) == ["band", "r"]
    results = inputs_of(searched).search.results
    same = sum(fold.params == results.final.params for fold in results.folds)
    assert searched.caption("stability").startswith(f"{same} of 6 folds")
    in_band = sum(fold.params["band"] == [9, 13] for fold in results.folds)
    bar = searched.plot("stability").axes[0].patches[0]
    assert (bar.get_center()[0], bar.get_height()) == pytest.approx((0, 100 * in_band / 6))
    trials, chosen = searched.plot("parameters").axes[0].lines
    final = searched.trials("sim00", "m").query("fold.isna()")
    assert sorted(trials.get_ydata()) == pytest.approx(sorted(100 * final.score))
    place = SEARCHED["band"].index(results.final.params["band"])
    assert chosen.get_xydata()[0] == pytest.approx([place, 100 * final.score.max()])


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
    assert (steps.n_groups, steps.place([0.1 + 0.2]).tolist()) == (4, [3])
    assert Scale("r", [3, 1, 2]).place([1, 3]).tolist() == [0, 2]


def test_a_search_of_47000_trials_is_drawn_from_all_of_them(searched):
    span = {"low": 0.0, "high": 40.0, "step": None, "log": False, "integer": False}
    points = np.random.default_rng(0).uniform(0, 40, (47_000, 2)).tolist()
    trials = [Trial({"fmin": a, "fmax": b}, 0.5 + b / 100) for a, b in points]
    inputs = inputs_of(searched)
    plan = replace(inputs.search.plan, searched={"fmin": span, "fmax": span}, sampler="random")
    inputs = replace(inputs, search=replace(inputs.search, plan=plan, trials=trials))
    figure = render(search.importance(inputs))
    assert row_names(figure) == ["fmax", "fmin"]
    assert [text.get_text() for text in figure.axes[0].texts] == ["98%", "0%"]  # 1 - 1/8²
    plot = search.parameters(inputs)
    assert "1,000 trials are drawn" in plot.caption
    assert len(render(plot).axes[0].lines[0].get_xdata()) == 1000


def test_a_family_that_describes_nothing_gets_the_general_figures(tmp_path, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "silent", Silent)
    sweep = measured(tmp_path, subject(), {"family": "silent", "t1": [0, 0.5]})
    assert set(sweep.plots()) == {"features", "confusion", "parameters", "stability", "power"}
    assert {"feature 1", "Epoch"} <= set(texts(sweep.plot("features")))
    monkeypatch.delitem(BUILT_IN, "silent")
    with pytest.raises(InputError, match="because the model cannot be restored"):
        sweep.plot("patterns")
    assert "confusion" in sweep.plots()


def test_failed_studies_leave_only_what_can_be_drawn(tmp_path, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "silent", Silent)
    failing = {"family": "silent", "t1": [1, 2]}
    assert measured(tmp_path / "all", subject(), failing).plots() == ["power"]
    store = Store(measured(tmp_path / "some", subject(), SEARCHED).path)
    change(store, "sim00", "m", 0, error="lost", decisions=[], params=None)
    change(store, "sim00", "m", -1, error="lost too", params=None, winner=None)
    sweep = load_sweep(store.path)
    assert set(sweep.plots()) == {"confusion", "parameters", "importance", "stability", "power"}
    assert sweep.caption("confusion").startswith("Incomplete: 1 of 3")
    assert sweep.caption("stability").startswith("2 of 3 folds made a choice")
    with pytest.raises(InputError, match="because the final study failed: lost too"):
        sweep.plot("patterns")

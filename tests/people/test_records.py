"""How MLflow and the report show a cohort and its curves."""

from collections import Counter

import pytest

from bcisearch import load_sweep
from bcisearch.report import write_derived
from tests.people.cohorts import cohort, sweep
from tests.report.sweeps import words
from tests.tracking.support import Tracked, sync

CURVES = {"epochs": [10, 99], "seconds": [0.75, 2], "channels": [2], "pause": 3}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    keys = {"methods": {"csp": {"r": [1, 2]}}, "tracking": {"trial_runs": "none"}}
    folder = tmp_path_factory.mktemp("records")
    return sweep(folder, cohort(5), cv="2 subject folds", curves=CURVES, **keys)


@pytest.fixture(scope="module")
def means(store):
    curves = load_sweep(store.path).curves.query("method == 'csp'")
    return curves.groupby(["curve", "value"]).mean(numeric_only=True)


@pytest.fixture(scope="module")
def tracked(store):
    uri = f"sqlite:///{store.path / 'mlflow.db'}"
    assert sync(store.path, uri) == []
    return Tracked(store.path, uri)


def test_each_person_has_a_result_and_each_shared_study_has_one_run(store, tracked):
    runs = tracked.runs()
    for row in load_sweep(store.path).scores.query("method == 'csp'").itertuples():
        result = runs[f"{row.subject} · csp"].data
        assert result.metrics["accuracy"] == pytest.approx(row.accuracy)
        assert "a person whom it has not met" in result.tags["mlflow.note.content"]
    levels = Counter(run.data.tags["level"] for run in runs.values())
    assert (levels["result"], levels["study"], levels["curve"]) == (5 * 2, 2 + 1, 3 * 2)


def test_a_curves_run_has_the_cohorts_mean_at_each_point_that_has_one(tracked, means):
    runs = tracked.runs()

    def history(curve, measure):
        run = runs[f"curve {curve} · csp"].info.run_id
        points = tracked.client.get_metric_history(run, f"by_{curve}.{measure}")
        return {point.step: point.value for point in points}

    assert history("epochs", "accuracy") == pytest.approx({10: means.accuracy["epochs", 10]})
    rates = means.bits_per_minute["seconds"]
    assert history("seconds", "bits_per_minute") == pytest.approx(
        {750: rates[0.75], 2000: rates[2]}
    )
    rows = tracked.table(runs["curve epochs · csp"], "points.json")
    assert [row["epochs"] for row in rows] == [10] * 5 + [99] * 5
    assert "only 24 epochs" in rows[-1]["note"]


def test_the_report_gives_each_points_means_and_says_why_one_is_empty(store, means):
    write_derived(store)
    text = words(store)
    assert "a person whom it has not met" in text
    assert "with a pause of 3 s assumed" in text
    for curve, value in [("epochs", 10), ("seconds", 0.75), ("channels", 2)]:
        mean = means.loc[curve, value]
        accuracy = f"{100 * mean.accuracy:.1f}"
        bits = f"{mean.bits_per_decision:.2f} {mean.bits_per_minute:.2f}"
        assert f" {value} {accuracy} {accuracy} {bits}" in text
    assert "epochs=99: a fold has only 24 epochs" in text
    assert "How often each channel was kept" in text

"""Every place that shows a result shows the same one, with its own verdict."""

import sqlite3
from dataclasses import replace

import numpy as np
import pytest

import bcisearch
from bcisearch.analysis.checks import subject_checks
from bcisearch.analysis.origins import measured_origins
from bcisearch.analysis.source import source_check
from bcisearch.cli.output import print_scores
from bcisearch.report import write_derived
from bcisearch.results.summary import summarise
from bcisearch.store.reader import Store
from benchmarks import designs
from tests.report.sweeps import rows, subject, sweep, words

CSP = {"csp": {"r": 1}}
CAP = ["C3", "Cz", "C4", "CP3", "CP4", "T7", "T8", "Fp1"]
QUIET = {"quiet": True, "workers": 1, "tracking_uri": "none"}


def test_the_terminal_the_report_and_mlflow_give_one_mean(tmp_path, capsys):
    rng = np.random.default_rng(0)
    sessions = {"ana_1": 20, "ana_2": 20, "ana_3": 20, "ben_1": 20, "cam_1": 20, "cam_2": 2}
    for name, n in sessions.items():
        y, X = rng.permutation(np.arange(n) % 2), rng.standard_normal((n, 3, 128))
        X[y == 0, 0] *= 0.5 if name.startswith("ana") else 1
        np.savez(tmp_path / f"{name}.npz", X=X, y=y, sfreq=64.0, ch_names=["C3", "Cz", "C4"])
    data = {"files": "{subject}_{session}.npz", "each_session": True}
    spec = {"data": data, "cv": "1x2", "methods": CSP}
    with pytest.warns(UserWarning, match="cam_2 is skipped"):
        found = bcisearch.run(
            spec, tmp_path / "s", data=tmp_path, skip_unreadable=True, quiet=True, workers=1
        )
    best = found.summary.query("method == 'best'")
    mean = best.groupby(best.subject.str[:3]).accuracy.mean().mean()
    assert abs(mean - best.accuracy.mean()) > 0.01

    print_scores(found)
    assert f"mean {100 * mean:.1f}" in " ".join(capsys.readouterr().out.split())
    assert f"{mean:.1%} mean nested accuracy" in words(Store(found.path))
    query = "SELECT key, value FROM runs JOIN latest_metrics USING (run_uuid) WHERE name LIKE ?"
    database = sqlite3.connect(found.path / "mlflow.db")
    tracked = dict(database.execute(query, ["mean of%best"]))
    database.close()
    assert (tracked["accuracy"], tracked["n_subjects"]) == (pytest.approx(mean), 3)


@pytest.fixture(scope="module")
def tense(tmp_path_factory):
    """Imagery and muscle, and a method for each."""
    epochs = subject(channels=CAP, muscle=3)
    methods = {
        "motor": {"family": "csp", "channels": "motor", "band": [8, 14], "r": 1},
        "any": {"family": "csp", "band": [[8, 14], [14, 30], [35, 48]], "r": [1, 2]},
    }
    folder = tmp_path_factory.mktemp("tense")
    store, _ = sweep(folder, epochs, methods, draw=True, search={"ensemble": True})
    write_derived(store)
    return store, epochs


def test_the_ensembles_source_is_that_of_its_members(tense):
    store, epochs = tense
    members = store.ensemble("sim00").members
    parts = [(m.weight, measured_origins(m.model.describe(), epochs)) for m in members]
    assert len(members) > 2
    assert subject_checks(store, "sim00", "ensemble")[1] == source_check(
        parts, epochs.channels, epochs.positions
    )


def test_each_score_has_its_own_verdict(tense, capsys):
    store, _ = tense
    outcomes = summarise(store).subjects[0].outcomes
    values = {r["method"]: r["value"] for r in rows(store, "tables/verdicts.csv") if r["value"]}
    for method, outcome in outcomes.items():
        source = outcome.verdicts.checks[1]
        assert source == subject_checks(store, "sim00", method)[1]
        assert float(values[method]) == source.value
    assert values["best"] != values["ensemble"]

    table = bcisearch.load_sweep(store.path).summary.set_index("method")
    assert set(table.source) == {"pass", "warn"}
    assert dict(table.verdict) == {m: outcome.verdicts.headline for m, outcome in outcomes.items()}
    print_scores(bcisearch.load_sweep(store.path))
    shown = " ".join(capsys.readouterr().out.split())
    assert "checks of best checks of ensemble" in shown
    assert f"{table.verdict['best']} {table.verdict['ensemble']}" in shown


def test_too_few_files_get_no_p_value_and_no_shuffle_is_run(tmp_path):
    cv = {"outer": "runs", "inner": "1x2", "permutations": 19}
    store, _ = sweep(tmp_path, designs.files(0, effect=0.3, n_files=6), CSP, cv=cv)
    write_derived(store)
    best = bcisearch.load_sweep(tmp_path).summary.iloc[0]
    assert best.accuracy > 0.95 and best.p_value is None and best.chance_threshold is None
    assert best.permutation == "skipped" and "chance not ruled out" in best.verdict
    assert "only 6 files, which are too few for a p-value" in words(store)
    assert not (tmp_path / "store" / "reruns").exists()


def test_python_is_warned_of_a_check_and_of_failed_trials(tmp_path):
    methods = {
        "csp": {"r": 1},
        "mine": {
            "estimator": "sklearn.dummy:DummyClassifier",
            "params": {"strategy": ["prior", "x"]},
        },
    }
    spec = {"cv": "1x2", "methods": methods}
    with pytest.warns(UserWarning) as caught:
        bcisearch.run(spec, tmp_path, data=subject(channels=CAP, depth=0, muscle=3), **QUIET)
    messages = [str(warning.message) for warning in caught]
    assert any(message.startswith("Warning (source) for") for message in messages)
    assert any("mine: 3 trials failed" in message for message in messages)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.filterwarnings("error")
def test_python_is_not_warned_of_a_clean_sweep(tmp_path):
    found = bcisearch.run(
        {"cv": "1x2", "methods": CSP}, tmp_path, data=subject(channels=3), **QUIET
    )
    assert set(found.summary.verdict) == {"pass"}


def test_run_raises_if_nothing_was_scored(tmp_path):
    broken = {"estimator": "sklearn.dummy:DummyClassifier", "params": {"strategy": "x"}}
    epochs = replace(subject(channels=3), subject="a")
    with pytest.raises(bcisearch.SweepError, match=r"no method has a score.*strategy"):
        bcisearch.run({"cv": "1x2", "methods": {"mine": broken}}, tmp_path, data=epochs, **QUIET)
    assert bcisearch.load_sweep(tmp_path).status()["failed"] == 3

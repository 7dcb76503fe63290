"""Whole sweeps, from Python."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import bcisearch
from bcisearch import InputError
from bcisearch.search import trial_timer
from bcisearch.store.writer import Writer, locked
from tests.support import subject
from tests.sweeps.commands import recorded_trials, write_spec, write_subjects

METHODS = {
    "csp": {"band": [[8, 14], [14, 30]], "r": {"low": 1, "high": 2}},
    "lasso": {"family": "csp_tsm", "lambda": {"low": 0.01, "high": 0.5, "log": True}},
}
OPTIONS = {"workers": 2, "tracking_uri": "none", "quiet": True}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    bcisearch.run(write_spec(folder, METHODS, search={"trials": 6}), folder / "out", **OPTIONS)
    return folder


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def studies_on_disk(out):
    return {path.name: path.read_bytes() for path in (out / "store" / "studies").iterdir()}


def test_the_tables_agree_with_each_other(finished):
    scores, predictions, summary = (
        pd.read_csv(finished / "out" / f"{name}.csv")
        for name in ("scores", "predictions", "summary")
    )
    assert ",".join(scores) == "subject,method,repeat,fold,accuracy,kappa,auc,inner_score,params"
    keys = ["subject", "method", "repeat", "fold"]
    assert len(scores) == 2 * 3 * 3 and scores.equals(scores.sort_values(keys))
    right = (
        (predictions.predicted == predictions.label).groupby([predictions[k] for k in keys]).mean()
    )
    np.testing.assert_allclose(right, scores.accuracy)
    assert (predictions.groupby(keys[:2]).epoch.nunique() == 40).all()
    np.testing.assert_allclose(scores.groupby(keys[:2]).accuracy.mean(), summary.accuracy)
    for _, fold in scores.groupby(["subject", "fold"]):
        rows = fold.set_index("method")
        chosen = json.loads(rows.params["best"])["method"]
        assert rows.inner_score[chosen] == rows.inner_score.max()
        assert rows.accuracy["best"] == rows.accuracy[chosen]
    pd.testing.assert_frame_equal(bcisearch.load_sweep(finished / "out").scores, scores)


def test_the_studies_open_in_optuna(finished):
    storage = JournalStorage(JournalFileBackend(str(finished / "out" / "optuna.log")))
    assert len(optuna.get_all_study_names(storage)) == 2 * 2 * 4
    sweep = bcisearch.load_sweep(finished / "out")
    for method in METHODS:
        study = optuna.load_study(study_name=f"b/{method}/final", storage=storage)
        trials = sweep.trials("b", method).query("fold.isna()")
        assert [trial.value for trial in study.trials] == list(trials.score)
        assert study.trials[study.user_attrs["chosen_trial"]].value == study.best_value
    assert [trial.params for trial in study.trials] == list(trials.params)


def test_more_subjects_families_or_trials_compute_only_what_is_new(copied):
    out = copied / "out"
    studies, trials = studies_on_disk(out), recorded_trials(out)
    spec = write_spec(copied, METHODS | {"tsm": {}}, names="abc", search={"trials": 9})
    sweep = bcisearch.run(spec, out, **OPTIONS)
    assert studies.items() <= studies_on_disk(out).items()
    after = recorded_trials(out)
    assert all(after[log][: len(old)] == old for log, old in trials.items())
    assert sum(map(len, after.values())) == 3 * 4 * (4 + 9 + 1)
    fresh = bcisearch.run(spec, copied / "fresh", **(OPTIONS | {"workers": 1}))
    assert (out / "scores.csv").read_bytes() == (fresh.path / "scores.csv").read_bytes()
    assert sweep.status() == {"studies": 36, "finished": 36, "failed": 0}


@pytest.mark.parametrize("change", ["data", "splits", "space"])
def test_a_changed_sweep_neither_reuses_nor_destroys_the_old_results(copied, change):
    out, spec = copied / "out", copied / "spec.yaml"
    scores, studies, text = (
        (out / "scores.csv").read_bytes(),
        studies_on_disk(out),
        spec.read_text(),
    )
    if change == "data":
        write_subjects(copied / "data", "ab", draw=1)
    else:
        spec.write_text(
            text.replace("1x3", "1x2") if change == "splits" else text.replace("- 8", "- 9")
        )
    changed = bcisearch.run(spec, out, methods=["csp"], **OPTIONS)
    assert len(studies_on_disk(out)) == len(studies) + changed.status()["studies"]
    assert [path.read_bytes() for path in out.glob("earlier/*/scores.csv")] == [scores]
    write_subjects(copied / "data", "ab")
    spec.write_text(text)
    everything = studies_on_disk(out)
    bcisearch.run(spec, out, **OPTIONS)
    assert (out / "scores.csv").read_bytes() == scores and studies_on_disk(out) == everything


def test_a_second_driver_a_newer_format_and_a_foreign_folder_are_refused(copied):
    out, spec = copied / "out", copied / "spec.yaml"
    with locked(out):
        assert bcisearch.load_sweep(out).running
        with pytest.raises(InputError, match="another bcisearch is running"):
            bcisearch.run(spec, out, **OPTIONS)
    manifest = out / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    for attempt in (bcisearch.load_sweep, lambda path: bcisearch.run(spec, path, **OPTIONS)):
        with pytest.raises(InputError, match=r"format 99.*Upgrade"):
            attempt(out)
    (copied / "scores.csv").write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        bcisearch.run(spec, copied, **OPTIONS)
    assert (copied / "scores.csv").read_text() == "mine"


def test_an_unreadable_subject_is_found_before_any_work_and_can_be_skipped(copied):
    (copied / "data" / "c.npz").write_bytes(b"PK not an archive")
    with pytest.raises(InputError, match=r"(?s)c\.npz.*--skip-unreadable"):
        bcisearch.run(copied / "spec.yaml", copied / "new", **OPTIONS)
    assert not (copied / "new").exists()
    sweep = bcisearch.run(copied / "spec.yaml", copied / "out", skip_unreadable=True, **OPTIONS)
    assert sweep.subjects == ["a", "b"] and "c.npz" in (sweep.path / "report.html").read_text()


def test_a_failed_study_empties_its_mean_and_is_never_left_out(tmp_path):
    methods = {"csp": {}, "cssp": {"t1": 1.5, "delay": 1.0}}
    sweep = bcisearch.run({"cv": "1x3", "methods": methods}, tmp_path, data=subject(), **OPTIONS)
    summary = sweep.summary.set_index("method")
    assert summary.failed_folds["cssp"] == 3 and pd.isna(summary.accuracy["cssp"])
    assert summary.accuracy["best"] == summary.accuracy["csp"]
    assert sweep.scores.query("method == 'cssp'").params.str.contains("leaves nothing").all()
    assert sweep.status()["failed"] == 4


def test_epochs_in_memory_at_two_rates_with_awkward_names(tmp_path):
    import mne

    one, other = subject(), subject(sfreq=160.0)
    info = mne.create_info(list(one.channels), one.sfreq, "eeg")
    events = np.column_stack([np.arange(40) * 300, np.zeros(40, int), one.y + 1])
    data = {
        "../x": mne.EpochsArray(one.X, info, events, event_id={"<b>": 1, "=1+1": 2}, verbose=False),
        "=1+1": {"X": other.X, "y": other.y, "sfreq": 160},
        "被験者 o'k": replace(one, subject="other"),
    }
    sweep = bcisearch.run(
        {"cv": "1x3", "methods": {"csp": {}}}, tmp_path / "out", data=data, **OPTIONS
    )
    assert sweep.summary.accuracy.min() > 0.75
    written = sweep.export(tmp_path / "best")
    assert {path.parent for path in written.values()} == {tmp_path / "best"} and len(written) == 3
    assert bcisearch.load_model(written["../x"]).classes == ["<b>", "=1+1"]
    assert {path.name for path in tmp_path.iterdir()} == {"out", "best"}
    for path in tmp_path.rglob("*.csv"):
        with path.open(encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


def test_a_dry_run_counts_what_a_run_does(finished):
    estimate = bcisearch.dry_run(finished / "spec.yaml", quiet=True)
    assert estimate.epochs == {name: {"left": 20, "right": 20} for name in "ab"}
    assert sum(m["studies"] for m in estimate.methods.values()) == len(
        studies_on_disk(finished / "out")
    )
    trials = sum(map(len, recorded_trials(finished / "out").values()))
    assert sum(m["trials"] for m in estimate.methods.values()) == trials


def test_a_dry_run_counts_shuffles_ensembles_and_pruning(monkeypatch):
    """By a clock on which each fold of a trial takes a second, and nothing else any time."""

    def clocked(function, *arguments):
        search = getattr(function, "__self__", None)
        folds = 25 * search.share_of_folds if isinstance(search, trial_timer.TrialRunner) else 0.0
        return folds, function(*arguments)

    def estimate(permutations=0, **search):
        cv = {"outer": "1x4", "inner": "5x5", "permutations": permutations}
        spec = {"cv": cv, "search": search, "methods": {"csp": {"t1": [0, 0.2, 0.4, 0.6]}}}
        return bcisearch.dry_run(spec, data=subject(), workers=1, quiet=True)

    monkeypatch.setattr(trial_timer, "_clocked", clocked)
    plain, shuffled = estimate(), estimate(permutations=19)
    assert plain.methods["csp"]["seconds"] == pytest.approx(5 * (4 * 25 + 1), abs=1)
    assert (plain.reruns, shuffled.reruns) == (0, 19)
    assert shuffled.seconds - plain.seconds == pytest.approx(19 * 4 * (4 * 25 + 1), abs=1)
    assert estimate(ensemble=True).seconds - plain.seconds == pytest.approx(5 * 3)
    folds = 5 + 5 / 2 + 15 / 4
    assert plain.seconds - estimate(pruner="median").seconds == pytest.approx(5 * 4 * (25 - folds))
    folds = 5 + 5 / 4
    assert plain.seconds - estimate(pruner="auto").seconds == pytest.approx(5 * 4 * (25 - folds))


def test_row_a_of_the_reference_accuracies(physionet, tmp_path):
    spec = {
        "data": {
            "files": [f"{{subject}}/*R{run:02d}.edf" for run in (4, 8, 12)],
            "subjects": [f"S00{k}" for k in range(1, 6)],
            "classes": {"left": "T1", "right": "T2"},
            "window": [0, 4],
        },
        "cv": {"outer": "5x5", "inner": "1x2"},
        "methods": {"csp": {"t1": 0.5, "t2": 3.5, "band": [7, 30], "r": 2}},
    }
    summary = bcisearch.run(spec, tmp_path, data=physionet, **OPTIONS).summary.query(
        "method == 'csp'"
    )
    np.testing.assert_allclose(100 * summary.accuracy, [75.6, 85.3, 60.4, 53.8, 54.2], atol=0.5)


def test_a_table_that_is_open_in_excel_stops_no_other(copied, monkeypatch, caplog):
    out, move = copied / "out", Path.replace
    scores = (out / "scores.csv").read_bytes()
    (out / "scores.csv").write_text("as Excel has it")
    (out / "report.html").unlink()

    def as_on_windows(path, target):
        if target == out / "scores.csv":
            raise PermissionError(13, "Access is denied")
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        bcisearch.run(copied / "spec.yaml", out, **OPTIONS)
    assert "scores.csv is open in another program" in caplog.text
    assert (out / "scores.new.csv").read_bytes() == scores and (out / "report.html").exists()
    bcisearch.run(copied / "spec.yaml", out, **OPTIONS)
    assert (out / "scores.csv").read_bytes() == scores and not list(out.rglob("*.new.csv"))


def test_the_report_names_the_versions_that_computed_and_not_the_drivers(copied):
    out = copied / "out"
    (out / "store" / "software.json").write_text(json.dumps({"numpy": ["2.0.1"]}))
    Writer(out).note_software({"numpy": "2.0.2"})
    bcisearch.run(copied / "spec.yaml", out, **OPTIONS)  # which has nothing left to compute
    assert "NumPy 2.0.1/2.0.2" in (out / "report.html").read_text(encoding="utf-8")

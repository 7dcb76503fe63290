"""The permutation test and the check before the cue."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bcisearch
from bcisearch.analysis.permutation import count_shuffles
from bcisearch.search.procedure import run_shuffle, shuffled
from benchmarks import designs
from benchmarks.nested import nested, plan_of
from tests.support import subject

SPEC = {"methods": {"csp": {"r": [1, 2]}, "other": {"family": "csp", "band": [14, 30]}}}


def sweep(folder, data, permutations=0, **spec):
    cv = {"outer": "1x3", "inner": "1x2", "permutations": permutations}
    return bcisearch.run(
        SPEC | {"cv": cv} | spec, folder, data=data, tracking_uri="none", quiet=True
    )


def verdicts(sweep, check):
    return sweep.checks.query("check == @check").set_index("subject")


def noise(epochs):
    return replace(epochs, X=1e-5 * np.random.default_rng(0).standard_normal(epochs.X.shape))


def test_labels_are_shuffled_within_sessions():
    epochs = subject(sessions=2, n_epochs=20)
    epochs = replace(epochs, y=np.r_[np.arange(20) < 5, np.arange(20) < 15].astype(int))
    draws = [shuffled(epochs, 0, number).y for number in range(5)]
    assert all((y[:20].sum(), y[20:].sum()) == (5, 15) for y in draws)
    assert len({y.tobytes() for y in draws}) == 5


def test_a_shuffle_is_the_whole_search_on_those_labels():
    plan = plan_of(subject(), spec := SPEC | {"cv": "1x3", "search": {"ensemble": True}})
    epochs = plan.epochs("a")
    (record,) = run_shuffle(epochs, plan.procedure("a"), plan.subjects["a"].fingerprint, 3)
    found = nested(shuffled(epochs, 0, 3), spec)
    for method in ("best", "ensemble"):
        folds = found[method]
        assert record.scores[method] == pytest.approx(
            np.mean([f.metrics["accuracy"] for f in folds])
        )


def test_shuffles_count_in_order_and_ties_and_failures_count_against():
    def counted(scores, most):
        lines = {k: {"best": score} for k, score in scores.items()}
        found = count_shuffles({"best": 0.7}, lines, most)
        return found.count, found.p("best"), found.finished

    assert counted(dict(enumerate([0.5, 0.7, None, 0.6])), 4) == (4, 3 / 5, True)
    assert counted({0: 0.5, 2: 0.9}, 3) == (1, 1 / 2, False)
    assert counted(dict(enumerate([0.9, 0.1] * 50)), 999) == (19, 11 / 20, True)
    assert counted(dict(enumerate(([0.1] * 9 + [0.9]) * 20)), 200) == (200, 21 / 201, True)


def test_it_passes_imagery_stops_early_on_noise_resumes_and_changes_no_score(tmp_path):
    data = {"imagery": subject(), "noise": noise(subject())}
    plain = sweep(tmp_path, data)
    scores, stored = plain.scores, set((tmp_path / "store" / "studies").iterdir())
    assert set(verdicts(plain, "permutation").verdict) == {"skipped"}
    assert verdicts(sweep(tmp_path, data, 19), "permutation").value["imagery"] == 1 / 20
    before = {path: path.read_bytes() for path in (tmp_path / "store" / "reruns").iterdir()}
    for path, content in before.items():
        path.write_bytes(content + b'{"rerun": 1')
    longer = sweep(tmp_path, data, 59)
    found = verdicts(longer, "permutation")
    assert dict(found.verdict) == {"imagery": "pass", "noise": "warn"}
    assert found.value["imagery"] == 1 / 60 and "stopped early" in found.detail["noise"]
    assert all(path.read_bytes().startswith(content) for path, content in before.items())
    assert max(len(path.read_text().splitlines()) for path in before) == 59
    assert (
        longer.scores.equals(scores) and set((tmp_path / "store" / "studies").iterdir()) == stored
    )
    config = bcisearch.load_model(longer.export(tmp_path / "best")["noise"]).config
    assert config["checks"]["permutation"]["verdict"] == "warn"


def test_stored_shuffles_of_single_epochs_do_not_count_for_blocks(tmp_path):
    data = {"a": designs.blocks(0, effect=0.4)}
    spec = {
        "cv": {"outer": "runs", "inner": "1x2", "permutations": 19},
        "methods": {"csp": {"r": 1}},
    }
    first = verdicts(sweep(tmp_path, data, **spec), "permutation")
    assert "Each of the 12 blocks was kept whole" in first.detail["a"]
    (path,) = (tmp_path / "store" / "reruns").iterdir()
    old_lines = (json.dumps({"rerun": k, "scores": {"best": 0.5}}) + "\n" for k in range(19))
    path.write_text("".join(old_lines))
    opened = verdicts(bcisearch.load_sweep(tmp_path), "permutation")
    assert opened.verdict["a"] == "skipped" and "give no p-value" in opened.detail["a"]
    assert verdicts(sweep(tmp_path, data, **spec), "permutation").equals(first)


def test_a_class_that_shows_before_the_cue_is_flagged(tmp_path):
    epochs = subject()
    padded = np.concatenate([noise(epochs).X[..., :100], epochs.X], axis=2)
    data = {
        "early": replace(epochs, tmin=-1.0),
        "clean": replace(epochs, X=padded, tmin=-1.0),
        "none": epochs,
    }
    methods = {"csp": {"t1": [0, 0.5]}}
    found = verdicts(
        sweep(tmp_path, data, methods=methods, checks={"before_cue": True}), "before_cue"
    )
    assert dict(found.verdict) == {"clean": "pass", "early": "warn", "none": "skipped"}


def test_a_continuous_recording_is_cut_again_before_the_cue(physionet, tmp_path):
    data = {
        "files": ["S002/*R04.edf", "S002/*R08.edf"],
        "classes": {"left": "T1", "right": "T2"},
        "window": [0, 4],
    }
    spec = {
        "data": data,
        "cv": "1x2",
        "methods": {"csp": {"t1": 0.5}},
        "checks": {"before_cue": True},
    }
    found = bcisearch.run(spec, tmp_path, data=physionet, tracking_uri="none", quiet=True)
    assert "the 2 s before the cue" in verdicts(found, "before_cue").detail.item()

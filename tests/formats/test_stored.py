"""What users stored with a release must open in every later one.

The archives here were written by the release that introduced their format, and are never
rewritten. A new format adds an archive, and a migration for the old ones.
"""

import json
import shutil

import numpy as np
import pytest

import bcisearch
from bcisearch.methods.registry import BUILT_IN


@pytest.fixture(scope="module")
def exports(unpacked):
    return unpacked("exports-1.zip")


@pytest.mark.parametrize("family", BUILT_IN)
def test_an_export_of_format_1_predicts_as_it_did(exports, family):
    model = bcisearch.load_model(exports / family)
    expected = json.loads((exports / "decisions.json").read_text())[family]
    np.testing.assert_allclose(
        model.decision_function(np.load(exports / "X.npy")), expected, rtol=1e-6, atol=1e-8
    )
    assert model.estimator.describe().maps


def test_a_sweep_of_format_1_opens_whole(unpacked, tmp_path):
    folder = unpacked("sweep-1.zip") / "sweep"
    tables = {name: (folder / f"{name}.csv").read_bytes() for name in ("scores", "predictions")}
    summary = (folder / "summary.csv").read_bytes().splitlines()
    sweep = bcisearch.load_sweep(folder)
    assert sweep.status() == {"studies": 6, "finished": 6, "failed": 0}
    assert len(sweep.trials("a", "tscsp")) == 3 * 3
    assert "data:image/png" in sweep.report().read_text(encoding="utf-8")
    assert {name: (folder / f"{name}.csv").read_bytes() for name in tables} == tables
    # The summary has since gained columns, at its end.
    for old, new in zip(summary, (folder / "summary.csv").read_bytes().splitlines(), strict=True):
        assert new.startswith(old + b",")
    model = bcisearch.load_model(sweep.export(tmp_path / "best")["a"])
    found = model.predict_file(folder.parent / "data" / "a.npz")
    assert np.equal(found.predicted, found.labels).mean() > 0.8


def test_a_sweep_of_format_1_resumes_without_computing(unpacked, tmp_path):
    stored = unpacked("sweep-1.zip")
    copy = shutil.copytree(stored / "sweep", tmp_path / "copy")
    bcisearch.run(stored / "spec.yaml", copy, tracking_uri="none", quiet=True)
    for kind in ("studies", "trials"):
        before, after = (
            {p.name: p.read_bytes() for p in (f / "store" / kind).iterdir()}
            for f in (stored / "sweep", copy)
        )
        assert before == after

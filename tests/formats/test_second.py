"""Format 2, as version 0.2.0 wrote it: more classes, sessions, alignment, ensembles and reruns."""

import json

import numpy as np
import pandas as pd
import pytest

import bcisearch
from bcisearch.methods.registry import BUILT_IN


@pytest.fixture(scope="module")
def exports(unpacked):
    return unpacked("exports-2.zip")


@pytest.mark.parametrize("name", [*BUILT_IN, "ensemble"])
def test_an_export_predicts_as_it_did(exports, name):
    expected = json.loads((exports / "decisions.json").read_text())[name]
    found = bcisearch.load_model(exports / name).decision_function(np.load(exports / "X.npy"))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


def test_a_sweep_opens_whole_and_resumes_without_computing(unpacked, tmp_path):
    stored = unpacked("sweep-2.zip")
    folder = stored / "sweep"

    def contents():
        records = (folder.glob(f"store/{kind}/*") for kind in ("studies", "trials", "reruns"))
        paths = [*folder.glob("*.csv"), *(path for some in records for path in some)]
        return {
            path: path.read_bytes()
            for path in paths
            if path.name not in ("checks.csv", "summary.csv")
        }

    summary = pd.read_csv(folder / "summary.csv")
    before, sweep = contents(), bcisearch.load_sweep(folder)
    assert sweep.trials("a", "csp").pruned.any()
    assert "skipped" not in set(sweep.checks.query("check == 'permutation'").verdict)
    assert "data:image/png" in sweep.report().read_text(encoding="utf-8")
    model = bcisearch.load_model(sweep.export(tmp_path, method="ensemble")["a"])
    found = model.predict_file(stored / "data" / "a_day2.npz")
    assert np.equal(found.predicted, found.labels).mean() > 0.7
    bcisearch.run(stored / "spec.yaml", folder, tracking_uri="none", quiet=True)
    assert contents() == before
    assert pd.read_csv(folder / "summary.csv").iloc[:, : summary.shape[1]].equals(summary)

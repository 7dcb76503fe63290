"""Format 3, as version 0.3.0 wrote it: cohorts, lenders, curves, conditions and calibration."""

import json

import numpy as np
import pandas as pd
import pytest

import bcisearch


@pytest.fixture(scope="module")
def exports(unpacked):
    return unpacked("exports-3.zip")


@pytest.fixture(scope="module")
def stored(unpacked):
    return unpacked("sweep-3.zip")


@pytest.mark.parametrize("name", ["cohort", "point", "borrower", "dfbcsp"])
def test_an_export_predicts_as_it_did(exports, name):
    expected = json.loads((exports / "decisions.json").read_text())[name]
    model, X = bcisearch.load_model(exports / name), np.load(exports / "X.npy")
    np.testing.assert_allclose(model.decision_function(X), expected["scores"], 1e-6, 1e-8)
    np.testing.assert_allclose(model.predict_proba(X), expected["probabilities"], 1e-6, 1e-8)


@pytest.mark.parametrize("name", ["cohort", "borrower"])
def test_an_export_of_several_people_can_be_refitted(exports, stored, name):
    expected = json.loads((exports / "decisions.json").read_text())[name]["scores"]
    model = bcisearch.refit(exports / name, stored)
    np.testing.assert_allclose(model.decision_function(np.load(exports / "X.npy")), expected, 1e-3)


@pytest.mark.parametrize("name", ["cohort", "borrowing"])
def test_a_sweep_opens_whole_and_resumes_without_computing(stored, name):
    folder = stored / name

    def records():
        paths = []
        for kind in ("studies", "trials", "reruns"):
            paths += folder.glob(f"store/{kind}/*")
        return {path: path.read_bytes() for path in paths}

    before = records()
    tables = {path: pd.read_csv(path) for path in folder.glob("*.csv")}
    status = bcisearch.load_sweep(folder).status()
    assert status["finished"] == status["studies"] > 0
    bcisearch.run(stored / f"{name}.yaml", folder, tracking_uri="none", quiet=True)
    assert records() == before
    for path, table in tables.items():
        numbers = table.select_dtypes("number").columns
        pd.testing.assert_frame_equal(pd.read_csv(path)[numbers], table[numbers])

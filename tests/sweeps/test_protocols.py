"""Each paper's shipped spec, on files in the layout of the competition data that it used."""

import math

import pytest
import yaml

import bcisearch
from bcisearch.maths.windows import window_edges
from bcisearch.methods import TSCSP
from bcisearch.spec.space import read_space, shipped_spaces, shipped_specs
from tests.data.competition import PROTOCOLS, protocol, write_protocol_folder
from tests.support import finish, studies, subject

ONE_A_PAPER = (
    "higashi2013-iv1",
    "higashi2012-iva",
    "koldovsky2012-iva",
    "bhalla2014-iva",
    "kumar2017-iv2b",
)


@pytest.mark.parametrize(
    "name",
    [
        name if name in ONE_A_PAPER else pytest.param(name, marks=pytest.mark.slow)
        for name in PROTOCOLS
    ],
)
def test_every_method_of_a_protocol_runs_given_only_the_folder(name, tmp_path):
    first, *_ = write_protocol_folder(name, tmp_path)
    # The papers' own folds and grids take hours, so only those are cut down.
    spec = yaml.safe_load(shipped_specs()[name].read_bytes())
    trials = 6 if name.startswith("higashi2013") else 2  # most bands of csp_exh miss the rhythm
    spec |= {"cv": "1x2", "search": {"sampler": "random", "trials": trials}}
    sweep = bcisearch.run(
        spec, tmp_path / "out", data=tmp_path, subjects=[first], tracking_uri="none", quiet=True
    )
    assert sweep.status()["failed"] == 0
    assert not any(sweep.trials(first, method).error.any() for method in sweep.methods)
    accuracy = sweep.summary.set_index("method").accuracy
    assert [method for method in sweep.methods if not accuracy[method] > 0.75] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["higashi2013_epsilon", "kumar2017_features", "kumar2017_channels"]
)
def test_every_method_of_a_papers_sweep_decodes(name):
    epochs = subject(channels=64 if name.endswith("channels") else 8, n_epochs=100, artifacts=0)
    for method in read_space(shipped_spaces()[name]).methods.values():
        study = studies(epochs, {method.name: method.to_spec()}, "1x2", sampler="grid")[0]
        assert finish(epochs, study)[0].metrics["accuracy"] > 0.75, method.name


def test_tscsps_protocol_has_the_630_windows_of_eq_16():
    data = protocol("higashi2012-iva").data
    n_times = round((data.window[1] - data.window[0]) * data.resample)
    assert math.comb(len(window_edges(n_times, TSCSP.window_step * data.resample)), 2) == 630


def test_a_shipped_spec_goes_by_its_name_and_asks_for_its_folder(tmp_path):
    write_protocol_folder("higashi2012-iva", tmp_path)
    estimate = bcisearch.dry_run("higashi2012-iva", data=tmp_path, quiet=True)
    assert estimate.epochs["aa"] == {"right": 20, "foot": 20}
    assert estimate.methods["tscsp2"]["studies"] == 2 * 26
    with pytest.raises(bcisearch.InputError, match="--data FOLDER"):
        bcisearch.dry_run("higashi2012-iva")

"""Sweeps and families inside the tools that users already have."""

import json
import re
import shlex
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest
from sklearn.pipeline import make_pipeline

import bcisearch
from bcisearch.methods import CSP, CSPTSM
from tests.support import subject


def test_the_documented_command_opens_the_studies_in_optuna_dashboard(tmp_path):
    spec = {
        "cv": "1x2",
        "methods": {"csp": {"band": [[8, 14], [14, 30]], "r": {"low": 1, "high": 3}}},
    }
    bcisearch.run(spec, tmp_path / "sweep", data=subject(), tracking_uri="none", quiet=True)
    manual = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text()
    program, *arguments = shlex.split(re.search(r"^optuna-dashboard .*", manual, re.MULTILINE)[0])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [Path(sys.executable).with_name(program), *arguments, "--port", str(port)]

    def get(path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/api/{path}", timeout=30) as response:
            return json.load(response)

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(300):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            listed = get("studies")["study_summaries"]
            assert [study["study_name"] for study in listed][-1] == "sim00/csp/final"
            assert len(get(f"studies/{listed[-1]['study_id']}")["trials"]) == 6
        finally:
            server.terminate()


@pytest.mark.filterwarnings("ignore")
def test_families_and_the_search_run_as_pipelines_in_a_moabb_evaluation(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(
        ["left_hand", "right_hand"], n_subjects=1, n_sessions=1, paradigm="imagery"
    )
    evaluation = WithinSessionEvaluation(
        LeftRightImagery(), [dataset], overwrite=True, hdf5_path=str(tmp_path)
    )
    pipelines = {"csp": make_pipeline(CSP(sfreq=128)), "csp_tsm": make_pipeline(CSPTSM(sfreq=128))}
    pipelines["search"] = bcisearch.Search({"csp": {"r": [1, 2]}}, sfreq=128, cv="1x2")
    results = evaluation.process(pipelines)
    assert sorted(results.pipeline) == ["csp", "csp_tsm", "search"]
    assert results.score.between(0.2, 0.8).all()  # the fake data is noise

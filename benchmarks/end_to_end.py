"""Two real jobs, from EDF files to scores, against MOABB's own nested grid search."""

import os
import subprocess
import sys
import time
from pathlib import Path

from bcisearch import load_sweep
from benchmarks.common import describe, measure, physionet, show
from benchmarks.recordings import LEFT_RIGHT

GRID = {"band": [8, 32], "r": [1, 2, 3, 4], "C": [0.5, 1, 1.5], "classifier": ["rbf_svm", "svm"]}


JOBS = {
    "WithinSessionEvaluation": {"outer": "1x5", "inner": "1x3"},
    "CrossSubjectEvaluation": {"outer": "subjects", "inner": "3 subject folds"},
}
"""By MOABB's evaluation, the splits that give us as many fits."""


def _compare(folder: Path, recordings: Path, evaluation: str) -> None:
    spec = {"data": LEFT_RIGHT, "cv": JOBS[evaluation], "methods": {"csp": GRID}}
    ours = measure(folder, spec, "sweep", "--data", str(recordings.parent))
    accuracy = load_sweep(ours.out).summary.query("method == 'best'").accuracy.mean()
    show("bcisearch run, with MLflow and the report", f"{describe(ours)}; {accuracy:.1%}")
    command = [sys.executable, "-m", "benchmarks.moabb_job", str(recordings), str(folder)]
    private = {"MNE_DATA": str(folder), "MOABB_RESULTS": str(folder), "HOME": str(folder)}
    start = time.perf_counter()
    said = subprocess.run(
        [*command, evaluation], env=os.environ | private, capture_output=True, text=True
    )
    seconds = time.perf_counter() - start
    if said.returncode:
        raise RuntimeError(said.stderr)
    show(f"MOABB's {evaluation}", f"{seconds:.1f} s; {float(said.stdout.split()[-1]):.1%}")
    show("  bcisearch is faster by", f"{seconds / ours.seconds:.1f}x")


def main(folder: Path) -> None:
    recordings = physionet()
    if recordings is None:
        return
    for evaluation in JOBS:
        (folder / evaluation).mkdir()
        _compare(folder / evaluation, recordings, evaluation)

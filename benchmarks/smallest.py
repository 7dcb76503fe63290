"""The smallest sweep, whole process, against a plain MNE and scikit-learn script."""

import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import yaml

from bcisearch import load_sweep
from benchmarks.common import physionet, show
from benchmarks.recordings import LEFT_RIGHT

RUNS = 5
SPEC = {
    "data": LEFT_RIGHT | {"subjects": ["S001"]},
    "cv": "1x5",
    "methods": {"csp": {"t1": 0.5, "t2": 3.5, "band": [7, 30], "r": 2}},
}
SCRIPT = """
import sys
from pathlib import Path

import mne
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

mne.set_log_level("error")
files = [next(Path(sys.argv[1]).glob(f"S001/*R{run:02d}.edf")) for run in (4, 8, 12)]
raw = mne.concatenate_raws([mne.io.read_raw_edf(file, preload=True) for file in files])
raw.filter(7, 30, method="iir")
events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
epochs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None, preload=True)
pipeline = make_pipeline(CSP(4, component_order="alternate"), LinearDiscriminantAnalysis())
folds = StratifiedKFold(5, shuffle=True, random_state=0)
print(cross_val_score(pipeline, epochs.get_data(), epochs.events[:, 2], cv=folds).mean())
"""


def _run(*arguments: object) -> tuple[float, float, str]:
    """Seconds on the clock, seconds of the processor in all its processes, and the output."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    output = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True
    ).stdout
    seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, sum(after[:2]) - sum(before[:2]), output


def main(folder: Path) -> None:
    if (data := physionet()) is None:
        return
    spec = folder / "spec.yaml"
    spec.write_text(yaml.safe_dump(SPEC))
    plain, ours = [], []
    for run in range(RUNS):  # in turns, so that a busy moment slows both
        plain.append(_run("-c", SCRIPT, data))
        out = folder / f"sweep{run}"
        ours.append(_run("-m", "bcisearch", "run", spec, "--data", data.parent, "--out", out))
    medians = [
        [statistics.median(run[i] for run in runs) for i in (0, 1)] for runs in (plain, ours)
    ]
    for name, (clock, cpu) in zip(("the plain script", "bcisearch run"), medians, strict=True):
        show(f"{name}, median of {RUNS}", f"{clock:.2f} s ({cpu:.2f} CPU s)")
    clock, cpu = (b / a for a, b in zip(*medians, strict=True))
    show("bcisearch, with MLflow and the report, takes", f"{clock:.2f}x ({cpu:.2f}x the CPU)")
    accuracy = load_sweep(out).summary.accuracy.iloc[0]
    show("accuracy: the script; bcisearch", f"{float(plain[0][2]):.3f}; {accuracy:.3f}")

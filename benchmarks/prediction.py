"""The time that an export takes to classify one epoch of 64 channels, 4 s at 160 Hz."""

import statistics
from functools import partial
from pathlib import Path

from bcisearch import load_model, load_sweep, simulate
from benchmarks.common import measure, show, timed, write_subjects

FAMILIES = (
    "csp",
    "cssp",
    "spec_csp",
    "csssp",
    "dfbcsp",
    "cstfp",
    "fcsp",
    "csp_tsm",
    "tsm",
    "sfbcsp",
)


def main(folder: Path) -> None:
    # With no response to the cue all trials are about equal, and the ensemble is at its largest.
    data = write_subjects(folder, 1, n_epochs=40, channels=64, sfreq=160.0, depth=0.0)
    spec = {"data": data, "cv": "1x2", "methods": {name: {} for name in FAMILIES}}
    sweep = load_sweep(measure(folder, spec, "sweep", "--tracking-uri", "none").out)
    fresh = simulate(0, n_epochs=100, channels=64, sfreq=160.0, draw=1)[0].X
    default = measure(folder, {"data": data, "cv": "1x3"}, "default", "--tracking-uri", "none")
    for name in (*FAMILIES, "ensemble"):
        source = load_sweep(default.out) if name == "ensemble" else sweep
        model = load_model(source.export(folder / name, method=name)["s000"])
        seconds = statistics.median(timed(partial(model.predict, epoch)) for epoch in fresh)
        if members := model.config.get("members"):
            name += f" of {len(members)} members, under the default space"
        show(f"{name}, median of 100", f"{1e3 * seconds:.1f} ms")

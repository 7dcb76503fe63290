"""The default space on the twelve sets, against the space `classic`, over three seeds."""

from pathlib import Path

import pandas as pd

from benchmarks.common import show
from benchmarks.nested import on_all_cores, real_sets, scores


def main(folder: Path) -> None:
    if not (sets := real_sets()):
        return
    keys = [
        (space, seed, name)
        for seed in range(3)
        for name in sets
        for space in ("default", "classic")
    ]
    jobs = [
        (sets[name], {"cv": {"outer": "2x5", "inner": "2x5", "seed": seed}, "space": space})
        for space, seed, name in keys
    ]
    index = pd.MultiIndex.from_tuples(keys, names=["space", "seed", "set"])
    found = pd.DataFrame(on_all_cores(scores, jobs), index)
    table = found.loc["default"].drop(columns="seconds").assign(classic=found.best["classic"])
    by_set = table.groupby("set", sort=False).mean()
    print(by_set.round(1).to_string(), table.groupby("seed").mean().round(1).to_string(), sep="\n")
    for method in ("ensemble", "best"):
        gain = by_set[method] - by_set.classic
        show(
            f"{method}; its gain over classic ± standard error over sets",
            f"{by_set[method].mean():.2f}%; {gain.mean():+.2f} ± {gain.sem():.2f}",
        )
    seconds = found.seconds.groupby("space").sum()
    show("processor time, default over classic", f"{seconds['default'] / seconds['classic']:.2f}x")

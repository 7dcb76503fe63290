"""The space `all` on the twelve sets with 5x5 inner folds, with and without the pruner."""

from pathlib import Path

import pandas as pd

from benchmarks.common import show
from benchmarks.nested import on_all_cores, real_sets, scores

SEEDS = (0, 1, 2)


def main(folder: Path) -> None:
    if not (sets := real_sets()):
        return
    cv, pruners = {"outer": "1x5", "inner": "5x5"}, ("none", "auto")
    index = pd.MultiIndex.from_product([pruners, sets, SEEDS], names=["pruner", "set", "seed"])
    index = index.sortlevel(["set", "seed"])[0]  # each pair runs side by side
    jobs = [
        (sets[name], {"space": "all", "cv": cv | {"seed": seed}, "search": {"pruner": pruner}})
        for pruner, name, seed in index
    ]
    found = pd.DataFrame(on_all_cores(scores, jobs), index)
    found["mean family"] = found.drop(columns=["best", "ensemble", "seconds"]).mean(axis=1)
    whole, pruned = (found.loc[pruner] for pruner in pruners)
    change = pruned - whole
    table = pd.DataFrame({"none": whole.mean(), "auto": pruned.mean(), "change": change.mean()})
    table["± over sets"] = change.groupby("set").mean().sem()
    print(table.join(change.groupby("seed").mean().T.add_prefix("seed ")).round(2).to_string())
    saved = 1 - pruned.seconds.sum() / whole.seconds.sum()
    show("pruning saves", f"{saved:.0%} of the processor time")

"""The space `all` on the twelve sets with 5x5 inner folds, with and without the pruner."""

from pathlib import Path

import pandas as pd

from benchmarks.common import show
from benchmarks.nested import on_all_cores, real_sets, scores


def main(folder: Path) -> None:
    if not (sets := real_sets()):
        return
    spec = {"cv": {"outer": "1x5", "inner": "5x5"}, "space": "all"}
    jobs = [(e, spec | {"search": {"pruner": p}}) for e in sets.values() for p in ("none", "auto")]
    found = pd.DataFrame(on_all_cores(scores, jobs))
    whole, pruned = (found[k::2].reset_index(drop=True) for k in (0, 1))
    table = {"none": whole.mean(), "auto": pruned.mean(), "± of the change": (pruned - whole).sem()}
    print(pd.DataFrame(table).round(2).to_string())
    change = (pruned - whole).drop(columns=["best", "ensemble", "seconds"]).mean(axis=1)
    show("the families' mean changes by", f"{change.mean():+.2f} ± {change.sem():.2f} points")
    show(
        "pruning saves",
        f"{1 - pruned.seconds.sum() / whole.seconds.sum():.0%} of the processor time",
    )

"""All 17 families on the eight PhysioNet sets, with 1x5 folds in and out, over three seeds."""

from pathlib import Path

import pandas as pd

from benchmarks.nested import on_all_cores, real_sets, scores


def main(folder: Path) -> None:
    sets = {name: epochs for name, epochs in real_sets().items() if "graz" not in name}
    keys = [(name, seed) for name in sets for seed in range(3)]
    if not keys:
        return
    jobs = [
        (sets[name], {"cv": {"outer": "1x5", "inner": "1x5", "seed": seed}, "space": "all"})
        for name, seed in keys
    ]
    found = pd.DataFrame(on_all_cores(scores, jobs), [name.split()[1] for name, _ in keys])
    table = found.groupby(level=0, sort=False).mean().T.assign(both=found.mean())
    print(table.round(1).to_string())

"""Race EEGNet against `default` within subjects, and against `transfer` across them.

python examples/eegnet/race.py DATA OUT [within] [across]
"""

import sys
from pathlib import Path

import pandas as pd
import yaml

import bcisearch

RIVALS = {"within": "default", "across": "transfer"}


def race(name, data, out):
    """Each subject's nested accuracy in percent, by the net and by its rival, on the same folds."""
    spec_file = Path(__file__).with_name(f"{name}.yaml")
    net = bcisearch.run(spec_file, out / f"{name}-eegnet", data=data)

    # The rival gets a sweep of its own, or the net would become a member of its ensemble.
    spec = yaml.safe_load(spec_file.read_text())
    rival_spec = {"data": spec["data"], "cv": {"outer": spec["cv"]["outer"]}, "space": RIVALS[name]}
    rival = bcisearch.run(rival_spec, out / f"{name}-{RIVALS[name]}", data=data)

    table = pd.DataFrame(
        {"eegnet": accuracy(net, "eegnet"), RIVALS[name]: accuracy(rival, "ensemble")}
    )
    table.loc["mean"] = table.mean()
    return table


def accuracy(sweep, method):
    summary = sweep.summary
    return 100 * summary[summary.method == method].set_index("subject").accuracy


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    data, out, *names = sys.argv[1:]
    for name in names or RIVALS:
        print(f"{name} subjects\n{race(name, data, Path(out)).round(1)}")

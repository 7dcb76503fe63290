"""The permutation test's false positives, on subjects with no class information, and its cost."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from bcisearch import run, simulate
from bcisearch.analysis.chance import chance_threshold
from bcisearch.analysis.checks import subject_checks
from bcisearch.search.procedure import run_shuffle
from bcisearch.store.reader import Store
from benchmarks.common import show
from benchmarks.nested import plan_of, real_sets

SUBJECTS, EPOCHS, SHUFFLES = 300, 45, 39
SPEC = {
    "cv": {"outer": "1x5", "inner": "1x3", "permutations": SHUFFLES},
    "methods": {"csp": {"band": [[8, 14], [14, 30]], "r": 1}},
    "search": {"ensemble": True},
    "checks": {"source": False},
}


def _false_positives(folder: Path) -> None:
    data = {}
    for seed in range(SUBJECTS):
        epochs = simulate(seed, n_epochs=EPOCHS, channels=8, sfreq=100.0, duration=2.0)[0]
        data[f"s{seed:03d}"] = replace(epochs, y=np.random.default_rng(seed).permutation(epochs.y))
    sweep = run(SPEC, folder / "null", data=data, tracking_uri="none", quiet=True)
    store, summary = Store(sweep.path), sweep.summary
    low, high = stats.binom.interval(0.95, SUBJECTS, 0.05)
    show(f"of {SUBJECTS} subjects, a test at 5% should pass", f"{low:.0f} to {high:.0f}")
    for method in store.pooled:
        passed = sum(subject_checks(store, name, method)[3].verdict == "pass" for name in data)
        above = summary.accuracy[summary.method == method] >= chance_threshold(EPOCHS, 23)
        show(f"  {method}: with {SHUFFLES} shuffles; by the binomial", f"{passed}; {above.sum()}")


def main(folder: Path) -> None:
    _false_positives(folder)
    for name, epochs in list(real_sets().items())[:1]:
        plan, seconds = plan_of(epochs, {"cv": "2x5"}), []
        for number in range(3):
            start = time.process_time()
            next(run_shuffle(epochs, plan.procedure("a"), "the same signals", number))
            seconds.append(time.process_time() - start)
        show(
            f"{name}, default, 2x5 in 2x5: the first shuffle; later ones",
            f"{seconds[0]:.1f}; {np.mean(seconds[1:]):.1f} CPU s",
        )

"""The cost of higashi2013 and kumar2017 at the size of IVa, against the first release."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.common import IVA, WORKERS, show
from benchmarks.studies import CHECKOUT, RELEASE, seconds, space, unpack_release

# Each protocol's epochs, its folds, and the studies of a method: the outer folds' and a final one.
PROTOCOLS: dict[str, tuple[float, dict[str, str], int]] = {
    "higashi2013": (3.5, {"outer": "5x5", "inner": "5x5"}, 26),
    "kumar2017": (2.0, {"outer": "10x10", "inner": "1x10"}, 101),
}
# These share no more than a band-pass between studies, so one study stands for all.
ONE_STUDY = ("csssp", "dfbcsp", "cstfp", "tsm")


def hours(tree: Path, name: str, parts: dict[str, Any]) -> dict[str, float]:
    """Each method's core-hours a subject."""
    duration, cv, n_studies = PROTOCOLS[name]
    methods = {method: grid for method, grid in parts["methods"].items() if method != "csp_exh"}
    runs = [
        {"spec": parts | {"methods": {m: grid}, "cv": cv}, "count": 1 if m in ONE_STUDY else 2}
        for m, grid in methods.items()
    ]
    taken = seconds(tree, IVA | {"duration": duration}, runs)
    return {m: (s[0] + (n_studies - 1) * s[-1]) / 3600 for m, s in zip(methods, taken, strict=True)}


def main(folder: Path) -> None:
    release = unpack_release(folder)
    for name in PROTOCOLS:
        spaces = [space(tree, name) for tree in (release, release, CHECKOUT)]
        with ThreadPoolExecutor(WORKERS) as pool:  # today's two runs go beside the release's
            before, same, now = pool.map(hours, (release, CHECKOUT, CHECKOUT), [name] * 3, spaces)
        show(f"{name}, core-hours a subject", f"{RELEASE}; its space on today's code; today")
        for method in before:
            show(f"  {method}", "; ".join(f"{run[method]:.3f}" for run in (before, same, now)))
        total = [sum(run.values()) for run in (before, same, now)]
        show("  together", "; ".join(f"{value:.3f}" for value in total))
        show(
            "  faster by code alone; in all",
            f"{total[0] / total[1]:.1f}x; {total[0] / total[2]:.1f}x",
        )

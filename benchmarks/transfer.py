"""The space `transfer` on real people: with no calibration, and with a short one."""

from pathlib import Path

from bcisearch import run
from benchmarks.common import physionet, show
from benchmarks.recordings import FISTS_FEET, GRAZ_SESSIONS, LEFT_RIGHT, locate

GRAZ_LATER = GRAZ_SESSIONS | {"sessions": ["03T", "04E", "05E"]}
TASKS = {"the Graz copy": GRAZ_LATER, "left and right": LEFT_RIGHT, "fists and feet": FISTS_FEET}
CALIBRATION = {
    "data": GRAZ_LATER,
    "cv": {"outer": {"train": ["03T"], "test": ["04E", "05E"]}, "inner": "1x5"},
    "curves": {"epochs": [10, 20, 40, 120]},
}
METHODS = ("ensemble", "best")


def main(folder: Path) -> None:
    if not physionet():
        return
    options = {"data": locate("data"), "tracking_uri": "none", "quiet": True}
    for task, data in TASKS.items():
        summary = run({"data": data, "cv": "subjects"}, folder / task, **options).summary
        for method in METHODS:
            scores = summary.query("method == @method").accuracy
            each = " ".join(f"{100 * score:.1f}" for score in scores)
            show(f"a new person, {task}: {method}", f"{scores.mean():.1%} ({each})")
    for space in ("transfer", "default"):
        curves = run(CALIBRATION | {"space": space}, folder / space, **options).curves
        for method in METHODS:
            by_point = curves.query("method == @method").groupby("value").accuracy
            points = [f"{value:g}: {scores.mean(skipna=False):.1%}" for value, scores in by_point]
            show(f"the first epochs of 03T under {space}: {method}", ", ".join(points))

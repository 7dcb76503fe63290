"""Where the real recordings are, for benchmarks and tests alike, and the sets made of them."""

import os
from pathlib import Path
from typing import Any

VARIABLE = "BCISEARCH_SHARED"


def locate(name: str) -> Path:
    return Path(os.environ.get(VARIABLE, Path(__file__).parents[2] / "shared")) / name


def _physionet(runs: tuple[int, ...], n_subjects: int, first: str, second: str) -> dict[str, Any]:
    return {
        "files": [f"eegmmidb/{{subject}}/*R{run:02d}.edf" for run in runs],
        "subjects": [f"S{k + 1:03d}" for k in range(n_subjects)],
        "classes": {first: "T1", second: "T2"},
        "window": [0, 4],
    }


LEFT_RIGHT = _physionet((4, 8, 12), 5, "left", "right")
FISTS_FEET = _physionet((6, 10, 14), 3, "fists", "feet")
GRAZ = {
    "files": ["bciiv2b/{subject}03T.mat"],
    "variables": {"X": "data", "y": "label"},
    "axes": ["times", "channels", "epochs"],
    "classes": {"left": 1, "right": 2},
    "sfreq": 250,
    "channel_names": ["C3", "Cz", "C4"],
}


GRAZ_SESSIONS = GRAZ | {
    "files": ["bciiv2b/{subject}{session}.mat"],
    "sessions": ["01T", "02T", "03T", "04E", "05E"],
}
LATER_SESSIONS = {"outer": {"train": ["01T", "02T", "03T"], "test": ["04E", "05E"]}, "inner": "2x5"}
WITH_REST = LEFT_RIGHT | {"classes": {"left": "T1", "right": "T2", "rest": "T0"}}


def load(data: dict[str, Any]) -> dict[str, Any]:
    """Epochs by subject."""
    from bcisearch.data.subjects import subject_loaders
    from bcisearch.spec import DataSpec

    loaders = subject_loaders(DataSpec(**data), locate("data"), None)
    return {name: loader() for name, loader in loaders.items()}


def twelve_sets() -> dict[str, Any]:
    """Epochs by name: five left/right subjects, three fists/feet ones, and four from Graz."""
    tasks = {"hands": LEFT_RIGHT, "feet": FISTS_FEET, "graz": GRAZ}
    return {f"{s} {task}": epochs for task in tasks for s, epochs in load(tasks[task]).items()}

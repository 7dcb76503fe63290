"""Processor seconds of real studies, under this checkout's code or under the first release's.

Run as a script, this file times the job on its standard input with whichever `bcisearch` is on
the path. So it uses only what both versions have.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

RELEASE = "cb212ba"
CHECKOUT = Path(__file__).parents[1]


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder / RELEASE, filter="data")
    return folder / RELEASE


def space(tree: Path, name: str) -> dict[str, Any]:
    """A shipped space's methods and its ways to choose, as parts of a spec."""
    content = yaml.safe_load((tree / "search_spaces" / f"{name}.yaml").read_text(encoding="utf-8"))
    search = {key: content[key] for key in ("selection", "ensemble") if key in content}
    return {"methods": content["methods"], "search": search | {"sampler": "grid"}}


def seconds(tree: Path, subject: dict[str, Any], runs: list[dict[str, Any]]) -> list[list[float]]:
    """For each run, the arguments of `time_studies`: the seconds of a method's first studies.

    All run in turn in one process, which keeps its cache as a worker does.
    """
    done = subprocess.run(
        [sys.executable, "-P", __file__],
        input=json.dumps({"subject": subject, "runs": runs}),
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def load(subject: dict[str, Any]) -> Any:
    """`simulate`'s arguments; or a `name`, a spec's `data` and their `folder`."""
    from bcisearch import simulate
    from bcisearch.data import find_subjects, load_subject
    from bcisearch.spec import DataSpec

    if "data" not in subject:
        return simulate(0, **subject)[0]
    name, data, folder = subject["name"], DataSpec(**subject["data"]), Path(subject["folder"])
    return load_subject(name, find_subjects(data, folder)[name], data, folder)


def time_studies(epochs: Any, spec: dict[str, Any], count: int, repeats: int = 1) -> list[float]:
    """`repeats` counts the inner folds that many times, and the refit once."""
    from bcisearch.search.study import run_study
    from benchmarks.common import studies_of

    taken = []
    for study in studies_of(epochs, spec)[:count]:
        whole = replace(study, ensemble=True) if spec["search"].get("ensemble") else study
        start = time.process_time()
        reports = list(run_study(epochs, whole))
        result, once = reports[-1].result, time.process_time() - start
        inner = sum(trial.seconds for report in reports for trial in report.trials)
        taken.append(once + (repeats - 1) * inner)
        if result is None or result.error or result.failures:
            raise RuntimeError(f"a study of {spec['methods']} failed: {result}")
    return taken


if __name__ == "__main__":
    import sklearn.linear_model  # neither version is charged for its imports
    import sklearn.svm  # noqa: F401

    job = json.load(sys.stdin)
    recording = load(job["subject"])
    print(json.dumps([time_studies(recording, **run) for run in job["runs"]]))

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
# The release gave its workers these. Today's workers tune their allocator themselves.
RELEASE_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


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

    All run in turn in one process, which is set up, and keeps its cache, as that version's worker.
    """
    done = subprocess.run(
        [sys.executable, "-P", __file__],
        input=json.dumps({"subject": subject, "runs": runs}),
        env=os.environ
        | {"PYTHONPATH": str(tree)}
        | ({} if tree == CHECKOUT else RELEASE_ENVIRONMENT),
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


def time_studies(epochs: Any, spec: dict[str, Any], count: int) -> list[float]:
    from bcisearch.search.study import run_study
    from benchmarks.common import studies_of

    taken = []
    for study in studies_of(epochs, spec)[:count]:
        whole = replace(study, ensemble=True) if spec["search"].get("ensemble") else study
        start = time.process_time()
        result = list(run_study(epochs, whole))[-1].result
        taken.append(time.process_time() - start)
        if result is None or result.error or result.failures:
            raise RuntimeError(f"a study of {spec['methods']} failed: {result}")
    return taken


if __name__ == "__main__":
    import sklearn.linear_model  # neither version is charged for its imports
    import sklearn.svm  # noqa: F401

    if os.environ["PYTHONPATH"] == str(CHECKOUT):
        from bcisearch.cluster.worker import prepare_process

        prepare_process()
    job = json.load(sys.stdin)
    recording = load(job["subject"])
    print(json.dumps([time_studies(recording, **run) for run in job["runs"]]))

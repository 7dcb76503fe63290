import shutil

import numpy as np
import pytest

from bcisearch import run, simulate
from tests.cluster.testbed import Testbed

# A grid, and a TPE study that is long enough to be cut short.
SPEC = """\
name: testbed
data: {files: "eeg/{subject}.npz"}
cv: {outer: 1x2, inner: 1x3}
search: {trials: 25}
methods:
  csp: {r: [1, 2]}
  narrow: {family: csp, r: 1, fmin: {low: 6.0, high: 12.0}, fmax: {low: 14.0, high: 30.0}}
"""


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """A folder with two small subjects and their spec."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "eeg").mkdir()
    (folder / "spec.yaml").write_text(SPEC)
    for seed in (1, 2):
        epochs, _ = simulate(seed, n_epochs=36, channels=12, duration=2.0)
        labels = np.array(epochs.classes)[epochs.y]
        file = folder / "eeg" / f"s{seed}.npz"
        np.savez(file, X=epochs.X, y=labels, sfreq=epochs.sfreq, ch_names=epochs.channels)
    return folder


@pytest.fixture(scope="session")
def local_scores(lab, tmp_path_factory):
    """scores.csv of a plain run on one machine."""
    out = tmp_path_factory.mktemp("local")
    run(lab / "spec.yaml", out, workers=1, tracking_uri="none", quiet=True)
    scores = (out / "scores.csv").read_bytes()
    assert len(scores.splitlines()) == 1 + 2 * 3 * 2  # subjects, methods with `best`, folds
    return scores


@pytest.fixture
def bed(lab):
    """Two machines with nothing running. Only `head` has the data."""
    with Testbed() as bed:
        shutil.copytree(lab, bed.add("head").path("/tmp/lab"))
        bed.add("worker")
        yield bed

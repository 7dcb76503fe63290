"""MOABB's nested grid search on PhysioNet files that are already here.

python -m benchmarks.moabb_job RECORDINGS SCRATCH EVALUATION prints the mean accuracy.
"""

import sys
from pathlib import Path
from typing import Any

import mne
from moabb import evaluations
from moabb.datasets.base import BaseDataset
from moabb.paradigms import LeftRightImagery
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC


class Local(BaseDataset):
    def __init__(self, folder: str) -> None:
        events = {"left_hand": 1, "right_hand": 2}
        super().__init__([1, 2, 3, 4, 5], 1, events, "Local", [0, 4], "imagery")
        self.folder = folder

    def data_path(self, subject: int, *_: Any, **__: Any) -> list[Path]:
        return [Path(self.folder, f"S00{subject}", f"S00{subject}R{r:02d}.edf") for r in (4, 8, 12)]

    def _get_single_subject_data(self, subject: int) -> dict[str, Any]:
        runs = [
            mne.io.read_raw_edf(p, preload=True, verbose="error") for p in self.data_path(subject)
        ]
        for raw in runs:
            raw.annotations.rename({"T1": "left_hand", "T2": "right_hand"})
        return {"0": {str(k): raw for k, raw in enumerate(runs)}}


class Accuracy(LeftRightImagery):
    scoring = "accuracy"


if __name__ == "__main__":
    grid = {"csp__nfilter": [2, 4, 6, 8], "svc__C": [0.5, 1, 1.5], "svc__kernel": ["rbf", "linear"]}
    evaluation = getattr(evaluations, sys.argv[3])(
        Accuracy(), [Local(sys.argv[1])], random_state=0, n_jobs=2, hdf5_path=sys.argv[2]
    )
    pipeline = make_pipeline(Covariances("oas"), CSP(), SVC())
    print(evaluation.process({"csp": pipeline}, param_grid={"csp": grid}).score.mean())

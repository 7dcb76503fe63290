"""A user's estimator whose setting k=3 misbehaves, as the variable `MISDEED` says.

`MISDEED_ON` narrows that to fits on so many epochs. Each misdeed adds a line to `MISDEED_LOG`.
Where workers cannot be given variables, the parameter `misdeed` says the same of fits on over ten
epochs.
"""

import ctypes
import os
import subprocess
import sys
import time

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis


def misbehave(misdeed):
    with open(os.environ.get("MISDEED_LOG", os.devnull), "a") as log:  # noqa: PTH123
        print(os.getpid(), file=log)
    print("solver: k=3 is unsupported", file=sys.stderr)
    if misdeed == "hang":
        time.sleep(10**5)
    elif misdeed == "spin":
        ctypes.PyDLL(None).sleep(10**5)  # keeps the GIL, as a compiled solver may
    elif misdeed == "segfault":
        ctypes.string_at(0)
    elif misdeed == "exit":
        os._exit(7)
    elif misdeed == "sys.exit":
        sys.exit("no")
    elif misdeed == "memory":
        np.empty(2**56)
    elif misdeed == "fork and exit":
        if os.fork() == 0:  # as a pool of processes does
            time.sleep(40)
        os._exit(7)
    elif misdeed == "hang in a program":
        subprocess.run(["sleep", "40"], check=False)


class Unruly(ClassifierMixin, BaseEstimator):
    def __init__(self, k=1, misdeed="none"):
        self.k = k
        self.misdeed = misdeed

    def fit(self, X, y):
        misdeed = os.environ.get("MISDEED")
        if misdeed and self.k == 3 and int(os.environ.get("MISDEED_ON", len(y))) == len(y):
            misbehave(misdeed)
        if self.misdeed != "none" and len(y) > 10:
            misbehave(self.misdeed)
        self.classes_ = np.unique(y)
        self.lda_ = LinearDiscriminantAnalysis().fit(self._features(X), y)
        return self

    def _features(self, X):
        return np.log(X.var(axis=2))[:, : self.k + 1]

    def decision_function(self, X):
        return self.lda_.decision_function(self._features(X))

    def predict(self, X):
        return self.classes_[(self.decision_function(X) > 0).astype(int)]

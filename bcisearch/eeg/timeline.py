"""A subject's classes, files and sessions in the order of recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Timeline:
    """One entry for each epoch, in the order of recording as far as it is known."""

    y: NDArray[np.int64]
    files: NDArray[np.int64]
    sessions: NDArray[np.int64]
    timed: bool
    """False where the epochs were stored already cut, and so may have been reordered."""

    @property
    def has_runs(self) -> bool:
        """Whether the files are runs: there are several, and they are not one epoch each."""
        n_files = len(np.unique(self.files))
        return 1 < n_files <= len(self.y) / 2

    @property
    def has_sessions(self) -> bool:
        """Whether there are several sessions."""
        return len(np.unique(self.sessions)) > 1

    def stretches(self, count: int) -> NDArray[np.int64]:
        """For each epoch, which of `count` equal stretches of the recording it lies in."""
        n_epochs = len(self.y)
        return np.arange(n_epochs) * count // n_epochs

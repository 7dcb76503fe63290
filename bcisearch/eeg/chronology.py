"""The order in which a subject's epochs were recorded, as far as it is known."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def file_ranks(files: Sequence[str], file_index: Any) -> NDArray[Any]:
    """For each epoch, its file's place in natural order, in which run2 comes before run10.

    Files of one epoch each keep the reader's order, which leaves a class in their names aside.
    """
    if len(files) == len(file_index):
        return np.asarray(file_index)
    keys = [re.sub(r"\d+", lambda number: number[0].zfill(20), name) for name in files]
    return np.argsort(np.argsort(keys, kind="stable"))[np.asarray(file_index)]


def chronology(files: Sequence[str], file_index: Any, session_index: Any = None) -> NDArray[Any]:
    """The epochs' numbers by session, then by file, then as they stand in the file."""
    ranks = file_ranks(files, file_index)
    return np.lexsort((ranks,) if session_index is None else (ranks, session_index))

"""The natural order of names, and the order in which a subject's epochs were recorded."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class NaturalKey(NamedTuple):
    """What `natural` sorts a name by, from the first field to the last."""

    is_text: bool
    value: float
    """The value of a name that is a whole number, else 0."""
    pieces: list[tuple[str, int]]
    """Each run of text, with the number after it, or -1 if none follows."""
    spelling: str


def natural(name: str, *, is_file: bool = False) -> NaturalKey:
    """A sort key under which numbers count by their value: `day2` comes before `day10`.

    With `is_file`, punctuation comes before a number, so that `run.edf` precedes `run2.edf`.
    Study ids depend on the order both with and without it, so neither may change.
    """
    pieces = []
    for text, digits in re.findall(r"(\D*)(\d*)", name):
        if is_file and digits:
            text += "0"  # the number then sorts against other text as a digit does
        pieces.append((text, int(digits or -1)))
    if is_file:
        return NaturalKey(True, 0, pieces, "")
    if name.removeprefix("-").isdecimal():
        return NaturalKey(False, float(name), pieces, name)
    return NaturalKey(True, 0, pieces, name)


def file_ranks(files: Sequence[str], file_index: ArrayLike) -> NDArray[np.intp]:
    """For each epoch, its file's place in natural order.

    Files of one epoch each keep the reader's order, which leaves a class in their names aside.
    """
    file_of_epoch = np.asarray(file_index)
    if len(files) == len(file_of_epoch):
        return file_of_epoch
    order = sorted(range(len(files)), key=lambda i: natural(files[i], is_file=True))
    rank_of_file = np.argsort(order)
    return rank_of_file[file_of_epoch]


def chronology(
    files: Sequence[str], file_index: ArrayLike, session_index: ArrayLike | None = None
) -> NDArray[np.intp]:
    """The epochs' numbers by session, then by file, then as they stand in the file."""
    ranks = file_ranks(files, file_index)
    if session_index is None:
        return np.argsort(ranks, kind="stable")
    return np.lexsort((ranks, np.asarray(session_index)))

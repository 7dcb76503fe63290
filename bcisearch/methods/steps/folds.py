"""Helpers for stages that fit all of a study's inner folds at once."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from bcisearch.maths.arrays import Array

_T = TypeVar("_T")


def shared_input(xs: Sequence[_T]) -> _T | None:
    """The input that all folds have in common, or None if an earlier stage learned from each."""
    return xs[0] if isinstance(xs, list) and xs[0] is xs[-1] else None


def class_rows(y: Array, train: Array) -> Array:
    """(folds, classes, epochs): each row of `train`, kept only at one class's epochs."""
    in_class = y == np.arange(y.max() + 1)[:, np.newaxis]
    return train[:, np.newaxis, :] * in_class

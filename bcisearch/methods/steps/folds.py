"""Helpers for stages that fit all of a study's inner folds at once."""

from collections.abc import Sequence
from typing import TypeVar

_T = TypeVar("_T")


def shared_input(xs: Sequence[_T]) -> _T | None:
    """The input that all folds have in common, or None if an earlier stage learned from each."""
    return xs[0] if isinstance(xs, list) and xs[0] is xs[-1] else None

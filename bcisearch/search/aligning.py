"""Where `align: running` starts afresh under a scheme, and when it may not be used at all."""

from typing import Literal

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array
from bcisearch.search.splits import in_time
from bcisearch.spec import CvSpec

Sessions = tuple[tuple[int, ...], ...]
"""The epochs' numbers, session by session, each session in the order of time."""

_FEW_EPOCHS = 4  # of each class, up to which a random order may well be a sorted one


def aligned_sessions(epochs: EpochSet, cv: CvSpec) -> Sessions:
    """The groups of epochs that are each aligned on their own. Empty if the folds allow none.

    They are the sessions, or the files where folds are files. So no training epoch is ever
    whitened by a test epoch.
    """
    groups = cv.outer.whole_groups(epochs)
    return () if groups is None else sessions_in_time(epochs, groups)


def sessions_in_time(epochs: EpochSet, groups: Array) -> Sessions:
    """The epochs of each group in the order of time. `groups` has each epoch's group."""
    order = in_time(epochs)
    sessions = []
    for group in np.unique(groups):
        members = order[groups[order] == group]
        sessions.append(tuple(members.tolist()))
    return tuple(sessions)


def aligned_by(epochs: EpochSet, cv: CvSpec) -> Literal["session", "file"] | None:
    """What alignment starts afresh with, so that an export can do likewise."""
    sessions = aligned_sessions(epochs, cv)
    if not sessions:
        return None
    return "session" if len(sessions) == len(np.unique(epochs.session_of)) else "file"


def _is_sorted_by_class(y: Array, n_classes: int) -> bool:
    """Whether each of several classes comes in a single block."""
    n_changes = np.count_nonzero(np.diff(y))
    n_present = len(np.unique(y))
    return len(y) > _FEW_EPOCHS * n_classes and n_present > 1 and n_changes == n_present - 1


def why_unalignable(epochs: EpochSet, cv: CvSpec) -> str | None:
    """Why `align: running` would give an unfair score here, or None if it would not."""
    sessions = aligned_sessions(epochs, cv)
    if not sessions:
        return (
            f"cv.outer is {cv.outer}, whose test epochs would whiten the training ones. It needs "
            "folds of whole sessions or files: runs, sessions, forward or {train, test}"
        )
    for session in sessions:
        if _is_sorted_by_class(epochs.y[list(session)], len(epochs.classes)):
            return (
                "the epochs are sorted by class, so that an epoch's past would give its class away"
            )
    return None

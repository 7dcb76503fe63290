"""What a model with `align: running` needs of the epochs that it is given.

It whitens each epoch by the mean covariance of its session so far. That mean is of use only once
it rests on several epochs, and on all the classes. A session's first epoch is whitened by itself,
which wipes out the very differences in power that tell its class.
"""

from dataclasses import dataclass, field

import numpy as np

from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble, Memory

_FEWEST_EPOCHS = 10


def aligns(estimator: Family | Ensemble) -> bool:
    """Whether the model, or any member of the ensemble, has `align: running`."""
    if isinstance(estimator, Ensemble):
        return any(aligns(member.model) for member in estimator.members)
    return estimator.settings_["align"] == "running"


def short_call_warning(n_epochs: int) -> str | None:
    """The warning for a call of an aligning model on too few epochs, or None."""
    if n_epochs >= _FEWEST_EPOCHS:
        return None
    return (
        "this model aligns each epoch to those before it, and every call starts a new session. "
        f"On fewer than {_FEWEST_EPOCHS} epochs it can fall to chance. Pass a whole session at "
        "once, or give the epochs one by one to `model.stream()`"
    )


@dataclass
class Session:
    """One session, as it goes through the files that are predicted."""

    memory: Memory = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)
    """The class of each epoch so far; -1 where the file does not tell."""
    files: list[int] = field(default_factory=list)
    """The numbers of the files that it has gone through."""

    def notes(self, was_asked_for: bool) -> list[str]:
        """What the user should know of the finished session.

        `was_asked_for` tells that the user named its files as one session.
        """
        notes = []
        if len(self.files) > 1 and not was_asked_for:
            notes.append(
                f"{len(self.files)} files were aligned as one session, in the order given. If they "
                "are of different sessions, use --separate-sessions (one_session=False)"
            )
        advice = "Give all a session's files at once, with --one-session (one_session=True)"
        if len(self.labels) < _FEWEST_EPOCHS:
            notes.append(
                "this model aligns each epoch to those before it, and on a session of fewer than "
                f"{_FEWEST_EPOCHS} epochs it can fall to chance. {advice}, or use `model.stream()`"
            )
        elif self._is_sorted_by_class():
            notes.append(
                "this model aligns each epoch to those before it, and here they come a class at a "
                "time. Alignment then takes the class's own power away, and accuracy falls"
            )
        return notes

    def _is_sorted_by_class(self) -> bool:
        if min(self.labels) < 0:
            return False
        n_blocks = np.count_nonzero(np.diff(self.labels)) + 1
        return n_blocks == len(set(self.labels))

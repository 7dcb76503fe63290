"""The schemes that test whole files or sessions: `runs`, `sessions`, `forward` and a hold-out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcisearch.eeg.chronology import file_ranks
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.timeline import Timeline
from bcisearch.errors import InputError, unknown
from bcisearch.maths.arrays import Array
from bcisearch.schemes.base import Scheme, Split, TooFewError, splits_from_masks
from bcisearch.text.formatting import listed

_NAME_THE_SESSIONS = "Name the sessions with {session} in data.files"
_ONE_FILE = "only 1 file. Add files, or use folds such as 5x5"
_ONE_SESSION = f"only 1 session. {_NAME_THE_SESSIONS}, or use folds such as 5x5"


def _leave_one_out(groups: Array, if_only_one: str) -> list[Split]:
    """A fold for each group, which trains on all the other groups."""
    present = np.unique(groups)
    if len(present) < 2:
        raise TooFewError(if_only_one)
    return splits_from_masks((groups != group, groups == group) for group in present)


def _left_out_question(part: str) -> str:
    return (
        f"How well does a model do on a {part} that it has not seen, when it was trained on the "
        "others, later ones too?"
    )


def _sessions_or_runs(timeline: Timeline) -> Array | None:
    if timeline.has_sessions:
        return timeline.sessions
    return timeline.files if timeline.has_runs else None


@dataclass(frozen=True)
class Runs(Scheme):
    """Leave one file out, as scikit-learn's LeaveOneGroupOut does."""

    example = "runs"

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        return _leave_one_out(epochs.file_index[rows], _ONE_FILE)

    def describe(self, has_sessions: bool) -> str:
        return "leave-one-file-out cross-validation"

    def question(self, has_sessions: bool) -> str:
        return _left_out_question("run")

    def whole_groups(self, epochs: EpochSet) -> Array:
        return epochs.file_index

    def folds_in_time(self, timeline: Timeline) -> Array | None:
        return timeline.files if timeline.has_runs else None


@dataclass(frozen=True)
class Sessions(Scheme):
    """Leave one session out, as scikit-learn's LeaveOneGroupOut does."""

    example = "sessions"
    serves_both_levels = False  # there are seldom enough sessions to nest
    follows_time = True

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        return _leave_one_out(epochs.session_of[rows], _ONE_SESSION)

    def describe(self, has_sessions: bool) -> str:
        return "leave-one-session-out cross-validation"

    def question(self, has_sessions: bool) -> str:
        return _left_out_question("session")

    def whole_groups(self, epochs: EpochSet) -> Array:
        return epochs.session_of

    def folds_in_time(self, timeline: Timeline) -> Array:
        return timeline.sessions


@dataclass(frozen=True)
class Forward(Scheme):
    """Test each session after training on the earlier ones; without sessions, each file."""

    example = "forward"
    serves_both_levels = False  # its first fold trains on a single session
    follows_time = True

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        groups = self.whole_groups(epochs)[rows]
        present = np.unique(groups)
        if len(present) < 2:
            raise TooFewError(_ONE_SESSION if len(epochs.sessions) > 1 else _ONE_FILE)
        return splits_from_masks((groups < group, groups == group) for group in present[1:])

    def describe(self, has_sessions: bool) -> str:
        part = "session" if has_sessions else "file"
        return f"testing each {part} after training on the earlier ones"

    def question(self, has_sessions: bool) -> str:
        part = "session" if has_sessions else "file"
        return (
            f"How well does a model do on the next {part}, when it was trained on the earlier ones?"
        )

    def whole_groups(self, epochs: EpochSet) -> Array:
        if len(epochs.sessions) > 1:
            return epochs.session_of
        return file_ranks(epochs.files, epochs.file_index)

    def folds_in_time(self, timeline: Timeline) -> Array | None:
        return _sessions_or_runs(timeline)

    def tested_sessions(self, sessions: Sequence[str]) -> Sequence[str]:
        return sessions[1:]


def _in_sessions(epochs: EpochSet, names: Sequence[str]) -> Array:
    """For each epoch, whether it is in one of the named sessions."""
    if not epochs.sessions:
        raise InputError(f"no session is known. {_NAME_THE_SESSIONS}")
    for name in names:
        if name not in epochs.sessions:
            raise InputError(unknown("session", name, epochs.sessions))
    numbers = [epochs.sessions.index(name) for name in names]
    return np.isin(epochs.session_of, numbers)


@dataclass(frozen=True)
class HoldOut(Scheme):
    """Train on some sessions and test on others: one outer fold."""

    serves_both_levels = False

    train: tuple[str, ...]
    test: tuple[str, ...]

    def __str__(self) -> str:
        return f"{{train: [{', '.join(self.train)}], test: [{', '.join(self.test)}]}}"

    def to_spec(self) -> dict[str, list[str]]:
        return {"train": list(self.train), "test": list(self.test)}

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        train = _in_sessions(epochs, self.train)[rows]
        test = _in_sessions(epochs, self.test)[rows]
        return splits_from_masks([(train, test)])

    def describe(self, has_sessions: bool) -> str:
        return f"training on {listed(self.train)} and testing on {listed(self.test)}"

    def question(self, has_sessions: bool) -> str:
        return (
            f"How well does a model do on {listed(self.test)}, "
            f"when it was trained on {listed(self.train)}?"
        )

    def whole_groups(self, epochs: EpochSet) -> Array:
        return epochs.session_of

    def folds_in_time(self, timeline: Timeline) -> Array | None:
        return _sessions_or_runs(timeline)

    def tested_sessions(self, sessions: Sequence[str]) -> Sequence[str]:
        return self.test

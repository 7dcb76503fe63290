"""What every reader makes of a file, before any epoch is cut."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcisearch.eeg.preparation import Upstream
from bcisearch.spec.labels import label_text

if TYPE_CHECKING:
    from bcisearch.data.readers.timing import Clock

UNLABELLED = "(no label)"


class Cue(NamedTuple):
    """An event in a recording."""

    at: int
    """The sample, from 0; in a file that holds epochs, the epoch's number."""
    label: str
    aliases: tuple[str, ...] = ()
    """Other labels that the file itself gives to this event."""
    rejected: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The label and its aliases."""
        return (self.label, *self.aliases)


class Origin(NamedTuple):
    """An epoch's entries in `EpochSet.files` and `EpochSet.onsets`."""

    file: str
    """The file's name, with `#` and the run where one file holds several."""
    onset: float


@dataclass
class Recording:
    """A continuous signal (`read`) or ready epochs (`epochs`), with its cues."""

    n_channels: int
    n_times: int
    cues: list[Cue]
    read: Callable[[int, int], NDArray[Any]] | None = None
    """Samples `start` to `stop` of every channel, as (channels, times)."""
    epochs: NDArray[Any] | None = None
    """(epochs, channels, times)."""
    sfreq: float | None = None
    channels: list[str] | None = None
    tmin: float | None = None
    """Seconds from the cue to the first sample of a ready epoch."""
    not_eeg: set[int] = field(default_factory=set)
    """Channels that the file types as something else."""
    bad_channels: set[int] = field(default_factory=set)
    positions: NDArray[Any] | None = None
    """The file's own (channels, 2), in any scale."""
    upstream: Upstream | None = None
    """What the file states of its filter and its reference."""
    bad_spans: list[tuple[int, int]] = field(default_factory=list)
    """The first sample, and the one after the last, of each stretch that is marked as bad."""
    breaks: list[int] = field(default_factory=list)
    """Samples that do not follow the one before them in time."""
    lost: dict[int, int] = field(default_factory=dict)
    """For each break whose length is known, the number of samples that are missing there."""
    cue_fault: str | None = None
    """Why cues give no epoch, where a count would not tell. It is the error if they are needed."""
    durations: dict[str, float] = field(default_factory=dict)
    """For each label whose events have a length, their median length in seconds."""
    runs: list[str] | None = None
    """Each epoch's run, where one array holds several."""
    run_starts: list[int] = field(default_factory=list)
    """Each run's first sample, where one continuous recording holds several."""
    is_epoch: bool = False
    """Whether a continuous recording is just one epoch, with its cue at sample 0."""
    clock: "Clock | None" = None
    """The samples' time stamps, where the file has them."""
    stamp_unit: float = 1
    """How many units of the file's own times are a second."""
    counter: NDArray[Any] | None = None
    """The file's own number for each sample."""
    rate_is_measured: bool = False
    """Whether `sfreq` comes from time stamps."""
    railed: set[int] = field(default_factory=set)
    """Channels that are stuck at the end of their amplifier's range."""
    sessions: str | list[str] | None = None
    """The file's session, or each epoch's."""
    session_order: tuple[str, ...] | None = None
    """The order of those sessions, where the source knows it."""
    only_classes: bool = False
    """Whether a continuous recording's cues are all known to be of classes."""
    notes: list[str] = field(default_factory=list)
    """Warnings for the user."""
    name: str = ""
    """The file's name in results and messages."""

    @property
    def session_names(self) -> set[str]:
        """The sessions that the recording has epochs of."""
        return {self.sessions} if isinstance(self.sessions, str) else set(self.sessions or ())

    @property
    def is_timed(self) -> bool:
        """Whether the cues are points in time, and not epochs that someone has cut."""
        return self.epochs is None and not self.is_epoch

    def excerpt(self, n_samples: int) -> NDArray[np.float64]:
        """About so many samples, as (channels, times): the first epochs, or the middle of a run."""
        if self.epochs is not None:
            n_epochs = 1 + n_samples // self.n_times
            return np.hstack(list(self.epochs[:n_epochs])).astype(float)
        assert self.read is not None
        end = self.run_starts[1] if self.run_starts else self.n_times
        start = max(0, (end - n_samples) // 2)
        return self.read(start, min(end, start + n_samples)).astype(float)

    def mark_railed(self, row: int) -> None:
        """Mark a channel as stuck at its limits, and so as bad."""
        self.railed.add(row)
        self.bad_channels.add(row)

    def origin(self, at: int, sfreq: float) -> Origin:
        """Where the epoch of the cue at `at` comes from."""
        if self.run_starts:
            run = bisect.bisect_right(self.run_starts, at)
            return Origin(f"{self.name}#{run}", (at - self.run_starts[run - 1]) / sfreq)
        name = f"{self.name}#{self.runs[at]}" if self.runs else self.name
        return Origin(name, at / sfreq if self.epochs is None else at)

    def session_at(self, at: int) -> str | None:
        """The session of the cue at `at`."""
        return self.sessions[at] if isinstance(self.sessions, list) else self.sessions


def tags_of(label: str) -> tuple[str, ...]:
    """The parts of a label such as MNE's `left/hand`, each of which is an alias of it."""
    if "/" not in label:
        return ()
    return tuple(label_text(tag) for tag in label.split("/"))


def slices_of(signal: NDArray[Any], scale: float = 1) -> Callable[[int, int], NDArray[Any]]:
    """A `Recording.read` for a (channels, times) array."""
    if scale == 1:
        return lambda start, stop: signal[:, start:stop]
    return lambda start, stop: signal[:, start:stop].astype(float) * scale

"""Cut one recording's epochs. No step here looks outside the epoch that it is working on."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.cues import ChosenCue
from bcisearch.data.preprocessing import Preprocessor
from bcisearch.data.recording import Cue, Recording
from bcisearch.errors import InputError

OUTSIDE = "window outside the recording"
BREAK = "window spans a break in the recording"
BREAK_AT_CUE = "a break lies between the cue and the window"
REJECTED = "marked as rejected"
STALE_SECONDS = 0.5
"""A break so early in a file ends the rows that were left over from an earlier stream."""


@dataclass
class Cut:
    """The epochs to take from one recording."""

    recording: Recording
    sfreq: float
    """The recording's own rate."""
    rows: list[int]
    """The channels, in the order wanted."""
    offset: int
    """The first sample: from the cue, or from the start of a ready epoch."""
    length: int
    chosen: list[ChosenCue]
    preprocessor: Preprocessor | None = None
    """Applies the notch and the reference, where the spec has them."""

    def drop_unusable(self, dropped: Counter[str], drop_rejected: bool) -> None:
        """Leave out the cues whose window is not whole, and count them by reason in `dropped`."""
        usable = []
        for chosen in self.chosen:
            reason = self._window_fault(chosen.cue.at)
            if reason is None and drop_rejected and self._is_rejected(chosen.cue):
                reason = REJECTED
            if reason is None:
                usable.append(chosen)
            else:
                dropped[reason] += 1
            if reason == BREAK and self.recording.is_epoch:
                self._explain_stale_rows()
        self.chosen = usable

    def _explain_stale_rows(self) -> None:
        """If a file of one epoch breaks only at its very start, say how to get past that."""
        last_break = max(self.recording.breaks)
        if last_break < STALE_SECONDS * self.sfreq:
            seconds = (self.recording.tmin or 0) + math.ceil(10 * last_break / self.sfreq) / 10
            self.recording.cue_fault = (
                f"has a break after {last_break} samples, which may be left over from an earlier "
                f"stream, and the window spans it. Start data.window at {seconds:g} s or later"
            )

    def _window_fault(self, at: int) -> str | None:
        """Why the window of the cue at `at` cannot be cut; None if it can."""
        recording = self.recording
        if recording.epochs is not None:
            return None
        start = self._start(at)
        stop = start + self.length
        if start < 0 or stop > recording.n_times:
            return OUTSIDE
        if any(start < edge < stop for edge in recording.breaks):
            return BREAK
        if any(edge not in recording.lost for edge in self._breaks_on_the_way(at, start)):
            return BREAK_AT_CUE
        return None

    def _is_rejected(self, cue: Cue) -> bool:
        """Whether the file marks the cue, or any part of its window, as bad."""
        if cue.rejected or self.recording.epochs is not None:
            return cue.rejected
        start = self._start(cue.at)
        stop = start + self.length
        spans = self.recording.bad_spans
        return any(bad_start < stop and start < bad_stop for bad_start, bad_stop in spans)

    def _start(self, at: int) -> int:
        """The window's first sample. Samples lost between the cue and the window count as time."""
        start = at + self.offset
        for edge in self._breaks_on_the_way(at, start):
            if edge not in self._breaks_on_the_way(at, start):
                break  # an earlier loss has moved the window to this side of it
            lost = self.recording.lost.get(edge, 0)
            # Where the window would reach into the gap, it is left astride the break.
            if self.offset > 0:
                start = max(start - lost, edge - 1)
            else:
                start = min(start + lost, edge + 1 - self.length)
        return start

    def _breaks_on_the_way(self, at: int, start: int) -> list[int]:
        """The breaks between a cue and a window that begins at `start`, nearest the cue first."""
        if self.recording.is_epoch:  # its cue is only the file's start, and no event
            return []
        edges = sorted(set(self.recording.breaks))
        after_cue = [edge for edge in edges if at < edge <= start]
        before_cue = [edge for edge in edges if start + self.length <= edge < at]
        return after_cue + before_cue[::-1]

    def overlaps(self) -> int:
        """How many epochs share samples with the one before."""
        if self.recording.epochs is not None:
            return 0
        gaps = np.diff([chosen.cue.at for chosen in self.chosen])
        return int((gaps < self.length).sum())

    def ready(self, sfreq: float) -> NDArray[np.float64] | None:
        """The recording's own array, if that is already just what is wanted."""
        if self.preprocessor is not None:
            return None
        X = self.recording.epochs
        if X is None or X.dtype != np.float64 or not X.flags.c_contiguous or sfreq != self.sfreq:
            return None
        takes_all = X.shape[0] == len(self.chosen) and X.shape[2] == self.length
        return X if takes_all and self._takes_every_channel else None

    @property
    def _takes_every_channel(self) -> bool:
        """Whether the channels are all of the recording's, in its own order."""
        return self.rows == list(range(self.recording.n_channels))

    def fill(self, out: NDArray[np.float64], sfreq: float) -> None:
        """Write the epochs into `out`, at the rate `sfreq`."""
        recording = self.recording
        rows = slice(None) if self._takes_every_channel else self.rows  # a slice saves a copy
        for target, (cue, _) in zip(out, self.chosen, strict=True):
            if recording.epochs is not None:
                epoch = recording.epochs[cue.at, :, self.offset : self.offset + self.length]
            elif recording.read is not None:
                start = self._start(cue.at)
                epoch = recording.read(start, start + self.length)
            # The notch comes first: resampling could fold the hum down to another frequency.
            epoch = epoch[rows] if self.preprocessor is None else self.preprocessor(epoch)
            if sfreq == self.sfreq:
                target[:] = epoch
            else:
                target[:] = resample(epoch, self.sfreq, sfreq, out.shape[-1])


def span(recording: Recording, sfreq: float, window: tuple[float, float] | None) -> tuple[int, int]:
    """`Cut.offset` and `Cut.length` for a window in seconds from the cue."""
    if window is None:
        if recording.is_timed:
            raise InputError(
                "is continuous: give data.window in seconds from the cue, as in [0, 4]"
            )
        return 0, recording.n_times
    offset = round(window[0] * sfreq)
    length = round((window[1] - window[0]) * sfreq)
    if recording.is_epoch:
        offset -= round((recording.tmin or 0.0) * sfreq)
    elif recording.epochs is not None:
        tmin = recording.tmin or 0.0
        offset -= round(tmin * sfreq)
        if offset < 0 or offset + length > recording.n_times:
            hint = "" if recording.tmin is not None else ". If they start elsewhere, set data.tmin"
            raise InputError(
                f"its epochs span {tmin:g} to {tmin + recording.n_times / sfreq:g} s, which does "
                f"not cover the window {window[0]:g} to {window[1]:g} s{hint}"
            )
    return offset, length


def resample(epoch: NDArray[Any], old: float, new: float, n_times: int) -> NDArray[np.float64]:
    """One (channels, times) epoch at another rate, by a polyphase low-pass filter."""
    from scipy.signal import resample_poly  # slow to import, and few specs resample

    if not np.isfinite(epoch).all():
        return np.full((len(epoch), n_times), np.nan)
    ratio = Fraction(new / old).limit_denominator(5000)
    if not 1 / 1000 <= ratio <= 1000:
        raise InputError(f"cannot be resampled from {old:g} to {new:g} Hz: the limit is 1000-fold")
    # The filter's phases differ slightly in gain, which would turn a DC offset into a tone.
    level = epoch.mean(axis=-1, keepdims=True, dtype=float)
    result = resample_poly(epoch - level, ratio.numerator, ratio.denominator, -1, padtype="edge")
    # Rounding may leave the result a sample too long or too short.
    n_missing = max(0, n_times - result.shape[-1])
    return np.pad(result[:, :n_times], ((0, 0), (0, n_missing)), mode="edge") + level

"""Cut one recording's epochs. No step here looks outside the epoch that it is working on."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.cues import ChosenCue
from bcisearch.data.preprocessing import Preprocessor
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError

OUTSIDE = "window outside the recording"
BREAK = "window spans a break in the recording"
BREAK_AT_CUE = "a break lies between the cue and the window"
REJECTED = "marked as rejected"


@dataclass
class Cut:
    """The epochs to take from one recording."""

    recording: Recording
    sfreq: float
    rows: list[int]
    """The channels, in the order wanted."""
    offset: int
    """The first sample: from the cue, or from the start of a ready epoch."""
    length: int
    chosen: list[ChosenCue]
    preprocessor: Preprocessor | None = None
    """Applies the notch and the reference, where the spec has them."""

    def drop_unusable(self, drop_rejected: bool, dropped: Counter[str]) -> None:
        """Leave out cues whose window is not whole, and count them."""
        reasons = [self._fault(cue.at, cue.rejected, drop_rejected) for cue, _ in self.chosen]
        dropped.update(filter(None, reasons))
        self.chosen = [hit for hit, reason in zip(self.chosen, reasons, strict=True) if not reason]

    def _fault(self, at: int, rejected: bool, drop_rejected: bool) -> str | None:
        recording = self.recording
        if recording.epochs is None:
            start = self._start(at)
            stop = start + self.length
            if start < 0 or stop > recording.n_times:
                return OUTSIDE
            if any(start < edge < stop for edge in recording.breaks):
                return BREAK
            if any(edge not in recording.lost for edge in self._breaks_on_the_way(at, start)):
                return BREAK_AT_CUE
            rejected |= any(a < stop and start < b for a, b in recording.bad_spans)
        return REJECTED if rejected and drop_rejected else None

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
        return int((np.diff([cue.at for cue, _ in self.chosen]) < self.length).sum())

    def ready(self, sfreq: float) -> NDArray[np.float64] | None:
        """The recording's own array, if that is already just what is wanted."""
        if self.preprocessor is not None:
            return None
        X = self.recording.epochs
        if X is None or X.dtype != np.float64 or not X.flags.c_contiguous or sfreq != self.sfreq:
            return None
        whole = X.shape[0] == len(self.chosen) and X.shape[2] == self.length
        return X if whole and self.rows == list(range(X.shape[1])) else None

    def fill(self, out: NDArray[np.float64], sfreq: float) -> None:
        """Write the epochs into `out`, at the rate `sfreq`."""
        recording = self.recording
        every = self.rows == list(range(recording.n_channels))
        rows = slice(None) if every else self.rows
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
    offset, length = round(window[0] * sfreq), round((window[1] - window[0]) * sfreq)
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
    from scipy.signal import resample_poly

    if not np.isfinite(epoch).all():
        return np.full((len(epoch), n_times), np.nan)
    ratio = Fraction(new / old).limit_denominator(5000)
    if not 1 / 1000 <= ratio <= 1000:
        raise InputError(f"cannot be resampled from {old:g} to {new:g} Hz: the limit is 1000-fold")
    # The filter's phases differ slightly in gain, which would turn a DC offset into a tone.
    level = epoch.mean(axis=-1, keepdims=True, dtype=float)
    result = resample_poly(epoch - level, ratio.numerator, ratio.denominator, -1, padtype="edge")
    short = max(0, n_times - result.shape[-1])
    return np.pad(result[:, :n_times], ((0, 0), (0, short)), mode="edge") + level

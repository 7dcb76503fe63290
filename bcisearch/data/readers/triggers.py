"""Cues from a channel or column that holds a code on every sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.recording import Cue
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_MAX_CODES = 64
_LOWEST_RAIL = 1000  # µV, or counts
_LOWEST_IDLE = 128  # below this, a code that fills most of a channel may be a state, such as rest


def changes(codes: NDArray[Any]) -> NDArray[np.intp]:
    """The samples on which a new code starts, the first among them."""
    return np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))


def pulses(codes: NDArray[Any], data: DataSpec) -> list[Cue]:
    """A cue wherever a numeric channel steps to a value other than 0 and its idle level."""
    codes = np.nan_to_num(codes)
    if data.trigger_mask is not None:
        codes = np.round(codes).astype(np.int64) & data.trigger_mask
    starts = changes(codes)
    idle = _usual(codes, starts)
    if abs(idle) < _LOWEST_IDLE or label_text(idle) in data.labels or (codes == idle).mean() < 0.5:
        return [Cue(int(at), label_text(codes[at])) for at in starts if codes[at]]
    if (codes == 0).mean() > 0.1:
        idle = 0
    starts = starts[(codes[starts] != idle) & (codes[starts] != 0)]
    own = codes[starts] - idle
    # Inputs that nothing is wired to stay high: 65281 over an idle 65280 is the code 1.
    if len(own) and 0 < own.min() <= own.max() < (int(idle) & -int(idle)):
        return [
            Cue(int(at), label_text(codes[at] - idle), (label_text(codes[at]),)) for at in starts
        ]
    return [Cue(int(at), label_text(codes[at])) for at in starts]


def _usual(codes: NDArray[Any], starts: NDArray[np.intp]) -> Any:
    """The value of the most samples."""
    values, which = np.unique(codes[starts], return_inverse=True)
    return values[np.bincount(which, np.diff(starts, append=len(codes))).argmax()]


def looks_like_codes(values: NDArray[Any]) -> bool:
    """Whether a channel holds a few values and seldom changes, as no EEG channel does."""
    starts = changes(np.nan_to_num(values))
    return 2 < len(starts) < len(values) / 10 and len(np.unique(values[starts])) <= _MAX_CODES


def is_railed(values: NDArray[Any]) -> bool:
    """Whether a channel, in µV or counts, sits at the end of its amplifier's range."""
    values = np.nan_to_num(values.astype(float))
    starts = changes(values)
    usual = _usual(values, starts)
    is_extreme = usual == (values.max() if usual > 0 else values.min())
    swings = values.min() < 0 < values.max() and np.ptp(values) > 1.9 * abs(usual) > 190
    return bool(
        len(starts) < len(values) / 10 and is_extreme and (swings or abs(usual) >= _LOWEST_RAIL)
    )


def counts_up(values: NDArray[Any]) -> bool:
    """Whether a channel rises like a clock or a counter, which may start again."""
    steps = np.diff(values[:2000].astype(float))
    if len(steps) <= 50:
        return False
    even = np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.9
    return bool(even or (steps.min() >= 0 and np.mean(steps > 0) > 0.4))


def not_signals(signal: NDArray[Any]) -> set[int]:
    """The rows of (channels, times) that hold codes, or count upwards."""
    return {
        i
        for i, values in enumerate(signal)
        if counts_up(values)
        or (np.mean(np.diff(values[:2000]) != 0) < 0.1 and looks_like_codes(values))
    }

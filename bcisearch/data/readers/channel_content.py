"""What a channel is, judged by the values that it holds."""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MAX_CODES = 64
_LOWEST_RAIL = 1000  # µV, or counts
_PROBE = 2000  # samples that a first look takes
_FEWEST_TICKS = 8  # fewer steps upwards could be the codes of a block design
_END = 9  # samples that stand for a channel's start or end
UNIX_SECONDS = 1e8
"""Times above this count from 1970."""


class Content(enum.Enum):
    """The kinds of channel that their values tell apart."""

    SIGNAL = enum.auto()
    CODES = enum.auto()
    CLOCK = enum.auto()
    """A clock or a counter."""
    RAILED = enum.auto()


def content_of(values: NDArray[Any]) -> Content:
    """What a channel holds. Its values are in µV or counts."""
    is_clock = counts_up(values)
    if not is_clock and not is_steady(values[:_PROBE]):
        return Content.SIGNAL
    is_clock = is_clock or is_staircase(values)
    if not is_clock and not looks_like_codes(values):
        return Content.SIGNAL
    if is_railed(values):
        return Content.RAILED
    return Content.CLOCK if is_clock else Content.CODES


def changes(values: NDArray[Any]) -> NDArray[np.intp]:
    """The samples on which a new value starts, the first sample among them."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))


def usual_value(values: NDArray[Any]) -> Any:
    """The value of the most samples."""
    starts = changes(values)
    distinct, which = np.unique(values[starts], return_inverse=True)
    lengths = np.diff(starts, append=len(values))
    return distinct[np.bincount(which, lengths).argmax()]


def is_steady(values: NDArray[Any]) -> bool:
    """Whether a channel changes on fewer than a tenth of its samples, as no EEG does."""
    return bool(np.count_nonzero(np.diff(values)) < (len(values) - 1) / 10)


def looks_like_codes(values: NDArray[Any]) -> bool:
    """Whether a channel holds a few values, and changes now and then."""
    starts = changes(np.nan_to_num(values))
    return 2 < len(starts) < len(values) / 10 and len(np.unique(values[starts])) <= _MAX_CODES


def is_railed(values: NDArray[Any]) -> bool:
    """Whether a channel, in µV or counts, sits at the end of its amplifier's range."""
    values = np.nan_to_num(values.astype(float))
    if len(changes(values)) >= len(values) / 10:
        return False
    usual = usual_value(values)
    extreme = values.max() if usual > 0 else values.min()
    # A small range shows only where the channel swings from one end of it to the other.
    swings = values.min() < 0 < values.max() and np.ptp(values) > 1.9 * abs(usual) > 190
    return bool(usual == extreme and (swings or abs(usual) >= _LOWEST_RAIL))


def counts_up(values: NDArray[Any]) -> bool:
    """Whether a channel rises from sample to sample like a clock, which may start again."""
    steps = np.diff(filled(values[:_PROBE]))
    if len(steps) <= 50:
        return False
    step = np.median(steps)
    # A clock that is rounded, as to whole milliseconds, has steps of two sizes.
    is_even = step > 0 and np.mean(np.abs(steps - step) < 0.35 * step) > 0.9
    never_falls = steps.min() >= 0 and np.mean(steps > 0) > 0.4
    return bool(is_even or never_falls)


def is_staircase(values: NDArray[Any]) -> bool:
    """Whether a channel only ever steps up, like a clock in whole seconds or a count of epochs."""
    levels = values[changes(values)].astype(float)
    return len(levels) > _FEWEST_TICKS and bool((np.diff(levels) > 0).all())


def is_unix_time(values: NDArray[Any]) -> bool:
    """Whether a channel holds times since 1970. In single precision they may all be equal."""
    times = filled(values)
    if len(times) <= len(values) / 2:
        return False
    # The first rows may have no time yet, and the last one may be cut short.
    first, last = np.median(times[:_END]), np.median(times[-_END:])
    return bool(np.median(times) > UNIX_SECONDS and first <= last < 1.01 * first)


def filled(values: NDArray[Any]) -> NDArray[np.float64]:
    """A channel's finite values. An empty cell must not hide what the channel is."""
    return values[np.isfinite(values)].astype(float)

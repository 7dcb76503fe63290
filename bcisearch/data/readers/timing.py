"""The rate and the gaps of a signal whose samples carry time stamps.

The same stamps can often be read in two ways: as a clock that slips and catches up, or as a link
that loses samples. Each reading is a `Clock`, and the one with the likelier rate wins.
"""

from dataclasses import dataclass

import numpy as np

from bcisearch.data.readers.jumps import (
    MOST_WANDER,
    Floats,
    blocks,
    common_slope,
    find_jumps,
    straightened,
)
from bcisearch.errors import InputError

_USUAL_RATES = np.unique(np.outer([1, 5, 25, 75, 125, 625], 2 ** np.arange(15)))
_SHORTEST_STRETCH = 0.4  # seconds between gaps; anything shorter is a burst of late samples
_NOT_RISING = "its times do not increase from one sample to the next"


@dataclass(frozen=True)
class Clock:
    """What a column of stamps, in seconds, says of its samples."""

    stamps: Floats
    step: float
    """The seconds between samples."""
    jumps: list[int]
    """The samples at which time jumps for good."""

    def breaks(self, gaps: str) -> list[int]:
        """The jumps that are lost samples, under `data.gaps`. A step back always is."""
        if gaps == "stall":
            return [at for at in self.jumps if self.stamps[at] < self.stamps[at - 1]]
        return self.jumps

    def samples_at(self, marks: Floats) -> list[int]:
        """Each time's sample. One with no sample near it gets a place far beyond the end."""
        lines = [straightened(part, self.step) for part in np.split(self.stamps, self.jumps)]
        times = np.maximum.accumulate(np.concatenate(lines))
        after = np.searchsorted(times, marks).clip(1, len(times) - 1)
        earlier_is_nearer = marks - times[after - 1] < times[after] - marks
        nearest = np.where(earlier_is_nearer, after - 1, after)
        is_near = np.abs(times[nearest] - marks) <= 2 * self.step
        # The places lie far apart, so that two lost cues never pass for a repeated marker.
        an_hour = round(3600 / self.step)
        beyond_the_end = len(times) * np.arange(2, len(marks) + 2) + an_hour
        return [int(at) for at in np.where(is_near, nearest, beyond_the_end)]


def rough_step(stamps: Floats) -> float:
    """The time between samples, in any unit, to well within a factor of ten."""
    steps = np.diff(stamps)
    if (steps > 0).sum() <= (steps < 0).sum():
        raise InputError(_NOT_RISING)
    lag = max(1, min(len(stamps) // 4, 256))
    spans = stamps[lag:] - stamps[:-lag]
    if (spans > 0).mean() > 0.9:  # the short spans are those without a gap
        return float(np.quantile(spans[spans > 0], 0.25) / lag)
    return float(steps[steps > 0].sum() / len(steps))


def read_clock(stamps: Floats, stated: float | None = None, gaps: str = "auto") -> Clock:
    """The likeliest reading of the stamps.

    `stated` is the rate that the file or the user gives, and `gaps` is `data.gaps`.
    """
    second = max(2, min(round(1 / rough_step(stamps)), len(stamps) // 4))  # in samples
    steps = np.diff(stamps)
    packet_wait = float(np.median(blocks(steps, second).max(axis=1)))
    clock = _settled(stamps, _overall_step(steps, most=1.25 * packet_wait, lag=4 * second))
    # Jumps that keep coming are a slipping clock that catches up, or a link that loses samples.
    # The reading that gives the stated rate, or a rate that amplifiers have, is the right one.
    if clock and clock.jumps and gaps != "loss":
        overall = _overall_step(steps, most=max(2 * packet_wait, MOST_WANDER), lag=len(steps))
        likely_rate = stated or nearest_usual(1 / max(overall, clock.step))
        slipping = _settled(stamps, 1 / likely_rate)
        if slipping and _is_likelier(slipping, clock, stated):
            clock = slipping
        clock = _without_beat(clock)
    if gaps != "stall" or not clock:
        clock = _lossy(stamps, clock, stated, certain=gaps == "loss") or clock
    if not clock:
        raise InputError(_NOT_RISING)
    if gaps != "loss":
        return clock
    stalls = np.flatnonzero(steps > 1.5 * max(packet_wait, clock.step)) + 1
    return Clock(stamps, clock.step, sorted({*clock.jumps, *stalls.tolist()}))


def whole(rate: float) -> float:
    """A measured rate, as the whole number that it is within 0.1% of, if there is one."""
    for number in (nearest_usual(rate), float(round(rate))):
        if abs(rate - number) < 1e-3 * rate:
            return number
    return round(rate, 3)


def is_near_usual(rate: float, tolerance: float) -> bool:
    """Whether a rate is within this share of one that amplifiers have."""
    return abs(rate / nearest_usual(rate) - 1) < tolerance


def nearest_usual(rate: float) -> float:
    """The nearest of the rates that amplifiers have."""
    return float(_USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()])


def _overall_step(steps: Floats, most: float, lag: int) -> float:
    """The step between samples that lie `lag` apart, so that packets and slips even out.

    No single step counts for more than `most`, since it may be a gap.
    """
    elapsed = np.cumsum(np.concatenate([[0], steps.clip(-most, most)]))
    lag = max(1, min(lag, len(steps) // 2))
    return float(np.median(elapsed[lag:] - elapsed[:-lag]) / lag)


def _lossy(
    stamps: Floats, other: Clock | None, stated: float | None, certain: bool
) -> Clock | None:
    """The reading in which neighbouring stamps give the rate, if it beats the other one.

    With `certain`, the user has said that jumps are losses.
    """
    steps = np.diff(stamps)
    longest = 1.5 * np.quantile(steps[steps > 0], 0.98)
    is_ordinary = (steps <= longest) & (steps >= -longest / 3)
    step = float(steps[is_ordinary].mean())
    if other is None:
        return _settled(stamps, step, strict=True)
    has_pauses = other.step > 1.25 * step and (~is_ordinary).sum() > 2
    edges = np.flatnonzero(np.concatenate([[True], ~is_ordinary, [True]]))
    usual_stretch = np.median(np.diff(edges)) * step
    if is_ordinary.all() or (has_pauses and usual_stretch < _SHORTEST_STRETCH):
        return None
    # A clock may drift by a few tenths of a percent, so only exact stamps can show so small a loss.
    is_exact = np.abs(steps[is_ordinary] - step).max() < max(0.3 * step, 0.0011)
    if not (certain or is_exact or other.step > 1.006 * step):
        return None
    clock = _settled(stamps, step, strict=True)
    if certain or (has_pauses and not stated):
        return clock
    return clock if clock and _is_likelier(clock, other, stated) else None


def _without_beat(clock: Clock) -> Clock:
    """The clock without small jumps that come on a beat: it catches up there, and loses nothing."""
    stamps = clock.stamps
    small = [at for at in clock.jumps if 0 < stamps[at] - stamps[at - 1] < MOST_WANDER]
    if len(small) < 6:
        return clock
    intervals = np.diff(small)
    is_on_beat = np.abs(intervals / np.median(intervals) - 1) < 0.2
    if is_on_beat.mean() < 0.7:
        return clock
    jumps = [at for at in clock.jumps if at not in small]
    return Clock(stamps, common_slope(np.split(stamps, jumps), clock.step), jumps)


def _is_likelier(clock: Clock, other: Clock, stated: float | None) -> bool:
    """Whether a reading's rate is clearly nearer the expected one. More jumps need more proof."""
    error, other_error = _rate_error(clock, stated), _rate_error(other, stated)
    if len(clock.jumps) < len(other.jumps):
        return error < 0.01 and error < other_error / 2 and other_error > 0.005
    return error < other_error / 5 - 1e-4 and error < 0.003


def _rate_error(clock: Clock, stated: float | None) -> float:
    """The share by which a clock's rate misses the stated one, or else the nearest usual one."""
    expected = stated or nearest_usual(1 / clock.step)
    return abs(expected * clock.step - 1)


def _settled(stamps: Floats, step: float, strict: bool = False) -> Clock | None:
    """The clock that a guess of the step leads to; None if time does not advance under it.

    The jumps under the step, and the step between the jumps, are found in turn until they agree.
    """
    jumps: list[int] | None = None
    for _ in range(4):
        if not step > 0:
            return None
        found = find_jumps(stamps, step, strict)
        if found == jumps:
            break
        jumps = found
        step = common_slope(np.split(stamps, jumps), step)
    return Clock(stamps, step, jumps or []) if step > 0 else None

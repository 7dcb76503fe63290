"""The rate and the gaps of a signal whose samples carry time stamps.

Stamps are seldom exact: samples arrive in packets, and the stamps slip, stall and catch up. So
all here looks at a sample's *delay*, its stamp less its place on a straight line. A late sample
raises the delay for a while. Only lost samples raise its floor for good.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcisearch.errors import InputError

Floats = NDArray[np.float64]

_USUAL_RATES = np.unique(np.outer([1, 5, 25, 75, 125, 625], 2 ** np.arange(15)))
_FLOOR_SECONDS = 3  # the floor of the delay is its minimum over this long
_CATCH_UP = 4  # a stall has this many times its own length to catch up
_SHORTEST_STRETCH = 0.4  # seconds between gaps; anything shorter is a burst of late samples
_MOST_WANDER = 0.25  # seconds that the floor may move by itself
_NOT_RISING = "its times do not increase from one sample to the next"


@dataclass(frozen=True)
class Clock:
    """What a column of stamps, in seconds, says of its samples."""

    stamps: Floats
    step: float
    jumps: list[int]
    """The samples at which time jumps for good."""

    def breaks(self, gaps: str) -> list[int]:
        """The jumps that are lost samples, under `data.gaps`. A step back always is."""
        back = [at for at in self.jumps if self.stamps[at] < self.stamps[at - 1]]
        return back if gaps == "stall" else self.jumps

    def samples_at(self, marks: Floats) -> list[int]:
        """Each time's sample. One with no sample near it gets a place far beyond the end."""
        parts = np.split(self.stamps, self.jumps)
        times = np.maximum.accumulate(np.concatenate([_straightened(p, self.step) for p in parts]))
        after = np.searchsorted(times, marks).clip(1, len(times) - 1)
        nearest = after - (marks - times[after - 1] < times[after] - marks)
        nowhere = len(times) * np.arange(2, len(marks) + 2) + round(3600 / self.step)
        near = np.abs(times[nearest] - marks) <= 2 * self.step
        return [int(at) for at in np.where(near, nearest, nowhere)]


def rough_step(stamps: Floats) -> float:
    """The time between samples, in any unit, to well within a factor of ten."""
    steps = np.diff(stamps)
    if (steps > 0).sum() <= (steps < 0).sum():
        raise InputError(_NOT_RISING)
    lag = max(1, min(len(stamps) // 4, 256))
    spans = stamps[lag:] - stamps[:-lag]
    if (spans > 0).mean() > 0.9:
        return float(np.quantile(spans[spans > 0], 0.25) / lag)
    return float(steps[steps > 0].sum() / len(steps))


def read_clock(stamps: Floats, stated: float | None = None, gaps: str = "auto") -> Clock:
    """`stated` is the rate that the file or the user gives, and `gaps` is `data.gaps`."""
    second = max(2, min(round(1 / rough_step(stamps)), len(stamps) // 4))
    steps = np.diff(stamps)
    longest = float(np.median(_blocks(steps, second).max(axis=1)))
    clock = _settled(stamps, _overall_step(steps, 1.25 * longest, 4 * second))
    # Jumps that keep coming are a slipping clock that catches up, or a link that loses samples.
    # The reading that gives the stated rate, or a rate that amplifiers have, is the right one.
    if clock and clock.jumps and gaps != "loss":
        overall = _overall_step(steps, max(2 * longest, _MOST_WANDER), len(steps))
        slipping = _settled(stamps, 1 / (stated or nearest_usual(1 / max(overall, clock.step))))
        clock = slipping if slipping and _is_nearer(slipping, clock, stated) else clock
        clock = _without_beat(clock)
    if gaps != "stall" or not clock:
        clock = _lossy(stamps, clock, stated, certain=gaps == "loss") or clock
    if not clock:
        raise InputError(_NOT_RISING)
    if gaps != "loss":
        return clock
    stalls = np.flatnonzero(steps > 1.5 * max(longest, clock.step)) + 1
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


def _blocks(values: Floats, size: int) -> Floats:
    size = min(size, len(values))
    return values[: len(values) // size * size].reshape(-1, size)


def _overall_step(steps: Floats, most: float, lag: int) -> float:
    """From stamps that are seconds apart, so that packets and slips even out."""
    elapsed = np.cumsum(np.r_[0, steps.clip(-most, most)])
    lag = max(1, min(lag, len(steps) // 2))
    return float(np.median(elapsed[lag:] - elapsed[:-lag]) / lag)


def _lossy(
    stamps: Floats, other: Clock | None, stated: float | None, certain: bool
) -> Clock | None:
    """The reading in which neighbouring stamps give the rate, if it beats the other one."""
    steps = np.diff(stamps)
    longest = 1.5 * np.quantile(steps[steps > 0], 0.98)
    ordinary = (steps <= longest) & (steps >= -longest / 3)
    step = float(steps[ordinary].mean())
    if other is None:
        return _settled(stamps, step, strict=True)
    has_pauses = other.step > 1.25 * step and (~ordinary).sum() > 2
    stretch = np.median(np.diff(np.flatnonzero(np.r_[True, ~ordinary, True]))) * step
    if ordinary.all() or (has_pauses and stretch < _SHORTEST_STRETCH):
        return None
    # A clock may drift by a few tenths of a percent, so only exact stamps can show so small a loss.
    is_exact = np.abs(steps[ordinary] - step).max() < max(0.3 * step, 0.0011)
    if not (certain or is_exact or other.step > 1.006 * step):
        return None
    clock = _settled(stamps, step, strict=True)
    wins = certain or (has_pauses and not stated) or (clock and _is_nearer(clock, other, stated))
    return clock if wins else None


def _without_beat(clock: Clock) -> Clock:
    """Small jumps that come on a beat are a clock that catches up: losses keep no time."""
    stamps = clock.stamps
    small = [at for at in clock.jumps if 0 < stamps[at] - stamps[at - 1] < _MOST_WANDER]
    if len(small) < 6 or np.mean(abs(np.diff(small) / np.median(np.diff(small)) - 1) < 0.2) < 0.7:
        return clock
    jumps = [at for at in clock.jumps if at not in small]
    return Clock(stamps, _common_slope(np.split(stamps, jumps), clock.step), jumps)


def _is_nearer(clock: Clock, other: Clock, stated: float | None) -> bool:
    ours, theirs = (abs((stated or nearest_usual(1 / c.step)) * c.step - 1) for c in (clock, other))
    if len(clock.jumps) < len(other.jumps):
        return ours < 0.01 and ours < theirs / 2 and theirs > 0.005
    return ours < theirs / 5 - 1e-4 and ours < 0.003


def _settled(stamps: Floats, step: float, strict: bool = False) -> Clock | None:
    """Find the jumps under a guess of the step, and the step between the jumps, in turn."""
    jumps: list[int] | None = None
    for _ in range(4):
        if not step > 0:
            return None
        found = _jumps(stamps, step, strict)
        if found == jumps:
            break
        jumps, step = found, _common_slope(np.split(stamps, found), step)
    return Clock(stamps, step, jumps or []) if step > 0 else None


def _jumps(stamps: Floats, step: float, strict: bool) -> list[int]:
    from scipy.ndimage import minimum_filter1d

    rises = np.diff(stamps, prepend=stamps[0] - step) - step
    delay = np.cumsum(rises)
    second = max(2, min(round(1 / step), len(stamps) // 8))
    reach = _FLOOR_SECONDS * second
    wander, spread = _unsteadiness(rises, second, strict)
    least = 0.75 * step + max(wander, spread / 4)
    ahead = minimum_filter1d(delay, reach, mode="nearest", origin=-(reach // 2))
    behind = minimum_filter1d(delay, reach, mode="nearest", origin=(reach - 1) // 2)
    up = ahead[1:] - delay[:-1] > least / 2
    down = (np.diff(stamps) < -least / 3) & (delay[1:] - behind[:-1] < rises[1:] / 2)
    candidates = np.flatnonzero(up | down) + 1
    found: list[int] = []
    # The largest first: once it is levelled, its neighbours no longer seem to jump.
    for at in candidates[np.argsort(-np.abs(rises[candidates]), kind="stable")].tolist():
        rise = rises[at]
        far = reach + round(_CATCH_UP * abs(rise) / step)
        after = np.cumsum(rises[at : at + far])
        back = reach if rise > 0 else 10 * far  # a step back may be the end of a long stall
        before = -np.cumsum(rises[max(1, at - back) : at][::-1]).max(initial=0)
        if rise > 0:
            most = rise + (3 * spread + wander if spread > step / 2 else 0)  # more is another gap's
            shift = min(after.min() - before, most) if after.min() > least / 2 else 0
        else:
            shift = min(np.median(after[:second]) - before, 0)
        near_an_end = not 0.7 * second < at < len(rises) - reach / 2  # no floor shows there
        if abs(shift) > least + near_an_end * 3 * spread and (rise > 0 or shift < rise / 2):
            found.append(at)
            rises[at] -= shift
    return sorted(found)


def _unsteadiness(rises: Floats, second: int, strict: bool) -> tuple[float, float]:
    """How far the floor of the delay moves by itself, and how far the delay spreads above it.

    Losses never lower the floor, so its falls are the clock's own. Unless `strict`, a floor that
    moves in most seconds counts too.
    """
    delay = np.cumsum(np.where(rises < -_MOST_WANDER, 0, rises) if strict else rises)
    spread = float(np.median(np.ptp(_blocks(delay, 16 if strict else second), axis=1)))
    falls = -np.diff(_blocks(delay, _FLOOR_SECONDS * second).min(axis=1))
    wander = 2 * falls[falls < _MOST_WANDER].max(initial=0)
    moves = np.diff(_blocks(delay, second).min(axis=1))
    if len(moves):
        wander = max(
            wander, 3 * np.quantile(-moves, 0.9), 0 if strict else 5 * np.median(abs(moves))
        )
    return float(min(wander, max(_MOST_WANDER, spread))), spread


def _common_slope(parts: list[Floats], slope: float) -> float:
    """Refine the slope that straight lines through all the parts share, leaving stalls out."""
    x = np.concatenate([np.arange(len(part), dtype=float) for part in parts])
    y = np.concatenate([part - part[0] for part in parts])
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    kept = np.ones(len(x))

    def centred(values: Floats) -> Floats:
        means = np.bincount(owner, kept * values) / np.maximum(np.bincount(owner, kept), 1)
        return values - means[owner]

    for _ in range(3):
        errors = centred(y - slope * x)
        errors = np.abs(errors - np.median(errors))
        kept = (errors <= 4 * np.median(errors) + 0.01 * slope).astype(float)
        dx = kept * centred(x)
        if dx.any():
            slope = float(dx @ centred(y) / (dx @ dx))
    return slope


def _straightened(stamps: Floats, step: float) -> Floats:
    line = _common_slope([stamps], step) * np.arange(len(stamps))
    late = stamps - line
    errors = np.abs(late - np.median(late))
    return line + float(late[errors <= 4 * np.median(errors) + 1e-6].mean())

"""Where time stamps jump for good, and the straight line that they follow in between.

Stamps are seldom exact: samples arrive in packets, and the stamps slip, stall and catch up. So
all here looks at a sample's *delay*, its stamp less its place on a straight line. A late sample
raises the delay for a while. Only lost samples raise its *floor* for good. A *rise* is the change
of the delay from one sample to the next, and a *step* is the time between samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_WANDER = 0.25
"""The seconds that the floor may move by itself."""
_FLOOR_SECONDS = 3  # the floor of the delay is its minimum over this long
_CATCH_UP = 4  # a stall has this many times its own length to catch up


class _Unsteadiness(NamedTuple):
    """How a clock moves where no sample is lost, in seconds."""

    wander: float
    """How far the floor of the delay moves by itself."""
    spread: float
    """How far the delay spreads above its floor."""


def blocks(values: Floats, size: int) -> Floats:
    """The values in rows of `size`, without the remainder. Fewer values make one row."""
    size = min(size, len(values))
    return values[: len(values) // size * size].reshape(-1, size)


def find_jumps(stamps: Floats, step: float, strict: bool) -> list[int]:
    """The samples at which the floor of the delay moves for good, given the time between samples.

    With `strict`, a floor that keeps rising is a run of losses, and not the clock's own habit.
    """
    rises = np.diff(stamps, prepend=stamps[0] - step) - step
    second = max(2, min(round(1 / step), len(stamps) // 8))  # in samples; fewer in a short file
    reach = _FLOOR_SECONDS * second
    unsteadiness = _unsteadiness(rises, second, strict)
    least = 0.75 * step + max(unsteadiness.wander, unsteadiness.spread / 4)
    candidates = _candidates(stamps, rises, reach, least)
    # The largest first: once it is levelled, its neighbours no longer seem to jump.
    by_size = candidates[np.argsort(-np.abs(rises[candidates]), kind="stable")]
    found = []
    for at in by_size.tolist():
        shift = _floor_shift(rises, at, step, second, least, unsteadiness)
        is_near_an_end = not 0.7 * second < at < len(rises) - reach / 2  # no floor shows there
        needed = least + 3 * unsteadiness.spread if is_near_an_end else least
        if abs(shift) > needed and (rises[at] > 0 or shift < rises[at] / 2):
            found.append(at)
            rises[at] -= shift
    return sorted(found)


def _candidates(stamps: Floats, rises: Floats, reach: int, least: float) -> NDArray[np.intp]:
    """The samples after which the delay stays higher for `reach` samples, or falls to a new low."""
    from scipy.ndimage import minimum_filter1d  # slow to import, and most files have no stamps

    delay = np.cumsum(rises)
    floor_ahead = minimum_filter1d(delay, reach, mode="nearest", origin=-(reach // 2))
    floor_behind = minimum_filter1d(delay, reach, mode="nearest", origin=(reach - 1) // 2)
    goes_up = floor_ahead[1:] - delay[:-1] > least / 2
    steps_back = np.diff(stamps) < -least / 3
    goes_down = steps_back & (delay[1:] - floor_behind[:-1] < rises[1:] / 2)
    return np.flatnonzero(goes_up | goes_down) + 1


def _floor_shift(
    rises: Floats, at: int, step: float, second: int, least: float, unsteadiness: _Unsteadiness
) -> float:
    """How far the floor of the delay moves at a sample. 0 for a stall that catches up."""
    rise = rises[at]
    reach = _FLOOR_SECONDS * second
    ahead = reach + round(_CATCH_UP * abs(rise) / step)
    behind = reach if rise > 0 else 10 * ahead  # a step back may be the end of a long stall
    # Both are measured from the delay of the sample before `at`.
    delay_after = np.cumsum(rises[at : at + ahead])
    floor_before = -np.cumsum(rises[max(1, at - behind) : at][::-1]).max(initial=0)
    if rise <= 0:
        return float(min(np.median(delay_after[:second]) - floor_before, 0))
    if delay_after.min() <= least / 2:
        return 0
    most = rise  # any more belongs to another gap, but for what jitter may hide
    if unsteadiness.spread > step / 2:
        most += 3 * unsteadiness.spread + unsteadiness.wander
    return float(min(delay_after.min() - floor_before, most))


def _unsteadiness(rises: Floats, second: int, strict: bool) -> _Unsteadiness:
    """How the delay moves by itself.

    Losses never lower the floor, so its falls are the clock's own. Unless `strict`, a floor that
    moves in most seconds counts too.
    """
    if strict:
        rises = np.where(rises < -MOST_WANDER, 0, rises)
    delay = np.cumsum(rises)
    spread = float(np.median(np.ptp(blocks(delay, 16 if strict else second), axis=1)))
    falls = -np.diff(blocks(delay, _FLOOR_SECONDS * second).min(axis=1))
    wander = 2 * falls[falls < MOST_WANDER].max(initial=0)
    moves = np.diff(blocks(delay, second).min(axis=1))
    if len(moves):
        wander = max(wander, 3 * np.quantile(-moves, 0.9))
        if not strict:
            wander = max(wander, 5 * np.median(abs(moves)))
    return _Unsteadiness(float(min(wander, max(MOST_WANDER, spread))), spread)


def common_slope(parts: list[Floats], slope: float) -> float:
    """Refine the slope that straight lines through all the parts share, leaving stalls out."""
    x = np.concatenate([np.arange(len(part), dtype=float) for part in parts])
    y = np.concatenate([part - part[0] for part in parts])
    part_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    weights = np.ones(len(x))  # 0 for a sample that lies far off the line

    def centred(values: Floats) -> Floats:
        sums = np.bincount(part_of, weights * values)
        means = sums / np.maximum(np.bincount(part_of, weights), 1)
        return values - means[part_of]

    for _ in range(3):
        errors = centred(y - slope * x)
        errors = np.abs(errors - np.median(errors))
        weights = (errors <= 4 * np.median(errors) + 0.01 * slope).astype(float)
        dx = weights * centred(x)
        if dx.any():
            slope = float(dx @ centred(y) / (dx @ dx))
    return slope


def straightened(stamps: Floats, step: float) -> Floats:
    """The straight line through stamps that have no jump, leaving stalls out."""
    line = common_slope([stamps], step) * np.arange(len(stamps))
    delay = stamps - line
    errors = np.abs(delay - np.median(delay))
    return line + float(delay[errors <= 4 * np.median(errors) + 1e-6].mean())

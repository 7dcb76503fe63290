"""Settle a recording's rate and breaks from what it states, its stamps and its sample counter."""

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers import timing
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.text.formatting import counted

_LOWEST_RATE, _HIGHEST_RATE = 20, 20_000
_DISAGREES = 0.02  # the share by which two rates may differ and still be one
_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_MANY_BURSTS = 100  # with fewer, one burst more or less moves the measured rate by over 1%
_FEWEST_BURSTS = 4


def per_second(stamps: NDArray[np.float64], rate: float | None) -> float | None:
    """How many of the stamps' units are a second; None if they count rows, or fit no unit."""
    step = timing.rough_step(stamps)
    if abs(step - 1) < 1e-6:
        return None
    low, high = (rate / 30, rate * 30) if rate else (_LOWEST_RATE, _HIGHEST_RATE)
    for units in _UNITS_PER_SECOND:
        if low <= units / step < high:
            return units
    return None


def apply_stamps(
    recording: Recording, seconds: NDArray[np.float64], data: DataSpec
) -> timing.Clock:
    """Set the recording's clock, breaks and rate from each sample's time. Gives the clock."""
    stated = recording.sfreq or data.sfreq
    clock = timing.read_clock(seconds, stated, data.gaps)
    recording.clock = clock
    _add_breaks(recording, clock, data)
    measured, is_rough = _measured_rate(clock)
    if stated is not None:
        # A rate that the file or the user states wins over the measured one.
        recording.sfreq = stated if is_rough else _checked_rate(recording, stated, measured, data)
        return clock
    if measured < _LOWEST_RATE / 2:
        raise InputError(f"has only {measured:.2g} samples a second, so it is not raw EEG")
    recording.sfreq = timing.whole(measured)
    recording.rate_is_measured = True
    if is_rough:
        recording.notes.append(
            "its time stamps come in too few bursts to give the rate surely. "
            "Give it in Hz as data.sfreq"
        )
    return clock


def _add_breaks(recording: Recording, clock: timing.Clock, data: DataSpec) -> None:
    """Add a break wherever the clock shows lost samples, with their number."""
    breaks = clock.breaks(data.gaps)
    recording.breaks += breaks
    n_forward = 0
    for at in breaks:
        elapsed = clock.stamps[at] - clock.stamps[at - 1]
        if elapsed >= 0:
            recording.lost[at] = max(0, round(elapsed / clock.step) - 1)
            n_forward += 1
    if data.gaps == "auto" and n_forward:
        recording.notes.append(
            f"its time stamps show lost samples in {counted(n_forward, 'place')}. If the clock "
            "only stalled there, set data.gaps: stall"
        )


def _measured_rate(clock: timing.Clock) -> tuple[float, bool]:
    """The rate that the stamps give, and whether it is only a rough guess.

    A short file that is stamped in bursts begins with a backlog and ends in part of a burst, which
    tilts a line through all its stamps. There, only the whole bursts are measured.
    """
    rate = 1 / clock.step
    steps = np.diff(clock.stamps)
    is_bursty = np.mean(np.abs(steps) < clock.step / 4) > 0.75
    burst_ends = np.flatnonzero(steps > 2 * clock.step)
    if not is_bursty or len(burst_ends) > _MANY_BURSTS:
        return rate, False
    if len(burst_ends) < _FEWEST_BURSTS:
        return rate, True
    # Bursts that lie far apart even out the jitter, unless samples were lost between them.
    lag = 1 if clock.jumps else len(burst_ends) // 2
    earlier, later = burst_ends[:-lag], burst_ends[lag:]
    elapsed = np.maximum(clock.stamps[later] - clock.stamps[earlier], clock.step)
    burst_rate = float(np.median((later - earlier) / elapsed))
    if timing.is_near_usual(burst_rate, 0.01):
        return timing.nearest_usual(burst_rate), False
    if abs(burst_rate / rate - 1) < 0.005:
        return rate, False
    return burst_rate, True


def _checked_rate(recording: Recording, stated: float, measured: float, data: DataSpec) -> float:
    """The stated rate, with a note if the stamps disagree. They decide between file and spec."""

    def error_of(rate: float) -> float:
        return abs(rate / measured - 1)

    if data.sfreq and error_of(stated) > error_of(data.sfreq) + _DISAGREES:
        recording.notes.append(f"claims {stated:g} Hz, but data.sfreq fits its time stamps better")
        stated = data.sfreq
    if error_of(stated) > _DISAGREES:
        recording.notes.append(
            f"its time stamps disagree with the stated {stated:g} Hz, which is used: they give "
            f"{measured:.1f} Hz. If they are right, set data.sfreq to that"
        )
    return stated


def apply_counter(recording: Recording, counter: NDArray[np.float64]) -> None:
    """Add a break wherever a sample counter skips. To start again from its lowest is no skip."""
    steps = np.diff(counter)
    step = np.median(steps) if len(steps) else 0
    if not step > 0 or np.mean(steps == step) < 0.9:
        return
    restarts = (steps < 0) & (counter[1:] <= np.nanmin(counter) + step)
    skips = (steps != step) & (steps != 0) & ~restarts & np.isfinite(steps)
    for before in np.flatnonzero(skips).tolist():
        at = before + 1
        # The stamps know the loss better, since a counter may have gone round.
        if steps[before] > 0 and at not in recording.breaks:
            recording.lost[at] = max(0, round(steps[before] / step) - 1)
        recording.breaks.append(at)
    if (steps > 0).all():
        recording.counter = counter

"""Settle a recording's rate and breaks from what it states, its stamps and its sample counter."""

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers import timing
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_RATES = 20, 20_000
_DISAGREES = 0.02


def per_second(stamps: NDArray[np.float64], rate: float | None) -> float | None:
    """How many of the stamps' units are a second; None if they count rows, or fit no unit."""
    step = timing.rough_step(stamps)
    if abs(step - 1) < 1e-6:
        return None
    low, high = (rate / 30, rate * 30) if rate else _RATES
    return next((count for count in (1, 1e3, 1e6, 1e9) if low <= count / step < high), None)


def apply_stamps(recording: Recording, seconds: NDArray[np.float64], data: DataSpec) -> None:
    """A rate that the file or the user states wins over the measured one."""
    stated = recording.sfreq or data.sfreq
    clock = recording.clock = timing.read_clock(seconds, stated, data.gaps)
    measured = 1 / clock.step
    breaks = clock.breaks(data.gaps)
    recording.breaks += breaks
    if data.gaps == "auto" and (count := len(breaks) - len(clock.breaks("stall"))):
        recording.notes.append(
            f"its time stamps show lost samples in {count} places. If the clock only stalled "
            "there, set data.gaps: stall"
        )
    if stated is None:
        if measured < _RATES[0] / 2:
            raise InputError(f"has only {measured:.2g} samples a second, so it is not raw EEG")
        recording.sfreq, recording.rate_is_measured = timing.whole(measured), True
        return
    if data.sfreq and abs(stated / measured - 1) > _DISAGREES + abs(data.sfreq / measured - 1):
        recording.notes.append(f"claims {stated:g} Hz, but data.sfreq fits its time stamps better")
        stated = data.sfreq
    if abs(stated / measured - 1) > _DISAGREES:
        recording.notes.append(
            f"its time stamps disagree with the stated {stated:g} Hz, which is used: they give "
            f"{measured:.1f} Hz. If they are right, set data.sfreq to that"
        )
    recording.sfreq = stated


def apply_counter(recording: Recording, counter: NDArray[np.float64]) -> None:
    """A counter that skips shows lost samples. One that starts again from its lowest does not."""
    steps = np.diff(counter)
    step = np.median(steps) if len(steps) else 0
    if not step > 0 or np.mean(steps == step) < 0.9:
        return
    restarts = (steps < 0) & (counter[1:] <= np.nanmin(counter) + step)
    skips = (steps != step) & (steps != 0) & ~restarts & np.isfinite(steps)
    recording.breaks += (np.flatnonzero(skips) + 1).tolist()
    if (steps > 0).all():
        recording.counter = counter

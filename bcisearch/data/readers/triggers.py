"""Cues from a channel or column that holds a code on every sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers.channel_content import changes, is_steady, usual_value
from bcisearch.data.recording import Cue
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

LOWEST_IDLE = 128
"""Below this, a code that fills most of a channel may be a state, such as rest."""


def pulses(codes: NDArray[Any], data: DataSpec) -> list[Cue]:
    """A cue wherever a numeric channel steps to a value other than 0 and its idle level."""
    codes = np.nan_to_num(codes)
    if data.trigger_mask is not None:
        codes = np.round(codes).astype(np.int64) & data.trigger_mask
    if not data.markers and _is_noise(codes):
        return []
    idle = _idle_level(codes, data)
    starts = changes(codes)
    starts = starts[(codes[starts] != idle) & (codes[starts] != 0)]
    has_offset = _is_offset(idle, codes[starts])
    cues = []
    for at in starts.tolist():
        stored = label_text(codes[at])
        if has_offset:
            cues.append(Cue(at, label_text(codes[at] - idle), aliases=(stored,)))
        else:
            cues.append(Cue(at, stored))
    return cues


def _is_noise(codes: NDArray[Any]) -> bool:
    """Whether an input changes all the time and has no level to rest at: nothing is wired to it."""
    return not is_steady(codes) and np.mean(codes == 0) < 0.5


def _idle_level(codes: NDArray[Any], data: DataSpec) -> Any:
    """The code that means no event. It is 0 but for ports that rest at a high value."""
    usual = usual_value(codes)
    if abs(usual) < LOWEST_IDLE or label_text(usual) in data.labels:
        return 0
    if np.mean(codes == usual) < 0.5 or np.mean(codes == 0) > 0.1:
        return 0
    return usual


def _is_offset(idle: Any, codes: NDArray[Any]) -> bool:
    """Whether all codes lie in the bits below those of the idle level.

    Inputs that nothing is wired to stay high: 65281 over an idle 65280 is the code 1.
    """
    lowest_idle_bit = int(idle) & -int(idle)
    above_idle = codes - idle
    return bool(len(codes) and above_idle.min() > 0 and above_idle.max() < lowest_idle_bit)

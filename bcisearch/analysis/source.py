"""The `source` check: does the decision come from where motor imagery does?"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from bcisearch.analysis.origins import EDGES, Origins, Scope
from bcisearch.maths.arrays import Array
from bcisearch.search.records import Check
from bcisearch.text.formatting import listed

# In head radii, as `EpochSet.positions`: the ring of Fpz, T7 and Oz is at 0.8, AFz and POz at 0.6.
_RIM, _ENDS, _NEIGHBOUR = 0.72, 0.55, 0.3
_OUTWARD = 1.2  # a broad pattern is about as strong further in, and is no sign of an artifact
_ALONE = 0.2  # of a peak: the brain's fields spread further than that to the next electrodes
_LEAST_PLACED = 0.75  # of a pattern's channels, that must have a position for it to have one
_MOST_SUSPECT = 0.25  # of the decision
_WORTH_A_STEP = 0.25  # of the suspect share, that a step must concern to be advised
_FEW_CHANNELS = 8


class Cause(StrEnum):
    """A place on the scalp or a range of frequency that the motor rhythms do not come from."""

    FRONT = "the forehead"
    SIDE = "the side of the head"
    BACK = "the back of the head"
    LONE = "a lone channel"
    LOW = f"power below {EDGES[1]:g} Hz"
    HIGH = f"power above {EDGES[2]:g} Hz"


_EYES = "Eye movements or blinks may follow the cue"
_EXPLANATIONS = {
    Cause.FRONT: _EYES,
    Cause.SIDE: "Jaw muscles or sideways glances may follow the cue",
    Cause.BACK: "The sight of the cue or the neck's muscles may differ by class",
    Cause.LONE: "An electrode may be loose",
    Cause.LOW: _EYES,
    Cause.HIGH: "Muscle tension may follow the cue",
}


@dataclass
class Blame:
    """The shares of a decision that come from each suspect place or range, and from elsewhere."""

    total: float = 0.0
    """From any suspect place or range. A source can be in both, and counts once."""
    causes: Counter[str] = field(default_factory=Counter)
    peaks: dict[str | None, Counter[str]] = field(default_factory=dict)
    """By suspect place, or None for any other: the channels where the sources peak."""
    placed: bool = True
    """Whether every source could be located."""
    beyond_motor_channels: float = 0.0
    """The part of `total` from models that read other channels too."""
    beyond_motor_band: float = 0.0
    """The part from models that read other frequencies too."""


def _locate(size: Array, positions: Array) -> tuple[Cause | None, int]:
    """The suspect place of a pattern of these magnitudes, if any, and the channel of its peak."""
    on_rim = (np.hypot(*positions.T) >= _RIM) | (np.abs(positions[:, 1]) >= _ENDS)
    peak = int(size.argmax())
    if on_rim[peak] and size[peak] >= _OUTWARD * size[~on_rim].max(initial=0):
        ahead = positions[peak, 1]
        if abs(ahead) < _ENDS:
            return Cause.SIDE, peak
        return (Cause.FRONT if ahead > 0 else Cause.BACK), peak

    peak = int(np.where(on_rim, -1, size).argmax())
    distances = np.hypot(*(positions - positions[peak]).T)
    neighbours = size[(distances > 0) & (distances < _NEIGHBOUR)]
    is_lone = len(neighbours) >= 2 and neighbours.max() < _ALONE * size[peak]
    return (Cause.LONE if is_lone else None), peak


def blame(parts: Sequence[tuple[float, Origins]], names: Sequence[str], positions: Array) -> Blame:
    """Share out the decision of one model, or of several whose weights sum to 1."""
    found = Blame()
    has_position = np.isfinite(positions).all(axis=1)
    for weight, origins in parts:
        scope = origins.scope or Scope(motor_channels_only=False, motor_band_only=False)
        sources = zip(weight * origins.shares, origins.patterns, origins.spectra, strict=True)
        for share, pattern, (low, _, high) in sources:
            known = np.flatnonzero(np.isfinite(pattern) & has_position)
            place = None
            if len(known) == 0 or len(known) < _LEAST_PLACED * np.isfinite(pattern).sum():
                found.placed = False
            else:
                place, peak = _locate(np.abs(pattern[known]), positions[known])
                found.peaks.setdefault(place, Counter())[names[known[peak]]] += share
            if place:
                found.causes[place] += share
            found.causes[Cause.LOW] += share * low
            found.causes[Cause.HIGH] += share * high

            suspect = float(share if place else share * min(1, low + high))
            found.total += suspect
            if not scope.motor_channels_only:
                found.beyond_motor_channels += suspect
            if not scope.motor_band_only:
                found.beyond_motor_band += suspect
    return found


def _leading(shares: Counter[str], most: int) -> list[str]:
    """Up to `most` names with the largest shares, without any under a third of the first's."""
    top = max(shares.values())
    return [name for name, share in shares.most_common(most) if share >= top / 3]


def _advice(found: Blame, main_cause: str) -> str:
    """A step that the models to blame have not taken yet."""
    if main_cause == Cause.LONE:
        return "Search again without that channel"
    steps = []
    if found.beyond_motor_channels >= _WORTH_A_STEP * found.total:
        steps.append("channels: motor")
    if found.beyond_motor_band >= _WORTH_A_STEP * found.total:
        steps.append("bands within 7 to 30 Hz")
    if steps:
        return f"Search again with only {listed(steps)}"
    return (
        "The model already reads only the motor channels and 7 to 30 Hz, and this signal spreads "
        "into them. Remove it from the recordings, for instance by ICA, or record again with EOG "
        "and EMG"
    )


def _warning(found: Blame) -> str:
    causes = _leading(found.causes, 3)
    described = []
    for cause in causes:
        if cause in found.peaks:
            described.append(f"{cause} ({', '.join(_leading(found.peaks[cause], 2))})")
        else:
            described.append(cause)
    amount = "Most" if found.total > 0.5 else "Much"
    return (
        f"{amount} of the decision comes from {listed(described)}, and not from the motor rhythms. "
        f"{_EXPLANATIONS[Cause(causes[0])]}. Look at the patterns. {_advice(found, causes[0])}. "
        "Call it motor imagery only if the score holds once this check passes."
    )


def source_check(
    parts: Sequence[tuple[float, Origins]], names: Sequence[str], positions: Array
) -> Check:
    """Its value is the share of the decision that comes from a suspect place or frequency."""
    found = blame(parts, names, positions)
    value = round(found.total, 4)
    caveat = ""
    if not all(origins.measured for _, origins in parts):
        caveat = " This is judged from the leading patterns and the band alone."
    if found.total >= _MOST_SUSPECT:
        return Check("source", "warn", value, _warning(found) + caveat)
    if not found.placed:
        why = "The channels have no known positions. Give them 10-05 names, such as C3."
        return Check("source", "skipped", None, why)
    detail = (
        f"The decision comes mainly from around {listed(_leading(found.peaks[None], 3))}, and not "
        f"from below {EDGES[1]:g} or above {EDGES[2]:g} Hz."
    )
    if len(names) < _FEW_CHANNELS:
        detail += " So few channels cannot show whether it spreads there from the rim."
    return Check("source", "pass", value, detail + caveat)

"""The `source` check: does the decision come from where motor imagery does?"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcisearch.analysis.origins import EDGES, Origins
from bcisearch.formatting import listed
from bcisearch.maths.arrays import Array
from bcisearch.records import Check

# In head radii, as `EpochSet.positions`: the ring of Fpz, T7 and Oz is at 0.8, and AFz at 0.6.
_RIM, _FOREHEAD, _BACK, _NEIGHBOUR = 0.72, 0.55, -0.6, 0.3
_OUTWARD = 1.2  # a broad pattern is about as strong further in, and is no sign of an artifact
_ALONE = 0.2  # of a peak: the brain's fields spread further than that to the next electrodes
_MOST_SUSPECT = 0.25
_FEW_CHANNELS = 8

_EYES = "Eye movements or blinks may follow the cue"
_LOW, _HIGH = f"power below {EDGES[1]:g} Hz", f"power above {EDGES[2]:g} Hz"
_CAUSES = {
    "the forehead": _EYES,
    "the side of the head": "Jaw muscles or sideways glances may follow the cue",
    "the back of the head": "The sight of the cue or the neck's muscles may differ by class",
    "a lone channel": "An electrode may be loose",
    _LOW: _EYES,
    _HIGH: "Muscle tension may follow the cue",
}


@dataclass(frozen=True)
class Blame:
    """The shares of a decision that come from each suspect place or range, and from elsewhere."""

    total: float
    """From any suspect place or range. A source can be in both, and counts once."""
    causes: Counter[str]
    peaks: dict[str, Counter[str]]
    """By place, or "" for a place that is not suspect: the channels where the sources peak."""
    placed: bool


def _suspect_place(size: Array, positions: Array) -> str:
    """Where a pattern of these magnitudes lies, or "" if it may be the motor cortex's."""
    x, y = positions[peak := size.argmax()]
    distances = np.hypot(*(positions - (x, y)).T)
    around = size[(distances > 0) & (distances < _NEIGHBOUR)]
    outer = (np.hypot(*positions.T) >= _RIM) | (positions[:, 1] >= _FOREHEAD)
    if outer[peak] and size[peak] >= _OUTWARD * size[~outer].max(initial=0):
        if y >= _FOREHEAD:
            return "the forehead"
        return "the back of the head" if y <= _BACK else "the side of the head"
    return "a lone channel" if len(around) >= 2 and around.max() < _ALONE * size[peak] else ""


def blame(parts: Sequence[tuple[float, Origins]], names: Sequence[str], positions: Array) -> Blame:
    """Of one model, or of several with weights that sum to 1."""
    total, causes, peaks, placed = 0.0, Counter[str](), dict[str, Counter[str]](), True
    for part, origins in parts:
        weights = origins.weights if origins.weights.any() else np.ones(len(origins.weights))
        shares = part * weights / weights.sum()
        for share, pattern, spectrum in zip(shares, origins.patterns, origins.spectra, strict=True):
            known = np.isfinite(pattern) & np.isfinite(positions).all(axis=1)
            place = ""
            if known.sum() < 0.75 * np.isfinite(pattern).sum() or not known.any():
                placed = False
            else:
                size = np.abs(pattern[known])
                place = _suspect_place(size, positions[known])
                peak = names[np.flatnonzero(known)[size.argmax()]]
                peaks.setdefault(place, Counter())[peak] += share
            causes.update({place: share, _LOW: share * spectrum[0], _HIGH: share * spectrum[2]})
            total += share * (1 if place else min(1, spectrum[0] + spectrum[2]))
    del causes[""]
    return Blame(float(total), causes, peaks, placed)


def _leading(shares: Counter[str], most: int) -> list[str]:
    top = max(shares.values())
    return [name for name, share in shares.most_common(most) if share >= top / 3]


def _warning(found: Blame) -> str:
    causes = _leading(found.causes, 3)
    where = [
        f"{cause} ({', '.join(_leading(found.peaks[cause], 2))})" if cause in found.peaks else cause
        for cause in causes
    ]
    remedy = "Search again on channels: motor, with bands from 7 to 30 Hz"
    if causes[0] == "a lone channel":
        remedy = "Search again without that channel"
    return (
        f"{'Most' if found.total > 0.5 else 'Much'} of the decision comes from {listed(where)}, "
        f"and not from the motor rhythms. {_CAUSES[causes[0]]}. Look at the patterns. {remedy}, "
        "and call it motor imagery only if the score and this check then hold."
    )


def source_check(
    parts: Sequence[tuple[float, Origins]], names: Sequence[str], positions: Array
) -> Check:
    """Its value is the share of the decision that comes from a suspect place or frequency."""
    found = blame(parts, names, positions)
    value, measured = round(found.total, 4), all(origins.measured for _, origins in parts)
    basis = "" if measured else " This is judged from the leading patterns and the band alone."
    if found.total >= _MOST_SUSPECT:
        return Check("source", "warn", value, _warning(found) + basis)
    if not found.placed:
        why = "The channels have no known positions. Give them 10-05 names, such as C3."
        return Check("source", "skipped", None, why)
    detail = (
        f"The decision comes mainly from around {listed(_leading(found.peaks[''], 3))}, between "
        f"{EDGES[1]:g} and {EDGES[2]:g} Hz."
    )
    if len(names) < _FEW_CHANNELS:
        detail += " So few channels cannot show whether it spreads there from the rim."
    return Check("source", "pass", value, detail + basis)

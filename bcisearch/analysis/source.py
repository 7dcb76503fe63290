"""The `source` check: does the decision come from where motor imagery does?"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcisearch.analysis.origins import EDGES, Origins
from bcisearch.maths.arrays import Array
from bcisearch.search.records import Check
from bcisearch.text.formatting import listed

# In head radii, as `EpochSet.positions`: the ring of Fpz, T7 and Oz is at 0.8, AFz and POz at 0.6.
_RIM, _ENDS, _NEIGHBOUR = 0.72, 0.55, 0.3
_OUTWARD = 1.2  # a broad pattern is about as strong further in, and is no sign of an artifact
_ALONE = 0.2  # of a peak: the brain's fields spread further than that to the next electrodes
_MOST_SUSPECT = 0.25
_FEW_CHANNELS = 8

_EYES = "Eye movements or blinks may follow the cue"
_FRONT, _SIDE, _BACK = "the forehead", "the side of the head", "the back of the head"
_LONE = "a lone channel"
_LOW, _HIGH = f"power below {EDGES[1]:g} Hz", f"power above {EDGES[2]:g} Hz"
_CAUSES = {
    _FRONT: _EYES,
    _SIDE: "Jaw muscles or sideways glances may follow the cue",
    _BACK: "The sight of the cue or the neck's muscles may differ by class",
    _LONE: "An electrode may be loose",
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


def _locate(size: Array, positions: Array) -> tuple[str, int]:
    """Where a pattern of these magnitudes lies, or "" if it may be the motor cortex's, and the
    channel at which it peaks there."""
    outer = (np.hypot(*positions.T) >= _RIM) | (np.abs(positions[:, 1]) >= _ENDS)
    peak = int(size.argmax())
    if outer[peak] and size[peak] >= _OUTWARD * size[~outer].max(initial=0):
        ahead = positions[peak, 1]
        return _FRONT if ahead >= _ENDS else _BACK if ahead <= -_ENDS else _SIDE, peak
    peak = int(np.where(outer, -1, size).argmax())
    distances = np.hypot(*(positions - positions[peak]).T)
    around = size[(distances > 0) & (distances < _NEIGHBOUR)]
    return _LONE if len(around) >= 2 and around.max() < _ALONE * size[peak] else "", peak


def blame(parts: Sequence[tuple[float, Origins]], names: Sequence[str], positions: Array) -> Blame:
    """Of one model, or of several with weights that sum to 1."""
    total, causes, peaks, placed = 0.0, Counter[str](), dict[str, Counter[str]](), True
    for part, origins in parts:
        shares = part * origins.shares
        for share, pattern, spectrum in zip(shares, origins.patterns, origins.spectra, strict=True):
            known = np.isfinite(pattern) & np.isfinite(positions).all(axis=1)
            place = ""
            if known.sum() < 0.75 * np.isfinite(pattern).sum() or not known.any():
                placed = False
            else:
                place, peak = _locate(np.abs(pattern[known]), positions[known])
                peaks.setdefault(place, Counter())[names[np.flatnonzero(known)[peak]]] += share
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
    remedy = "If you have not yet, search only channels: motor and bands within 7 to 30 Hz"
    if causes[0] == _LONE:
        remedy = "Search again without that channel"
    return (
        f"{'Most' if found.total > 0.5 else 'Much'} of the decision comes from {listed(where)}, "
        f"and not from the motor rhythms. {_CAUSES[causes[0]]}. Look at the patterns. {remedy}. "
        "Call it motor imagery only if the score holds once this check passes."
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
        f"The decision comes mainly from around {listed(_leading(found.peaks[''], 3))}, and not "
        f"from below {EDGES[1]:g} or above {EDGES[2]:g} Hz."
    )
    if len(names) < _FEW_CHANNELS:
        detail += " So few channels cannot show whether it spreads there from the rim."
    return Check("source", "pass", value, detail + basis)

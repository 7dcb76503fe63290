"""The figures' colours. The ramps are Cynthia Brewer's RdBu and Blues (colorbrewer2.org)."""

from typing import Any

import numpy as np

from bcisearch.maths.arrays import Array

INK, MUTED, GREY, RULE = "#1c2430", "#5b6675", "#aab2bd", "#e3e7ec"
BLUE, ORANGE = "#1f64a8", "#d55e00"
SERIES = (BLUE, ORANGE, "#009e73", "#b5589a", "#e6a100", "#56b4e9", INK, "#8c6d46")
LEVELS = 21

_BLUE_RED = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"
_BLUES = "f7fbff deebf7 c6dbef 9ecae1 6baed6 4292c6 2171b5 08519c 08306b"


def _ramp(anchors: str, shares: Any) -> Array:
    """(..., 3), from 0 to 255."""
    rgb = np.frombuffer(bytes.fromhex(anchors), np.uint8).reshape(-1, 3)
    return np.stack([np.interp(shares, np.linspace(0, 1, len(rgb)), c) for c in rgb.T], axis=-1)


# Dimmed, so that zero differs from the blank where nothing is known.
_SIGNED = np.insert(0.95 * _ramp(_BLUE_RED, np.linspace(0, 1, LEVELS)), 3, 255, 1).astype(np.uint8)


def signed(values: Any) -> Array:
    """RGBA in steps, from blue at -1 to red at 1."""
    return _SIGNED.take(np.rint((np.clip(values, -1, 1) + 1) / 2 * (LEVELS - 1)).astype(int), 0)


def blues(share: float) -> str:
    return hex_of(_ramp(_BLUES, share))


def hex_of(rgb: Array) -> str:
    return "#" + rgb[:3].astype(np.uint8).tobytes().hex()

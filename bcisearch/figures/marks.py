"""What a sheet is made of. Lengths and font sizes are in units, from the top left corner."""

from dataclasses import dataclass

from bcisearch.maths.arrays import Array

WIDTH = 720
SCALE = 1.5
"""Pixels to a unit."""


@dataclass(frozen=True)
class Line:
    points: Array
    color: str
    width: float


@dataclass(frozen=True)
class Polygon:
    points: Array
    color: str
    alpha: float = 1.0


@dataclass(frozen=True)
class Disc:
    x: float
    y: float
    radius: float
    color: str
    alpha: float


@dataclass(frozen=True)
class Bitmap:
    x: float
    y: float
    width: float
    height: float
    rgba: Array
    """Row 0 is at the top."""


@dataclass(frozen=True)
class Text:
    x: float
    y: float
    """The middle of the line."""
    text: str
    align: str
    size: float
    color: str
    bold: bool
    upward: bool


Mark = Line | Polygon | Disc | Bitmap | Text

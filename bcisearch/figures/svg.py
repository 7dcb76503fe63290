"""Marks as an SVG file, whose text can be edited."""

import base64
import io
from collections.abc import Sequence
from html import escape

from PIL import Image

from bcisearch.figures.marks import SCALE, WIDTH, Bitmap, Disc, Line, Mark, Polygon, Text
from bcisearch.maths.arrays import Array

_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


def _points(points: Array) -> str:
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)


def _bitmap(mark: Bitmap) -> str:
    # Enlarged here, since viewers differ in how they would blur it.
    size, file = (round(mark.width * SCALE), round(mark.height * SCALE)), io.BytesIO()
    Image.fromarray(mark.rgba).resize(size, Image.Resampling.NEAREST).save(file, "png")
    return (
        f'<image x="{mark.x:g}" y="{mark.y:g}" width="{mark.width:g}" height="{mark.height:g}" '
        'preserveAspectRatio="none" '
        f'xlink:href="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"/>'
    )


def _text(mark: Text) -> str:
    turn = f' transform="rotate(-90 {mark.x:.2f} {mark.y:.2f})"' if mark.upward else ""
    weight = ' font-weight="bold"' if mark.bold else ""
    return (
        f'<text x="{mark.x:.2f}" y="{mark.y + 0.35 * mark.size:.2f}" font-size="{mark.size:g}" '
        f'fill="{mark.color}" text-anchor="{_ANCHORS[mark.align]}"{weight}{turn}>'
        f"{escape(mark.text)}</text>"
    )


def _element(mark: Mark) -> str:
    match mark:
        case Line(points, color, width):
            style = f'fill="none" stroke="{color}" stroke-width="{width:g}"'
            return f'<polyline points="{_points(points)}" {style}/>'
        case Polygon(points, color, alpha):
            return f'<polygon points="{_points(points)}" fill="{color}" opacity="{alpha:g}"/>'
        case Disc(x, y, radius, color, alpha):
            place = f'cx="{x:.2f}" cy="{y:.2f}" r="{radius:g}"'
            return f'<circle {place} fill="{color}" opacity="{alpha:g}"/>'
    return _bitmap(mark) if isinstance(mark, Bitmap) else _text(mark)


def to_svg(marks: Sequence[Mark], height: int) -> bytes:
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{WIDTH}pt" height="{height}pt" viewBox="0 0 {WIDTH} {height}" '
        'font-family="DejaVu Sans, Helvetica, Arial, sans-serif" stroke-linejoin="round">',
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        *map(_element, sorted(marks, key=lambda mark: isinstance(mark, Text))),
        "</svg>\n",
    ]
    return "\n".join(lines).encode()

"""Marks as a PNG file, painted by Pillow."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from bcisearch.figures.lettering import line_mask
from bcisearch.figures.marks import SCALE, WIDTH, Bitmap, Disc, Line, Mark, Polygon, Text

_FINE = 3  # Pillow does not smooth edges, so shapes are painted this much larger and then shrunk
_ZOOM = SCALE * _FINE


def _ink(color: str, alpha: float) -> tuple[int, ...]:
    return (*ImageColor.getrgb(color), round(255 * alpha))


def _paint(image: Image.Image, pen: ImageDraw.ImageDraw, mark: Mark) -> None:
    match mark:
        case Line(points, color, width):
            joint = "curve" if width > 1 else None
            pen.line((points * _ZOOM).ravel().tolist(), color, round(width * _ZOOM), joint)
        case Polygon(points, color, alpha):
            pen.polygon((points * _ZOOM).ravel().tolist(), _ink(color, alpha))
        case Disc(x, y, radius, color, alpha):
            corners = np.array([x - radius, y - radius, x + radius, y + radius]) * _ZOOM
            pen.ellipse(corners.tolist(), _ink(color, alpha))
        case Bitmap(x, y, width, height, rgba):
            left, top, *size = (_FINE * round(v * SCALE) for v in (x, y, width, height))
            tile = Image.fromarray(rgba).resize((size[0], size[1]), Image.Resampling.NEAREST)
            image.paste(tile, (left, top), tile)


def _letter(image: Image.Image, text: Text) -> None:
    mask = line_mask(text.text, text.size * SCALE, text.bold)
    if text.upward:
        mask = mask.transpose(Image.Transpose.ROTATE_90)
    left = text.x * SCALE - mask.width * {"left": 0, "center": 0.5, "right": 1}[text.align]
    image.paste(text.color, (round(left), round(text.y * SCALE - mask.height / 2)), mask)


def to_png(marks: Sequence[Mark], height: int) -> bytes:
    """With a palette, which makes the file a third of the size. Text lies over all else."""
    large = Image.new("RGB", (round(WIDTH * _ZOOM), round(height * _ZOOM)), "white")
    pen = ImageDraw.Draw(large, "RGBA")
    for mark in marks:
        _paint(large, pen, mark)
    image = large.reduce(_FINE)
    for mark in marks:
        if isinstance(mark, Text):
            _letter(image, mark)
    indexed = image.quantize(255, Image.Quantize.FASTOCTREE)
    # The palette averages near-white into the background, which must stay white.
    palette = np.reshape(indexed.getpalette() or [], (-1, 3))
    palette[np.asarray(indexed)[0, 0]] = 255
    indexed.putpalette(palette.ravel().tolist())
    file = io.BytesIO()
    indexed.save(file, "png", compress_level=4, dpi=(72 * SCALE,) * 2)
    return file.getvalue()

"""Lines of text as cached bitmaps, in whichever installed fonts have their characters.

Most labels recur in every figure. Names are set as they are: nothing here reads `$x$` as a formula.
"""

from functools import cache, lru_cache
from importlib.util import find_spec
from itertools import groupby
from math import ceil
from pathlib import Path
from typing import Any, cast

from PIL import Image, ImageDraw, ImageFont

# Matplotlib brings the font, and is imported only to find another for an unusual character.
_SHIPPED = Path(cast(Any, find_spec("matplotlib")).origin).parent / "mpl-data" / "fonts" / "ttf"
_USUAL = "−–±·…²ηε"
_REGULAR, _BOLD = str(_SHIPPED / "DejaVuSans.ttf"), str(_SHIPPED / "DejaVuSans-Bold.ttf")


@cache
def _font(path: str, size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)


@cache
def _file_with(character: str) -> str | None:
    """A font that has the character."""
    if not character.isprintable():
        return None
    if character.isascii() or character in _USUAL:
        return _REGULAR
    from matplotlib.font_manager import fontManager, get_font

    # Matplotlib's other fonts hold mathematical signs, or a placeholder for every character.
    installed = {
        f.fname
        for f in fontManager.ttflist
        if (f.style, f.weight) == ("normal", 400) and _SHIPPED not in Path(f.fname).parents
    }
    for path in (_REGULAR, *sorted(installed)):
        try:
            if get_font(path).get_char_index(ord(character)) and _font(path, 15):
                return path
        except (OSError, RuntimeError):  # a damaged font, or one of fixed bitmaps
            continue
    return None


def spelt(text: str) -> str:
    """A character that no font has is written as its code, `\\u88ab`, and not as an empty box."""
    return "".join(c if _file_with(c) else c.encode("unicode_escape").decode() for c in text)


def _runs(text: str, size: float, bold: bool) -> list[tuple[str, ImageFont.FreeTypeFont]]:
    return [
        ("".join(run), _font(_BOLD if bold and path == _REGULAR else path or _REGULAR, size))
        for path, run in groupby(text, _file_with)
    ]


def _width(text: str, size: float, bold: bool) -> float:
    return sum(font.getlength(run) for run, font in _runs(text, size, bold))


@lru_cache(maxsize=2048)
def fitted(text: str, size: float, bold: bool, room: int) -> str:
    """A line wider than `room` pixels loses its middle, as names tend to differ at their ends."""
    text = whole = spelt(text)
    kept = len(whole)
    while (width := _width(text, size, bold)) > room and kept > 2:
        kept = max(2, min(kept - 1, int(kept * room / width)))
        text = f"{whole[: (kept + 1) // 2]}…{whole[-(kept // 2) :]}"
    return text


@lru_cache(maxsize=2048)
def line_mask(text: str, size: float, bold: bool) -> Image.Image:
    """The ink of a fitted line, centred in its height. Lengths are in pixels."""
    mask = Image.new("L", (ceil(_width(text, size, bold)) + 2, 2 * ceil(0.7 * size)))
    pen, x = ImageDraw.Draw(mask), 1.0
    for run, font in _runs(text, size, bold):
        pen.text((x, round(mask.height / 2 + 0.35 * size)), run, 255, font, anchor="ls")
        x += font.getlength(run)
    return mask

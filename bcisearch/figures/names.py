"""Keep users' names as text in a figure: never a formula, and never a row of empty boxes."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator


def _texts(panels: Sequence[Axes]) -> list[Text]:
    """The texts that can hold a name. Numbered ticks are left alone: asking for them is slow."""
    texts: list[Text] = []
    for panel in panels:
        texts += [child for child in panel.get_children() if isinstance(child, Text)]
        for axis in (panel.xaxis, panel.yaxis):
            texts.append(axis.label)
            if isinstance(axis.get_major_locator(), FixedLocator):
                texts += [tick.label1 for tick in axis.get_major_ticks()]
        legend = panel.get_legend()
        if legend is not None:
            texts += legend.get_texts()
    return texts


@cache
def _characters(font_file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file).get_charmap())
    except (OSError, RuntimeError):  # Matplotlib's list of fonts can outlive a file
        return frozenset()


def _missing(text: Text) -> set[str]:
    """The characters of a text that none of its fonts has."""
    missing = {char for char in text.get_text() if not " " <= char <= "~" and char != "\n"}
    for family in text.get_fontfamily():
        if missing:
            properties = text.get_fontproperties().copy()
            properties.set_family(family)
            known = _characters(font_manager.findfont(properties))
            missing = {char for char in missing if ord(char) not in known}
    return missing


@cache
def _family_with(char: str) -> str | None:
    """An installed font that has the character."""
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        is_plain = font.style == "normal" and font.weight == 400
        # "Last Resort" claims every character, and draws a box for each.
        is_real = "lastresort" not in font.name.lower().replace(" ", "")
        if is_plain and is_real and ord(char) in _characters(font.fname):
            return font.name
    return None


@contextmanager
def set_literally(panels: Sequence[Axes]) -> Iterator[None]:
    """Text that is put in the panels meanwhile is set as written, in fonts that can show it."""
    before = {text: text.get_text() for text in _texts(panels)}
    yield
    for text in _texts(panels):
        if text.get_text() == before.get(text, ""):
            continue
        text.set(parse_math=False, usetex=False)
        fallbacks = {_family_with(char) for char in _missing(text)}
        text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, fallbacks))])


def _spelt(text: Text) -> str:
    codes = {ord(char): ascii(char)[1:-1] for char in _missing(text)}
    return text.get_text().translate(codes)


@contextmanager
def glyphs_spelt(figure: Figure) -> Iterator[None]:
    """Meanwhile, a character that no font has is written as its code, such as `\\u88ab`."""
    changed = {text: _spelt(text) for text in _texts(figure.axes) if _missing(text)}
    with ExitStack() as undo:
        # Ticks get their text from their axis each time that it is drawn.
        for panel in figure.axes if changed else ():
            for axis in (panel.xaxis, panel.yaxis):
                labels = [tick.label1 for tick in axis.get_major_ticks()]
                if any(label in changed for label in labels):
                    undo.callback(axis.set_major_formatter, axis.get_major_formatter())
                    for label in labels:
                        undo.callback(label.set_text, label.get_text())
                    axis.set_ticklabels([_spelt(label) for label in labels])
        for text, spelt in changed.items():
            undo.callback(text.set_text, text.get_text())
            text.set_text(spelt)
        yield


@contextmanager
def glyphs_left_to_reader() -> Iterator[None]:
    """Meanwhile, Matplotlib does not warn of characters that its fonts lack."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield

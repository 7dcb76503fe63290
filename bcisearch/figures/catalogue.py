"""The figures' names, and how one that could not be drawn is recorded."""

import io
import textwrap
from pathlib import Path

FIGURES = {
    "patterns": "Spatial patterns",
    "reach": "Patterns on the whole cap",
    "responses": "Learned frequency responses",
    "windows": "Learned time windows",
    "sources": "UBSS sources",
    "cleaning": "Before and after UBSS cleaning",
    "selection": "Feature selection",
    "features": "The top features",
    "confusion": "Confusion matrix",
    "parameters": "Score against each parameter",
    "importance": "Parameter importance",
    "stability": "The choice in each outer fold",
    "filters": "Spatial filters",
}
"""Titles by name, in the order in which they are shown."""

COHORT = {
    "scores": "Nested scores by method",
    "paired": "Each method against the baseline",
    "choices": "What was chosen",
    "power": "Class difference in power",
}
"""The figures of all subjects together, which are DIR/figures/NAME.png and NAME.svg."""

FAILED = "_failed"
"""Ends the name of the notice that takes the place of a figure that could not be drawn."""


def failure_notice(name: str, error: Exception) -> bytes:
    """A PNG that shows the reason wherever the figure would be seen, and holds it as text."""
    from PIL import Image, ImageDraw, PngImagePlugin

    reason = f"{type(error).__name__}: {error}"[:300]
    lines = [f"The figure '{name}' could not be drawn.", *textwrap.wrap(ascii(reason)[1:-1], 100)]
    image = Image.new("L", (1080, 40 + 26 * len(lines)), "white")
    ImageDraw.Draw(image).multiline_text((24, 20), "\n".join(lines), "black", font_size=18)
    facts, file = PngImagePlugin.PngInfo(), io.BytesIO()
    facts.add_itxt("Description", reason.encode(errors="replace").decode())
    image.save(file, "png", pnginfo=facts)
    return file.getvalue()


def failure_reason(notice: Path) -> str:
    from PIL import Image

    try:
        with Image.open(notice) as image:
            return str(image.info["Description"])
    except (OSError, KeyError):
        return "the reason is lost"

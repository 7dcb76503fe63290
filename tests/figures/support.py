"""Drawing in tests, and reading a figure back."""

from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.text import Text

from bcisearch import load_sweep
from tests.report.sweeps import sweep


@contextmanager
def drawing():
    """Sweeps and reports draw their figures meanwhile. Otherwise tests' sweeps only measure."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("BCISEARCH_FIGURES", raising=False)
        yield


def measured(folder, epochs, method, **spec):
    """A sweep of one method, which is CSP unless it says otherwise."""
    sweep(folder, epochs, {"m": {"family": "csp", **method}}, draw=True, **spec)
    return load_sweep(folder)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def titles(figure):
    return [panel.get_title().replace("\n", " ") for panel in figure.axes if panel.get_title()]


def colours_at(panel, places):
    """The RGB that the figure shows at these places of a panel."""
    panel.figure.canvas.draw()
    pixels = np.asarray(panel.figure.canvas.buffer_rgba())
    x, y = panel.transData.transform(places).round().astype(int).T
    return pixels[len(pixels) - y, x, :3].astype(int)

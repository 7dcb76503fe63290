"""A progress bar in a notebook: one output that is redrawn in place, and needs no widgets."""

import logging
import warnings
from html import escape
from typing import Any


def silence_requests_for_widgets() -> None:
    """Optuna's tqdm and Ray ask for ipywidgets when they are imported. A sweep uses none."""
    warnings.filterwarnings("ignore", "IProgress not found")
    logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)


class NotebookBar:
    """A progress bar, which appears below the running cell when it is made."""

    def __init__(self, text: str) -> None:
        from IPython.display import display  # late: only a notebook has IPython

        self._output: Any = display(self._content(0, text), raw=True, display_id=True)

    def update(self, share: float, text: str) -> None:
        """Show `share` of the work as done, with `text` beside it."""
        self._output.update(self._content(share, text), raw=True)

    @staticmethod
    def _content(share: float, text: str) -> dict[str, str]:
        """The bar as HTML and as plain text, by MIME type."""
        line = f"{share:.0%} {text}"
        bar = f'<progress value="{share:.3f}" max="1" style="width: 20em"></progress>'
        return {"text/html": f"{bar} {escape(line)}", "text/plain": line}

"""The files that a sweep keeps of its figures."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TypeVar

from bcisearch.figures.catalogue import TITLES, FigureType
from bcisearch.figures.plot import NotAvailable
from bcisearch.store.folder import CAPTIONS, FAILED, FIGURE_INDEX

Inputs = TypeVar("Inputs")
_LONGEST_REASON = 300


def sweeps_draw() -> bool:
    """Whether `run` and `report` draw figures. `BCISEARCH_FIGURES=none` leaves that to `plot`."""
    return os.environ.get("BCISEARCH_FIGURES", "").lower() != "none"


def load_matplotlib() -> None:
    """Import it ahead of its use, unless nothing is to be drawn."""
    if sweeps_draw():
        import_module("bcisearch.figures.rendering")


@dataclass
class Drawn:
    """The figures of one method on one subject, or of the cohort."""

    files: dict[str, bytes] = field(default_factory=dict)
    captions: dict[str, str] = field(default_factory=dict)
    """By figure. One that failed is listed as `NAME_failed`, with the reason."""

    def note_failure(self, name: str, error: Exception) -> None:
        self.captions[name + FAILED] = f"{type(error).__name__}: {error}"[:_LONGEST_REASON]

    def draw(
        self,
        catalogue: Mapping[str, FigureType[Inputs]],
        inputs: Inputs,
        formats: Sequence[str] = ("png",),
    ) -> None:
        """Add each figure that applies."""
        for name, kind in catalogue.items():
            try:
                plot = kind.plot(inputs)
                from bcisearch.figures.rendering import sweep_files  # late: it loads Matplotlib

                contents = sweep_files(plot, formats)
            except NotAvailable:
                continue
            except Exception as error:  # a sweep is worth more than one figure
                self.note_failure(name, error)
                continue
            self.captions[name] = plot.caption
            for suffix, content in contents.items():
                self.files[f"{name}.{suffix}"] = content

    def add(self, other: "Drawn") -> None:
        self.files |= other.files
        self.captions |= other.captions

    def captions_text(self) -> str:
        """All captions as one text, for a reader who has only the pictures, as in MLflow."""
        paragraphs = []
        for name, caption in self._ordered_captions().items():
            if name.endswith(FAILED):
                paragraphs.append(f"{name.removesuffix(FAILED)} could not be drawn: {caption}\n")
            else:
                paragraphs.append(f"{name}.png\n{TITLES[name]}. {caption}\n")
        return "\n".join(paragraphs)

    def with_index(self) -> dict[str, bytes]:
        """All the files, as `Writer.store_figures` takes them."""
        files = dict(self.files)
        if self.captions:
            files[CAPTIONS] = self.captions_text().encode(errors="replace")
        return files | {FIGURE_INDEX: json.dumps(self._ordered_captions()).encode()}

    def _ordered_captions(self) -> dict[str, str]:
        """In the catalogue's order, whichever was drawn first."""
        places = {name: place for place, name in enumerate(TITLES)}
        names = sorted(self.captions, key=lambda name: places.get(name.removesuffix(FAILED), -1))
        return {name: self.captions[name] for name in names}

"""Every figure, by name. A line here puts one in the folder, the report, MLflow and `plot`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, TypeVar

from bcisearch.figures import cohort, curves, learned, maps, search
from bcisearch.figures.cohort import CohortInputs
from bcisearch.figures.inputs import ModelInputs, SubjectInputs
from bcisearch.figures.plot import NotAvailable, Plot

Inputs = TypeVar("Inputs", contravariant=True)


class Basis(Enum):
    """What a figure shows, which decides when it is drawn and how often."""

    FINAL_STUDY = auto()
    """Its trials or its model, which are the same for all of a cohort's people."""
    SIGNALS = auto()
    """The final model on one subject's epochs."""
    OUTER_FOLDS = auto()
    """The outer folds' results, and not the model. It waits for all of the method's studies."""


@dataclass(frozen=True)
class FigureType(Generic[Inputs]):
    """An entry of the catalogue: a figure's title, and the function that makes it."""

    title: str
    plot: Callable[[Inputs], Plot]
    """Raises `NotAvailable` where the figure would say nothing."""
    basis: Basis = Basis.SIGNALS
    """Only a subject's figures have use for it."""

    def applies_to(self, inputs: Inputs) -> bool:
        try:
            self.plot(inputs)
        except NotAvailable:
            return False
        return True


OF_MODEL: dict[str, FigureType[ModelInputs]] = {
    "patterns": FigureType("Spatial patterns", maps.patterns, Basis.FINAL_STUDY),
    "responses": FigureType("Learned frequency responses", learned.responses, Basis.FINAL_STUDY),
    "windows": FigureType("Learned time windows", learned.windows, Basis.FINAL_STUDY),
    "sources": FigureType("UBSS sources", maps.sources, Basis.FINAL_STUDY),
    "selection": FigureType("Feature selection", learned.selection, Basis.FINAL_STUDY),
    "filters": FigureType("Spatial filters", maps.filters, Basis.FINAL_STUDY),
}
"""These need the fitted model alone, so an export has them too."""

OF_SUBJECT: dict[str, FigureType[SubjectInputs]] = {
    **OF_MODEL,
    "reach": FigureType("Patterns on the whole cap", maps.reach),
    "cleaning": FigureType("Before and after UBSS cleaning", learned.cleaning),
    "features": FigureType("The top features", learned.features),
    "confusion": FigureType("Confusion matrix", search.confusion, Basis.OUTER_FOLDS),
    "parameters": FigureType("Score against each parameter", search.parameters, Basis.FINAL_STUDY),
    "importance": FigureType("Parameter importance", search.importance, Basis.FINAL_STUDY),
    "stability": FigureType("The choice in each outer fold", search.stability, Basis.OUTER_FOLDS),
}
"""Of one method on one subject, in the order in which they are shown."""

OF_COHORT: dict[str, FigureType[CohortInputs]] = {
    "scores": FigureType("Nested scores by method", cohort.scores),
    "paired": FigureType("Each method against the baseline", cohort.paired),
    "choices": FigureType("What was chosen", cohort.choices),
    "power": FigureType("Class difference in power", cohort.power),
    "curve_epochs": FigureType("Score against training epochs", curves.epochs),
    "curve_seconds": FigureType("Score against time to decide", curves.seconds),
    "curve_channels": FigureType("Score against channels", curves.channels),
    "kept_channels": FigureType("The channels that were kept", curves.kept_channels),
}
"""Of the whole sweep."""

TITLES = {name: kind.title for name, kind in (OF_SUBJECT | OF_COHORT).items()}

"""What the figures are drawn from. None of it needs the recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bcisearch.figures.plot import NotAvailable
from bcisearch.maths.arrays import Array
from bcisearch.methods import Description, Family

if TYPE_CHECKING:
    from bcisearch.analysis.origins import Origins
    from bcisearch.figures.measuring import Examples
    from bcisearch.maths.metrics import Metric
    from bcisearch.search.records import StudyResult, Trial
    from bcisearch.store.manifest import MethodPlan
    from bcisearch.store.reader import MethodResults

OWN_ESTIMATOR = "the model is your own estimator, which bcisearch cannot look into"


@dataclass(frozen=True)
class Fitted:
    """What one fitted model learned."""

    description: Description
    positions: Array
    """(channels, 2), of the channels that the model uses; NaN where unknown."""
    aligned: bool
    """Whether it saw the channels whitened, under `align: running`."""
    method: str
    weight: float = 1.0
    """Its share of an ensemble's vote."""

    @classmethod
    def of(
        cls,
        model: Family,
        method: str,
        channels: Sequence[str],
        positions: Array,
        weight: float = 1.0,
    ) -> "Fitted":
        """A model with what it learned, ready to be drawn.

        `channels` and `positions` are the recording's, of which the model may use some.
        """
        description = model.describe()
        used = [channels.index(name) for name in description.channels]
        aligned = model.settings_.get("align") == "running"
        return cls(description, positions[used], aligned, method, weight)


@dataclass(frozen=True)
class ModelInputs:
    """A model, or an ensemble's members. An export has this much."""

    models: Sequence[Fitted]
    epoch_span: tuple[float, float]
    """In seconds from the cue."""
    why_no_model: str = ""

    def require_one_model(self) -> None:
        """Raise NotAvailable unless there is just one model, as some figures need."""
        if not self.models:
            raise NotAvailable(self.why_no_model)
        if len(self.models) > 1:
            raise NotAvailable("it shows one model, and not an ensemble")

    @property
    def model(self) -> Fitted:
        """The one model."""
        self.require_one_model()
        return self.models[0]


@dataclass(frozen=True)
class SearchInputs:
    """One method's studies on one subject."""

    plan: "MethodPlan"
    results: "MethodResults"
    trials: Sequence["Trial"]
    """Those of the final study."""
    metric: "Metric"


@dataclass(frozen=True, kw_only=True)
class SubjectInputs(ModelInputs):
    """One method on one subject, as a sweep stores it."""

    classes: Sequence[str]
    y: Array
    channels: Sequence[str]
    positions: Array
    """Of all the recording's channels."""
    folds: Sequence["StudyResult"]
    """The studies whose predictions were scored. Under `best`, each fold's own choice."""
    search: SearchInputs | None
    """None for an ensemble."""
    origins: "Origins | None"
    examples: "Examples"

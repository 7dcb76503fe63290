"""What a worker is given to draw one method on one subject."""

from dataclasses import dataclass, field

from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.files import sweeps_draw
from bcisearch.methods import Family
from bcisearch.search.records import member_states
from bcisearch.search.study import layout_of
from bcisearch.store.encoded import EncodedMethod
from bcisearch.store.manifest import MethodPlan


@dataclass(frozen=True)
class FigureJob:
    """All that a worker needs, besides the epochs, to draw one method's figures on one subject."""

    family: type[Family]
    plan: MethodPlan
    stored: EncodedMethod
    metric: str
    with_folds: bool = True
    """False while outer folds are still running. `stored` then has none, and a second job ends
    the work."""
    earlier: dict[str, str] | None = None
    """In that second job, the first one's captions."""
    draws: bool = field(default_factory=sweeps_draw)
    """False to measure only. The driver's environment decides it, and not the worker's."""

    def model(self, epochs: EpochSet) -> Family | None:
        """The final model, or None if it failed or is a user's own, which is not stored fitted."""
        states = member_states(self.stored.states, None)
        if not states or self.family.name == "estimator":
            return None
        estimator = self.family.from_stored(self.stored.results.final.params or {})
        return estimator.restore(layout_of(epochs), epochs.classes, states)

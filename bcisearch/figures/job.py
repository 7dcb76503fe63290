"""What a worker is given to draw one method on one subject."""

from dataclasses import dataclass, field

from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.files import sweeps_draw
from bcisearch.methods import Family
from bcisearch.methods.stages import State
from bcisearch.search.records import Trial, member_states
from bcisearch.search.study import layout_of
from bcisearch.store.manifest import MethodPlan
from bcisearch.store.reader import MethodResults


@dataclass(frozen=True)
class FigureJob:
    """All that a worker needs, besides the epochs, to draw one method's figures on one subject."""

    family: type[Family]
    plan: MethodPlan
    results: MethodResults
    trials: list[Trial]
    """Those of the final study."""
    states: dict[str, State]
    """The final model, and the ensemble's members; empty if the final study failed."""
    metric: str
    draws: bool = field(default_factory=sweeps_draw)
    """False to measure only. The driver's environment decides it, and not the worker's."""

    def model(self, epochs: EpochSet) -> Family | None:
        """The final model, or None if it failed or is a user's own, which is not stored fitted."""
        states = member_states(self.states, None)
        if not states or self.family.name == "estimator":
            return None
        estimator = self.family.from_stored(self.results.final.params or {})
        return estimator.restore(layout_of(epochs), epochs.classes, states)

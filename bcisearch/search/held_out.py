"""The scores that a final study's chosen trials gave to the epochs that their inner folds held out.

An export's probabilities are calibrated on them. They are stored beside the study's fitted models,
as if they were one more stage.
"""

from dataclasses import dataclass
from typing import Self

from bcisearch.methods.stages import Array, State


@dataclass(frozen=True)
class HeldOut:
    """An entry for each inner fold's each test epoch. Under repeats, an epoch has several."""

    epochs: Array
    """Each entry's epoch, by its place among the study's."""
    y: Array
    scores: dict[int, Array]
    """By the trial's number."""

    def to_state(self) -> State:
        """The arrays to store."""
        by_name = {str(number): scores for number, scores in self.scores.items()}
        return {"epochs": self.epochs, "y": self.y, **by_name}

    @classmethod
    def from_state(cls, state: State) -> Self:
        scores = {int(name): array for name, array in state.items() if name.isdecimal()}
        return cls(state["epochs"], state["y"], scores)

"""What a place that holds MLflow's experiments must offer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from bcisearch.tracking.content.runs import Run

SWEEP_TAG = "bcisearch.sweep"
"""On an experiment or a registered model: the id of its sweep."""
HOME_TAG = "bcisearch.artifacts"
"""On an experiment in the folder's own database: where the artifacts were when it was written."""


@dataclass(frozen=True)
class Experiment:
    """An experiment as MLflow holds it."""

    id: str
    name: str
    tags: dict[str, str]


class Destination(Protocol):
    """A place that holds experiments. Any call may be cut short by a kill, and then repeated."""

    @property
    def in_doubt(self) -> bool:
        """Whether a request that got no answer may still add a run."""

    def find_experiment(self, sweep_id: str) -> Experiment | None:
        """The sweep's experiment, unless there is none or it was deleted."""

    def is_taken(self, name: str) -> bool:
        """Whether any experiment, even a deleted one, has this name."""

    def create_experiment(self, name: str, sweep_id: str) -> Experiment:
        """A new experiment, which `find_experiment` will find."""

    def rename_experiment(self, experiment_id: str, name: str) -> None:
        """Give the experiment a name that is not taken."""

    def tag_experiment(self, experiment_id: str, tags: Mapping[str, str | None]) -> None:
        """Set these tags in their order, and remove those whose value is None."""

    def states(self, experiment_id: str) -> dict[str, str]:
        """The state of each group. One without a root is `PARTIAL`, or left out.

        This is called before `write` and `retire`.
        """

    def write(
        self, experiment_id: str, group: str, runs: list[Run], signature: str
    ) -> dict[str, str]:
        """Make `runs`, parents first, the group's active runs, and `signature` its state.

        A run that is there already gets its parent and any parameter that it lacks, and a root also
        its tags and artifacts anew. Returns the artifacts that were refused, each with the reason:
        they leave the group `PARTIAL`, and stop nothing.
        """

    def retire(self, experiment_id: str, group: str) -> None:
        """Move the group's runs to MLflow's deleted runs, from which `write` restores them."""

    def close(self) -> None:
        """Let go of the connection."""

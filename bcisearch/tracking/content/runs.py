"""What is written to MLflow, and what a place to write it must offer."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from bcisearch.text.json_values import digest
from bcisearch.tracking.content.descriptions import with_description_kept

SWEEP_TAG = "bcisearch.sweep"
"""On the experiment: the manifest's id."""
KEY_TAG, GROUP_TAG = "bcisearch.key", "bcisearch.group"
"""On every run: which run of which group it is. A group is a run with all its descendants."""
STATE_TAG = "bcisearch.state"
"""On a group's root: the signature of what was written whole, or one of these two."""
PARTIAL, RETIRED = "partial", "retired"
PARENT_TAG = "mlflow.parentRunId"
HOME_TAG = "bcisearch.artifacts"
"""On an experiment in the folder's own database: where the artifacts were when it was written."""


def text(value: object, limit: int = 6000) -> str:
    """Text that every database takes, cut to a number of characters."""
    whole = str(value).replace("\0", "\ufffd").encode(errors="replace").decode()
    return whole if len(whole) <= limit else whole[: limit - 1] + "…"


def safe_key(name: str) -> str:
    """A name as MLflow's keys and filters allow it. A changed one gets a hash to stay distinct."""
    safe = re.sub(r"[^\w-]", "_", name)[:100]
    return name if name and safe == name else f"{safe}_{digest(name)[:6]}"


@dataclass
class Run:
    key: str
    """Unique in its group. The root's is `root`."""
    parent: str | None
    name: str
    start: int
    end: int
    """Milliseconds. They come from the store, so a metric that is sent twice is one point."""
    failed: bool
    tags: dict[str, str]
    params: dict[str, str] = field(default_factory=dict)
    metrics: list[tuple[str, float, int]] = field(default_factory=list)
    """Key, value and step, with each key's steps rising."""
    artifacts: dict[str, bytes | Path] = field(default_factory=dict)
    changing: set[str] = field(default_factory=set)
    """Artifacts that an earlier sync may have written otherwise. Any that it lacks is removed."""

    @property
    def status(self) -> str:
        return "FAILED" if self.failed else "FINISHED"

    def measure(self, values: Mapping[str, float | None], step: int = 0) -> None:
        """Add the values that are defined."""
        self.metrics += [
            (key, round(float(value), 12), step)
            for key, value in values.items()
            if value is not None and math.isfinite(value)
        ]

    def all_tags(self, group: str, ids: Mapping[str, str]) -> dict[str, str]:
        """With those that place it in the tree. `ids` are the group's run ids by key."""
        place = {PARENT_TAG: ids[self.parent]} if self.parent else {STATE_TAG: PARTIAL}
        own = {"mlflow.runName": self.name, GROUP_TAG: group, KEY_TAG: self.key}
        return with_description_kept(self.tags, held={}) | place | own


@dataclass(frozen=True)
class Experiment:
    id: str
    name: str
    tags: dict[str, str]


class Sink(Protocol):
    """A place that holds experiments. Any call may be cut short by a kill, and then repeated."""

    @property
    def in_doubt(self) -> bool:
        """Whether a request that got no answer may still add a run."""

    def find_experiment(self, sweep: str) -> Experiment | None:
        """The sweep's experiment, unless there is none or it was deleted."""

    def is_taken(self, name: str) -> bool:
        """Whether any experiment, even a deleted one, has this name."""

    def create_experiment(self, name: str, sweep: str) -> Experiment: ...

    def rename_experiment(self, experiment: str, name: str) -> None: ...

    def tag_experiment(self, experiment: str, tags: Mapping[str, str | None]) -> None:
        """None removes a tag."""

    def states(self, experiment: str) -> dict[str, str]:
        """The state of each group that has a root. One without may be `PARTIAL`, or left out."""

    def write(self, experiment: str, group: str, runs: list[Run], signature: str) -> dict[str, str]:
        """Make `runs`, parents first, the group's active runs.

        A run that is there already gets its parent and any parameter that it lacks, and a root also
        its tags and artifacts anew. Returns the artifacts that were refused, each with the reason:
        they leave the group `PARTIAL`, and stop nothing.
        """

    def retire(self, experiment: str, group: str) -> None:
        """Move the group's runs to MLflow's deleted runs, from which `write` restores them."""

    def close(self) -> None: ...

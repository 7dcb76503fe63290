"""A run as it is to be written to MLflow, and the tags by which we find it again.

A *group* is a run without a parent, its root, with all its descendants. It is written and retired
as a whole. Its *signature* is a hash of what it was made from, so that a change shows.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bcisearch.text.json_values import digest
from bcisearch.tracking.content.descriptions import with_description_kept

GROUP_TAG, KEY_TAG = "bcisearch.group", "bcisearch.key"
"""On every run: which group it is in, and which run of that group it is."""
ROOT = "root"
"""The key of a group's root."""
STATE_TAG = "bcisearch.state"
"""On a group's root: the signature of what was written whole, or else `PARTIAL` or `RETIRED`."""
PARTIAL = "partial"
"""The state of a group whose writing was cut short, or that lacks an artifact."""
RETIRED = "retired"
"""The state of a group that has left the sweep."""
_PARENT_TAG = "mlflow.parentRunId"


def text(value: object, limit: int = 6000) -> str:
    """A value as text that every database takes, cut to a number of characters."""
    without_nulls = str(value).replace("\0", "\ufffd")
    whole = without_nulls.encode(errors="replace").decode()  # without lone surrogates
    return whole if len(whole) <= limit else whole[: limit - 1] + "…"


def safe_key(name: str) -> str:
    """A name as MLflow's keys and filters allow it. A changed one gets a hash to stay distinct."""
    safe = re.sub(r"[^\w-]", "_", name)[:100]
    return name if name and safe == name else f"{safe}_{digest(name)[:6]}"


class MetricPoint(NamedTuple):
    """One value of a run's metric."""

    key: str
    value: float
    step: int


@dataclass
class Run:
    """All that MLflow is to hold of one run."""

    key: str
    """Unique in its group."""
    parent: str | None
    """Its parent's key."""
    name: str
    start: int
    end: int
    """Milliseconds. They come from the store, so a metric that is sent twice is one point."""
    failed: bool
    tags: dict[str, str]
    params: dict[str, str] = field(default_factory=dict)
    metrics: list[MetricPoint] = field(default_factory=list)
    """With each key's steps rising."""
    artifacts: dict[str, bytes | Path] = field(default_factory=dict)
    changing: set[str] = field(default_factory=set)
    """The names of artifacts that an earlier sync may have written with another content."""

    @property
    def status(self) -> str:
        """The run's status, in MLflow's words."""
        return "FAILED" if self.failed else "FINISHED"

    @property
    def outdated_artifacts(self) -> set[str]:
        """The artifacts that an earlier sync may have written, and that are to be removed."""
        return self.changing - self.artifacts.keys()

    def measure(self, values: Mapping[str, float | None], step: int = 0) -> None:
        """Add these metrics, but for those that are undefined."""
        for key, value in values.items():
            if value is not None and math.isfinite(value):
                self.metrics.append(MetricPoint(key, round(float(value), 12), step))

    def all_tags(self, group: str, run_ids: Mapping[str, str]) -> dict[str, str]:
        """The tags to create it with. `run_ids` has the ids of its group's runs, by key."""
        identity = {"mlflow.runName": self.name, GROUP_TAG: group, KEY_TAG: self.key}
        return self.tags | self.updated_tags({}, run_ids) | identity

    def updated_tags(self, held: Mapping[str, str], run_ids: Mapping[str, str]) -> dict[str, str]:
        """The tags to write, in this order, if it is there already with the tags `held`."""
        if self.parent is not None:
            # The parent is a new run if the user has deleted the old one for good.
            return {_PARENT_TAG: run_ids[self.parent]}
        return {STATE_TAG: PARTIAL} | with_description_kept(self.tags, held)

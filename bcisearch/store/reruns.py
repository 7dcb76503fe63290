"""Scores of a subject's whole search run again: on shuffled labels, or before the cue.

A rerun leaves one line in one file for each subject, and no trial, study or model.
"""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcisearch.store.files import read_lines
from bcisearch.store.reader import Store
from bcisearch.text.json_values import digest

Scores = dict[str, float | None]
"""By pooled method. None where the search failed."""

BEFORE_CUE = "before_cue"
# Once this many shuffles have done as well, and are this share of all, p is clearly large.
_ENOUGH_REACHED, _LARGE_P = 10, 0.2


def _path(store: Store, subject: str) -> Path:
    plan = store.manifest.subjects[subject]
    name = digest([method.id for method in plan.methods.values()], plan.session_index)
    return store.path / "store" / "reruns" / f"{name}.jsonl"


def read_reruns(store: Store, subject: str) -> dict[int | str, dict[str, Any]]:
    """By the shuffle's number, or under BEFORE_CUE."""
    return {line["rerun"]: line for line in read_lines(_path(store, subject))[0]}


def mend(store: Store, subject: str) -> None:
    """Cut a torn last line off, so that the file can be appended to."""
    if (path := _path(store, subject)).exists():
        os.truncate(path, read_lines(path)[1])


def record_rerun(store: Store, subject: str, line: dict[str, Any]) -> None:
    path = _path(store, subject)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(json.dumps(line).encode() + b"\n")


@dataclass(frozen=True)
class Shuffles:
    """The permutation test so far. It counts the shuffles in order, whichever finished first."""

    count: int
    reached: dict[str, int]
    """By method, the shuffles that scored at least as well as the true labels."""
    finished: bool

    def p(self, method: str) -> float:
        return (1 + self.reached[method]) / (1 + self.count)


def count_shuffles(observed: Scores, lines: dict[int | str, dict[str, Any]], most: int) -> Shuffles:
    """A shuffle whose search failed counts against the true labels."""
    known = {method: score for method, score in observed.items() if score is not None}
    reached = dict.fromkeys(known, 0)
    for count in range(most):
        if all(n >= max(_ENOUGH_REACHED, _LARGE_P * count) for n in reached.values()):
            return Shuffles(count, reached, True)
        if count not in lines:
            return Shuffles(count, reached, False)
        for method, score in known.items():
            shuffled = lines[count]["scores"][method]
            reached[method] += shuffled is None or shuffled >= score - 1e-9
    return Shuffles(most, reached, True)


def observed_scores(store: Store, subject: str) -> Scores | None:
    """Nested, in the search's metric. None until all the subject's studies have finished."""
    found, metric = store.results(subject), store.manifest.spec.search.metric
    if not all(method in found for method in store.pooled):
        return None
    return {method: found[method].mean(metric) for method in store.pooled}

"""A method's mean over the subjects."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bcisearch.maths.metrics import METRICS
from bcisearch.store.reader import MethodResults
from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.parts import (
    NESTED,
    add_table,
    base_tags,
    new_run,
    rank,
    rounded,
    run_name,
)
from bcisearch.tracking.content.runs import ROOT, Run, text


@dataclass
class Mean:
    """One method over all subjects, gathered a subject at a time."""

    method: str
    scores: dict[str, list[float | None]] = field(default_factory=dict)
    """By subject: the nested metrics, then the tuned score."""
    start: float = float("inf")
    end: float = 0.0

    def add(self, results: MethodResults) -> None:
        self.scores[results.subject] = [*map(results.mean, METRICS), results.tuned_score]
        studies = [*results.folds, results.final]
        self.start = min(self.start, *(study.started for study in studies))
        self.end = max(self.end, *(study.finished for study in studies))

    def run(self, skipped: Mapping[str, str]) -> Run:
        """A metric that any subject lacks has no mean."""
        total = len(self.scores)
        failed = [subject for subject, scores in self.scores.items() if scores[0] is None]
        error = f"no mean: it failed on {len(failed)} of {total} subjects: {', '.join(failed)}"
        tags = base_tags("mean", None, self.method, error if failed else None) | {
            DESCRIPTION_TAG: NESTED
        }
        name = f"mean of {total}" + (f" ({len(skipped)} skipped)" if skipped else "")
        run = new_run(ROOT, None, run_name(name, self.method), self.start, self.end, tags)
        if skipped:
            tags["skipped_subjects"] = text(", ".join(skipped))
        names = [*METRICS, "tuned_score"]
        columns: Any = zip(*self.scores.values(), strict=True)
        whole = {n: c for n, c in zip(names, columns, strict=True) if not failed and None not in c}
        means = {name: statistics.fmean(column) for name, column in whole.items()}
        run.measure({**means, "n_subjects": total})
        if not failed:
            run.measure({"accuracy_sd": statistics.stdev(whole["accuracy"])})
        rank(run, 0, means.get("accuracy"))
        rows = [[subject, *map(rounded, scores)] for subject, scores in self.scores.items()]
        add_table(run, "subjects.json", ["subject", *names], rows)
        return run

"""The runs under a result: one for each study, and under those one for each of some trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bcisearch.search.records import StudyResult, Trial
from bcisearch.store.manifest import SubjectPlan
from bcisearch.tracking.content.axes import Axis
from bcisearch.tracking.content.parts import (
    LONGEST_REASON,
    add_table,
    as_params,
    base_tags,
    compact,
    new_run,
    rounded,
    run_name,
)
from bcisearch.tracking.content.runs import ROOT, MetricPoint, Run, text


def study_label(study: StudyResult) -> str:
    """`final`, or the study's outer fold."""
    return "final" if study.fold is None else f"repeat {study.repeat} fold {study.fold}"


def tested_sessions(plan: SubjectPlan, study: StudyResult) -> str:
    """The sessions of a fold's test epochs, if the subject has several; else nothing."""
    if len(plan.sessions) < 2 or not plan.session_index:
        return ""
    tested = sorted({plan.session_index[epoch] for epoch in study.test})
    return ", ".join(plan.sessions[session] for session in tested)


def failures_text(failures: Mapping[str, int]) -> str:
    """Failed trials, counted by reason, as one tag."""
    counts = [f"{count} × {reason}" for reason, count in failures.items()]
    return text("; ".join(counts), LONGEST_REASON)


@dataclass(frozen=True)
class StudyRuns:
    """Makes the runs of one study."""

    plan: SubjectPlan
    study: StudyResult
    trials: list[Trial]
    axes: Sequence[Axis]
    """Those of the method's chart, for each of which a configuration's run has a parameter."""

    def study_run(self) -> Run:
        """The study's own run: its choice, its test scores, and a table of every trial."""
        study = self.study
        name = run_name(study.subject, study.method, study_label(study))
        tags = self._tags("study", study.error)
        sessions = tested_sessions(self.plan, study)
        if sessions:
            tags["tested_on"] = text(sessions)
        if study.failures:
            tags["trial_errors"] = failures_text(study.failures)
        run = new_run(study.id, ROOT, name, study.started, study.finished, tags)
        if study.params:
            run.params = self._params(study.params)
        else:
            run.params = as_params({"subject": study.subject})

        early_decisions = [trial.folds for trial in self.trials if trial.folds]
        run.measure(study.metrics)
        run.measure(
            {
                "inner_score": study.inner_score,
                "tuned_score": study.top_score,
                "n_trials": study.n_trials,
                "failed_trials": sum(study.failures.values()),
                "pruned_trials": sum(trial.pruned for trial in self.trials),
                "decided_after_folds": early_decisions[0] if early_decisions else None,
            }
        )
        for number, trial in enumerate(self.trials):
            if trial.score is not None:
                run.metrics.append(MetricPoint("trial_score", trial.score, number))
        self._add_trials_table(run)
        return run

    def trial_runs(self, most: int) -> list[Run]:
        """The runs of the `most` trials that are of most interest, in the order of the study."""
        kept = set(sorted(range(len(self.trials)), key=self._priority)[:most])
        runs = []
        # The store has each trial's duration only, so they are laid end to end.
        start = self.study.started
        for number, trial in enumerate(self.trials):
            if number in kept:
                runs.append(self._trial_run(number, start))
            start += trial.seconds
        return runs

    def _priority(self, number: int) -> tuple[bool, bool, bool, float]:
        """A sort key: the chosen trial, the highest scores, the failed, and last the pruned."""
        trial = self.trials[number]
        return number != self.study.winner, trial.pruned, trial.score is None, -(trial.score or 0)

    def _trial_run(self, number: int, start: float) -> Run:
        study, trial = self.study, self.trials[number]
        tags = self._tags("trial", trial.error)
        if number == study.winner:
            tags["chosen"] = "true"
        if trial.pruned:
            tags["pruned"] = "true"
        label = f"trial {number}"
        if study.fold is not None:
            label = f"{study_label(study)} {label}"
        name = run_name(study.subject, study.method, label)
        run = new_run(f"{study.id}.{number}", study.id, name, start, start + trial.seconds, tags)
        run.params = self._params(trial.params)
        run.measure(
            {"inner_score": trial.score, "inner_auc": trial.auc, "n_features": trial.n_features}
        )
        for step, score in enumerate(trial.rungs or ()):
            run.measure({"score_so_far": score}, step)
        return run

    def _tags(self, level: str, error: str | None) -> dict[str, str]:
        tags = base_tags(level, self.study.subject, self.study.method, error)
        return tags | {"study": study_label(self.study)}

    def _params(self, configuration: Mapping[str, Any]) -> dict[str, str]:
        """A configuration and its subject as a run's parameters, with a value for every axis."""
        own = {**configuration, "subject": self.study.subject}
        # A key that other subjects search may have been cut to one value for this one.
        with_fixed = self.plan.methods[self.study.method].fixed | own
        return as_params(own) | {axis.name: axis.value(with_fixed) for axis in self.axes}

    def _add_trials_table(self, run: Run) -> None:
        searched = list(self.plan.methods[self.study.method].searched)
        rows = []
        for number, trial in enumerate(self.trials):
            values = [compact(trial.params.get(key)) for key in searched]
            measures = [rounded(trial.auc), trial.n_features]
            rows.append([number, rounded(trial.score), *values, *measures, self._note(number)])
        columns = ["trial", "inner_score", *searched, "inner_auc", "mean_features", "note"]
        add_table(run, "trials.json", columns, rows)

    def _note(self, number: int) -> str:
        """What became of a trial, if anything did."""
        trial = self.trials[number]
        if number == self.study.winner:
            return "chosen"
        if trial.pruned:
            return "pruned"
        return trial.error or ""

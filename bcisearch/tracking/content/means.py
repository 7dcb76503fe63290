"""The run that shows a method's mean over the cohort."""

from bcisearch.maths.metrics import ACCURACY, METRICS
from bcisearch.results.outcome import number
from bcisearch.results.summary import Summary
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

_BY_PERSON = "Each person's sessions are averaged first, and count once."


def _add_subjects(run: Run, summary: Summary, method: str) -> None:
    rows = []
    for subject in summary.usable:
        outcome = subject.outcomes[method]
        scores = [*outcome.nested.values(), outcome.tuned]
        rows.append([subject.name, *(rounded(number(score)) for score in scores)])
    add_table(run, "subjects.json", ["subject", *METRICS, "tuned_score"], rows)


def mean_run(summary: Summary, method: str) -> Run:
    """The mean of a method that has finished on every subject.

    The leaderboard has no room for a footnote, so a score that any subject lacks has no mean.
    """
    usable, accuracy = summary.usable, summary.mean(method)
    error = None
    if accuracy.lacking:
        count = f"{len(accuracy.lacking)} of {len(usable)}"
        error = f"no mean: it failed on {count} subjects: {', '.join(accuracy.lacking)}"
    tags = base_tags("mean", None, method, error)
    tags[DESCRIPTION_TAG] = f"{NESTED} {_BY_PERSON}" if summary.each_session else NESTED

    n_people = len({subject.person for subject in usable})
    name = f"mean of {n_people}"
    skipped = [subject.name for subject in summary.subjects if subject.skipped is not None]
    if skipped:
        name += f" ({len(skipped)} skipped)"
        tags["skipped_subjects"] = text(", ".join(skipped))
    start = min(subject.outcomes[method].started for subject in usable)
    end = max(subject.outcomes[method].ended for subject in usable)
    run = new_run(ROOT, None, run_name(name, method), start, end, tags)

    run.measure({"n_subjects": n_people})
    if error is None:
        run.measure({metric: summary.mean(method, metric).comparable_mean for metric in METRICS})
        run.measure({"tuned_score": summary.tuned_mean(method).comparable_mean})
        run.measure({f"{ACCURACY.name}_sd": accuracy.sd})
    rank(run, 0, accuracy.comparable_mean)
    _add_subjects(run, summary, method)
    return run

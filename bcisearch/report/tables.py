"""The report's tables, and their files in DIR/tables."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from bcisearch.analysis.statistics import Comparison, compare_all, compare_with
from bcisearch.maths.metrics import METRICS
from bcisearch.report.breakdowns import ensemble_table, session_scores, session_table
from bcisearch.report.summary import Outcome, Score, Summary
from bcisearch.report.table_formats import Table, latex, markdown
from bcisearch.store.files import write_bytes, write_csv
from bcisearch.text.formatting import (
    NONE,
    fixed,
    p_text,
)

_BY_PERSON = "Each subject's sessions are averaged first, and count once."
_INCOMPLETE = "† Not over all subjects: compare it only with a mean over the same ones."


def cell_text(score: Score, metric: str) -> str:
    return score if isinstance(score, str) else METRICS[metric].text(score)


def _shade(score: Score, metric: str, n_classes: int) -> float:
    if isinstance(score, str):
        return 0.0
    guess = METRICS[metric].guessing(n_classes)
    return max(0.0, (score - guess) / (1 - guess))


def _deviation(outcome: Outcome, metric: str) -> str:
    return METRICS[metric].text(outcome.deviations[metric]) if metric in outcome.deviations else ""


def _mean(values: Sequence[float], total: int, metric: str, signed: bool = False) -> str:
    if not values:
        return NONE
    return METRICS[metric].text(fmean(values), signed) + ("†" if len(values) < total else "")


def score_table(summary: Summary, metric: str) -> Table:
    total = len(summary.people)
    scores = [[s.outcomes[m].nested[metric] for m in summary.columns] for s in summary.subjects]
    columns = [list(summary.scores(method, metric).values()) for method in summary.columns]
    footer = [
        ["Mean", *(_mean(values, total, metric) for values in columns)],
        ["SD", *(METRICS[metric].text(stdev(v)) if len(v) > 1 else NONE for v in columns)],
    ]
    if incomplete := any(len(values) < total for values in columns):
        footer.append(["Subjects", *(f"{len(values)} of {total}" for values in columns)])
    deviations = [
        [_deviation(s.outcomes[m], metric) for m in summary.columns] for s in summary.subjects
    ]
    notes = [_BY_PERSON] * summary.each_session + [_INCOMPLETE] * incomplete
    spread = ": mean ± SD" if any(map(any, deviations)) else ""
    return Table(
        metric,
        f"{METRICS[metric].label} on the outer folds{spread}.",
        ["Subject", *summary.columns],
        [
            [subject.name, *(cell_text(score, metric) for score in row)]
            for subject, row in zip(summary.subjects, scores, strict=True)
        ],
        footer,
        " ".join(notes),
        shades=[
            [_shade(score, metric, len(subject.counts)) for score in row]
            for subject, row in zip(summary.subjects, scores, strict=True)
        ],
        deviations=deviations,
    )


def _unit(metric: str) -> str:
    return METRICS[metric].title + (", in percentage points" if METRICS[metric].in_percent else "")


def comparison_table(name: str, summary: Summary, comparisons: Sequence[Comparison]) -> Table:
    metric, total = summary.metric, len(summary.people)
    rows = [
        [
            c.first,
            c.second,
            str(c.n) if c.n == total else f"{c.n} of {total}",
            f"{c.higher} / {c.n - c.higher - c.lower} / {c.lower}",
            METRICS[metric].text(c.difference, signed=True),
            " to ".join(METRICS[metric].text(end) for end in c.interval or ()) or NONE,
            *(NONE if size is None else fixed(size, 2) for size in (c.d_z, c.rank_biserial)),
            p_text(c.p),
            p_text(c.p_holm),
        ]
        for c in comparisons
    ]
    header = ["A", "B", "Subjects", "Win / tie / loss", "A − B", "95% CI", "dz", "r", "p", "Holm p"]
    note = (
        "Exact two-sided Wilcoxon signed-rank tests across subjects. dz is Cohen's effect size for "
        "pairs, and r the rank-biserial correlation. The intervals are Student's, not adjusted."
    )
    note += f" {_BY_PERSON}" * summary.each_session
    what = "Paired differences" if name == "comparisons" else f"Differences from {summary.baseline}"
    caption = f"{what} in nested {_unit(metric)}."
    return Table(name, caption, header, rows, note=note, n_names=2)


def gap_table(summary: Summary) -> Table:
    """Both scores are in the search's metric, and both means over the same subjects."""
    metric, total, rows = summary.metric, len(summary.people), []
    for method in summary.columns:
        tuned, nested = summary.tuned_scores(method), summary.scores(method, metric)
        pairs = [(tuned[person], nested[person]) for person in tuned if person in nested]
        if not pairs and method in summary.pooled[1:]:  # an ensemble has no tuned score
            continue
        gaps = [high - low for high, low in pairs]
        ends = (min(gaps), max(gaps)) if gaps else ()
        rows.append(
            [
                method,
                str(total) if len(pairs) == total else f"{len(pairs)} of {total}",
                *(_mean([pair[k] for pair in pairs], total, metric) for k in range(2)),
                _mean(gaps, total, metric, signed=True),
                " to ".join(METRICS[metric].text(end, signed=True) for end in ends) or NONE,
            ]
        )
    header = ["Method", "Subjects", "Tuned", "Nested", "Gap", "Range of the gap"]
    note = _INCOMPLETE if any(row[1] != str(total) for row in rows) else ""
    caption = f"{METRICS[metric].label} as tuned and as nested: means over subjects."
    return Table("gap", caption, header, rows, note=note)


@dataclass(frozen=True)
class Tables:
    scores: list[Table]
    against_baseline: list[Comparison]
    baseline: Table
    comparisons: list[Comparison]
    comparison: Table
    gap: Table
    sessions: Table | None
    ensemble: Table | None


def make_tables(summary: Summary, sessions: list[str]) -> Tables:
    """`sessions` are all their names, in order."""
    balanced = ["balanced_accuracy"] * summary.unequal
    metrics = dict.fromkeys([summary.metric, "accuracy", *balanced, "kappa", "auc"])
    scores = {method: summary.scores(method, summary.metric) for method in summary.compared}
    against_baseline, comparisons = compare_with(summary.baseline, scores), compare_all(scores)
    return Tables(
        [score_table(summary, metric) for metric in metrics],
        against_baseline,
        comparison_table("baseline", summary, against_baseline),
        comparisons,
        comparison_table("comparisons", summary, comparisons),
        gap_table(summary),
        session_table(summary, sessions),
        ensemble_table(summary),
    )


def _exact(score: Score) -> Score:
    return score if isinstance(score, str) else round(score, 12)


def _gap_row(tuned: Score, nested: Score) -> list[Score]:
    if isinstance(tuned, str) or isinstance(nested, str):
        return [_exact(tuned), _exact(nested), nested if isinstance(nested, str) else tuned]
    return [_exact(tuned), _exact(nested), _exact(tuned - nested)]


def write_table_files(folder: Path, summary: Summary, tables: Tables) -> None:
    """Markdown and LaTeX as on the page; CSV with unrounded fractions, for further work."""
    for name in ("sessions", "ensemble", "balanced_accuracy"):  # which not every sweep has
        for path in folder.glob(f"{name}.*"):
            path.unlink()
    others = (tables.baseline, tables.comparison, tables.gap, tables.sessions, tables.ensemble)
    for table in (*tables.scores, *filter(None, others)):
        for suffix, form in (("md", markdown), ("tex", latex)):
            write_bytes(folder / f"{table.name}.{suffix}", form(table).encode())
    for metric in (table.name for table in tables.scores):
        rows = (
            [s.name, *(_exact(s.outcomes[m].nested[metric]) for m in summary.columns)]
            for s in summary.subjects
        )
        write_csv(folder / f"{metric}.csv", ["subject", *summary.columns], rows)
    header = "a b metric n wins losses difference ci_low ci_high d_z rank_biserial p p_holm"
    for name, found in (("baseline", tables.against_baseline), ("comparisons", tables.comparisons)):
        pairs = (
            [
                *(c.first, c.second, summary.metric, c.n, c.higher, c.lower, c.difference),
                *(*(c.interval or (None, None)), c.d_z, c.rank_biserial, c.p, c.p_holm),
            ]
            for c in found
        )
        write_csv(folder / f"{name}.csv", header.split(), pairs)
    gaps = (
        [s.name, method, summary.metric, *_gap_row(o.tuned, o.nested[summary.metric])]
        for s in summary.subjects
        for method, o in s.outcomes.items()
    )
    write_csv(folder / "gap.csv", ["subject", "method", "metric", "tuned", "nested", "gap"], gaps)
    if tables.sessions:
        scores = session_scores(summary).items()
        rows = ([*key, name, _exact(score)] for key, own in scores for name, score in own.items())
        write_csv(folder / "sessions.csv", ["subject", "method", "session", "accuracy"], rows)
    if tables.ensemble:
        members = (
            [s.name, m["method"], m["weight"], json.dumps(m["params"], ensure_ascii=False)]
            for s in summary.subjects
            for m in s.members
        )
        write_csv(folder / "ensemble.csv", ["subject", "method", "weight", "params"], members)

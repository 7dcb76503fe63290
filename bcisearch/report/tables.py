"""The report's tables, and their files in DIR/tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from bcisearch.analysis.statistics import Comparison, compare_all
from bcisearch.formatting import (
    METRIC_NAMES,
    fixed,
    in_percent,
    metric_label,
    p_text,
    score_text,
)
from bcisearch.records import BEST
from bcisearch.report.summary import Score, Summary
from bcisearch.report.table_formats import Table, latex, markdown
from bcisearch.store.files import write_bytes, write_csv

_NONE = "–"
_INCOMPLETE = "† Not over all subjects: compare it only with a mean over the same ones."


def cell_text(score: Score, metric: str) -> str:
    return score if isinstance(score, str) else score_text(score, metric)


def _shade(score: Score, metric: str) -> float:
    if isinstance(score, str):
        return 0.0
    return max(0.0, score if metric == "kappa" else 2 * score - 1)


def _mean(values: Sequence[float], total: int, metric: str, signed: bool = False) -> str:
    if not values:
        return _NONE
    return score_text(fmean(values), metric, signed) + ("†" if len(values) < total else "")


def score_table(summary: Summary, metric: str) -> Table:
    total = len(summary.subjects)
    scores = [[s.outcomes[m].nested[metric] for m in summary.columns] for s in summary.subjects]
    columns = [list(summary.scores(method, metric).values()) for method in summary.columns]
    footer = [
        ["Mean", *(_mean(values, total, metric) for values in columns)],
        ["SD", *(score_text(stdev(v), metric) if len(v) > 1 else _NONE for v in columns)],
    ]
    if incomplete := any(len(values) < total for values in columns):
        footer.append(["Subjects", *(f"{len(values)} of {total}" for values in columns)])
    return Table(
        metric,
        f"{metric_label(metric)} on the outer folds.",
        ["Subject", *summary.columns],
        [
            [subject.name, *(cell_text(score, metric) for score in row)]
            for subject, row in zip(summary.subjects, scores, strict=True)
        ],
        footer,
        _INCOMPLETE if incomplete else "",
        shades=[[_shade(score, metric) for score in row] for row in scores],
    )


def _unit(metric: str) -> str:
    return METRIC_NAMES[metric] + (", in percentage points" if in_percent(metric) else "")


def comparison_table(summary: Summary, comparisons: Sequence[Comparison]) -> Table:
    metric, total = summary.metric, len(summary.subjects)
    rows = [
        [
            c.first,
            c.second,
            str(c.n) if c.n == total else f"{c.n} of {total}",
            f"{c.higher} / {c.n - c.higher - c.lower} / {c.lower}",
            score_text(c.difference, metric, signed=True),
            " to ".join(score_text(end, metric) for end in c.interval or ()) or _NONE,
            *(_NONE if size is None else fixed(size, 2) for size in (c.d_z, c.rank_biserial)),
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
    caption = f"Paired differences in nested {_unit(metric)}."
    return Table("comparisons", caption, header, rows, note=note, n_names=2)


def gap_table(summary: Summary) -> Table:
    """Both scores are in the search's metric, and both means over the same subjects."""
    metric, total, rows = summary.metric, len(summary.subjects), []
    for method in summary.columns:
        both = (
            (s.outcomes[method].tuned, s.outcomes[method].nested[metric]) for s in summary.subjects
        )
        pairs = [(t, n) for t, n in both if not isinstance(t, str) and not isinstance(n, str)]
        gaps = [tuned - nested for tuned, nested in pairs]
        ends = (min(gaps), max(gaps)) if gaps else ()
        rows.append(
            [
                method,
                str(total) if len(pairs) == total else f"{len(pairs)} of {total}",
                *(_mean([pair[k] for pair in pairs], total, metric) for k in range(2)),
                _mean(gaps, total, metric, signed=True),
                " to ".join(score_text(end, metric, signed=True) for end in ends) or _NONE,
            ]
        )
    header = ["Method", "Subjects", "Tuned", "Nested", "Gap", "Range of the gap"]
    note = _INCOMPLETE if any(row[1] != str(total) for row in rows) else ""
    caption = f"{metric_label(metric)} as tuned and as nested: means over subjects."
    return Table("gap", caption, header, rows, note=note)


@dataclass(frozen=True)
class Tables:
    scores: list[Table]
    comparisons: list[Comparison]
    comparison: Table
    gap: Table


def make_tables(summary: Summary) -> Tables:
    metrics = dict.fromkeys([summary.metric, "accuracy", "kappa", "auc"])
    # With one method, `best` is that method.
    methods = summary.columns if len(summary.methods) > 1 else [BEST]
    comparisons = compare_all({m: summary.scores(m, summary.metric) for m in methods})
    return Tables(
        [score_table(summary, metric) for metric in metrics],
        comparisons,
        comparison_table(summary, comparisons),
        gap_table(summary),
    )


def _exact(score: Score) -> Score:
    return score if isinstance(score, str) else round(score, 12)


def _gap_row(tuned: Score, nested: Score) -> list[Score]:
    if isinstance(tuned, str) or isinstance(nested, str):
        return [_exact(tuned), _exact(nested), nested if isinstance(nested, str) else tuned]
    return [_exact(tuned), _exact(nested), _exact(tuned - nested)]


def write_table_files(folder: Path, summary: Summary, tables: Tables) -> None:
    """Markdown and LaTeX as on the page; CSV with unrounded fractions, for further work."""
    for table in (*tables.scores, tables.comparison, tables.gap):
        for suffix, form in (("md", markdown), ("tex", latex)):
            write_bytes(folder / f"{table.name}.{suffix}", form(table).encode())
    for metric in (table.name for table in tables.scores):
        rows = (
            [s.name, *(_exact(s.outcomes[m].nested[metric]) for m in summary.columns)]
            for s in summary.subjects
        )
        write_csv(folder / f"{metric}.csv", ["subject", *summary.columns], rows)
    header = "a b metric n wins losses difference ci_low ci_high d_z rank_biserial p p_holm"
    pairs = (
        [
            *(c.first, c.second, summary.metric, c.n, c.higher, c.lower),
            *(c.difference, *(c.interval or (None, None)), c.d_z, c.rank_biserial, c.p, c.p_holm),
        ]
        for c in tables.comparisons
    )
    write_csv(folder / "comparisons.csv", header.split(), pairs)
    gaps = (
        [s.name, method, summary.metric, *_gap_row(o.tuned, o.nested[summary.metric])]
        for s in summary.subjects
        for method, o in s.outcomes.items()
    )
    write_csv(folder / "gap.csv", ["subject", "method", "metric", "tuned", "nested", "gap"], gaps)

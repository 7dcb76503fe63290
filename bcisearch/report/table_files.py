"""The folder `tables`: Markdown and LaTeX as on the page, and CSV with unrounded fractions."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bcisearch.analysis.statistics import Comparison
from bcisearch.report.breakdowns import session_scores
from bcisearch.report.table_formats import latex, markdown
from bcisearch.report.tables import Tables
from bcisearch.results.outcome import Missing, Score
from bcisearch.results.summary import Summary
from bcisearch.store.files import write_bytes, write_csv

Rows = Iterator[list[Any]]

_OPTIONAL = ("sessions", "ensemble", "balanced_accuracy")
_COMPARISON_COLUMNS = (
    "a b metric n wins losses difference ci_low ci_high d_z rank_biserial p p_holm"
)


def _cell(score: Score) -> float | str:
    return score.value if isinstance(score, Missing) else round(score, 12)


def _score_rows(summary: Summary, metric: str) -> Rows:
    for subject in summary.subjects:
        scores = [subject.outcomes[method].nested[metric] for method in summary.columns]
        yield [subject.name, *map(_cell, scores)]


def _comparison_rows(pairs: Sequence[Comparison], metric: str) -> Rows:
    for pair in pairs:
        low, high = pair.interval or (None, None)
        counts = [pair.n, pair.higher, pair.lower]
        effects = [pair.difference, low, high, pair.d_z, pair.rank_biserial]
        yield [pair.first, pair.second, metric, *counts, *effects, pair.p, pair.p_holm]


def _gap(tuned: Score, nested: Score) -> Score:
    if isinstance(nested, Missing):
        return nested
    return tuned if isinstance(tuned, Missing) else tuned - nested


def _gap_rows(summary: Summary) -> Rows:
    for subject in summary.subjects:
        for method, outcome in subject.outcomes.items():
            tuned, nested = outcome.tuned, outcome.nested[summary.metric]
            scores = (tuned, nested, _gap(tuned, nested))
            yield [subject.name, method, summary.metric, *map(_cell, scores)]


def _session_rows(summary: Summary) -> Rows:
    for (person, method), by_session in session_scores(summary).items():
        for session, score in by_session.items():
            yield [person, method, session, _cell(score)]


def _member_rows(summary: Summary) -> Rows:
    for subject in summary.subjects:
        for member in subject.members:
            params = json.dumps(member.params, ensure_ascii=False)
            yield [subject.name, member.method, member.weight, params]


def write_table_files(folder: Path, summary: Summary, tables: Tables) -> None:
    """Write each table in all three forms."""
    for name in _OPTIONAL:  # an earlier spec in this folder may have had them
        for path in folder.glob(f"{name}.*"):
            path.unlink()
    others = (tables.baseline, tables.comparison, tables.gap, tables.sessions, tables.ensemble)
    for table in (*tables.scores, *filter(None, others)):
        write_bytes(folder / f"{table.name}.md", markdown(table).encode())
        write_bytes(folder / f"{table.name}.tex", latex(table).encode())

    def write(name: str, columns: str, rows: Rows) -> None:
        write_csv(folder / f"{name}.csv", columns.split(), rows)

    for table in tables.scores:
        header = ["subject", *summary.columns]
        write_csv(folder / f"{table.name}.csv", header, _score_rows(summary, table.name))
    for name, pairs in (("baseline", tables.against_baseline), ("comparisons", tables.comparisons)):
        write(name, _COMPARISON_COLUMNS, _comparison_rows(pairs, summary.metric))
    write("gap", "subject method metric tuned nested gap", _gap_rows(summary))
    if tables.sessions:
        write("sessions", "subject method session accuracy", _session_rows(summary))
    if tables.ensemble:
        write("ensemble", "subject method weight params", _member_rows(summary))

"""What the terminal says of a sweep's results."""

from collections.abc import Iterator
from typing import NamedTuple

from bcisearch.analysis import schemes
from bcisearch.analysis.chance import Chance, Standing
from bcisearch.maths.metrics import ACCURACY
from bcisearch.results.outcome import Missing, Score
from bcisearch.results.subject import Subject
from bcisearch.results.summary import Summary
from bcisearch.results.trouble import check_warnings
from bcisearch.store.manifest import Manifest
from bcisearch.text.formatting import p_text

_MOST_COLUMNS = 6  # of scores, that fit a terminal
_MOST_WARNINGS = 6


class ScoreTable(NamedTuple):
    """The arguments of `print_table`."""

    title: str
    header: list[str]
    rows: list[list[str]]
    n_text_columns: int


def _cell(score: Score) -> str:
    if isinstance(score, Missing):
        return "failed" if score is Missing.FAILED else "-"
    return ACCURACY.text(score)


def _mean_cell(summary: Summary, method: str) -> str:
    cohort = summary.mean(method)
    if cohort.comparable_mean is not None:
        return _cell(cohort.comparable_mean)
    is_unfinished = Missing.UNFINISHED in cohort.lacking.values()
    return _cell(Missing.UNFINISHED if is_unfinished else Missing.FAILED)


def _choice_cell(subject: Subject) -> str:
    if subject.leader is None or subject.outcomes[subject.leader].failures.final:
        return ""
    return subject.leader if subject.best.finished else f"{subject.leader} (so far)"


def _verdict_cell(subject: Subject, method: str) -> str:
    verdicts = subject.outcomes[method].verdicts
    if verdicts.chance is None or verdicts.chance.p is None:
        return verdicts.headline
    return f"{verdicts.headline}; p {p_text(verdicts.chance.p, equals=True)}"


def _table(summary: Summary, methods: list[str], is_first: bool) -> ScoreTable:
    """Some methods' scores. Only the first table has the choice and the verdicts."""
    text_columns = ["subject"]
    if is_first and len(summary.pooled) == 1:
        text_columns += ["choice", "checks"]
    elif is_first:
        text_columns += ["choice", *(f"checks of {method}" for method in summary.pooled)]

    rows = []
    for subject in summary.usable:
        row = [subject.name]
        if is_first:
            row.append(_choice_cell(subject))
            row += [_verdict_cell(subject, method) for method in summary.pooled]
        row += [_cell(subject.outcomes[method].nested[ACCURACY.name]) for method in methods]
        rows.append(row)
    blanks = [""] * (len(text_columns) - 1)
    rows.append(["mean", *blanks, *(_mean_cell(summary, method) for method in methods)])
    title = "Nested accuracy, %" if is_first else "Nested accuracy, % (continued)"
    return ScoreTable(title, [*text_columns, *methods], rows, len(text_columns))


def score_tables(summary: Summary) -> Iterator[ScoreTable]:
    """Subjects by methods, in as many tables as it takes to fit a terminal."""
    for start in range(0, len(summary.columns), _MOST_COLUMNS):
        yield _table(summary, summary.columns[start : start + _MOST_COLUMNS], is_first=start == 0)


def footnotes(summary: Summary, manifest: Manifest) -> Iterator[str]:
    """What a reader of the tables must know."""
    yield f"The question: {schemes.question(manifest)}"
    borrowing = schemes.borrowing(manifest)
    if borrowing:
        yield borrowing
    if schemes.aligned_methods(manifest):
        yield f"Among the settings, {schemes.ALIGNMENT}"
    if summary.each_session:
        yield "The mean is over people: each one's sessions are averaged first."

    chances: list[Chance] = []
    for subject in summary.usable:
        judged = (subject.outcomes[method].verdicts.chance for method in summary.pooled)
        chances += filter(None, judged)
    standings = {chance.standing for chance in chances}
    if Standing.NEAR in standings:
        yield "A score near chance can be luck: set cv.permutations to test it."
    if Standing.UNTESTED in standings:
        yield (
            "“Chance not ruled out” means that the classes came in blocks, files or overlapping "
            "windows, whose epochs are no independent evidence. The report's warnings say more."
        )
    if any(chance.metric != ACCURACY.name for chance in chances):
        yield "The classes are unequal: quote the balanced accuracy, which is in the report."


def doubts(summary: Summary) -> list[str]:
    """The commonest of the checks' warnings."""
    warnings = check_warnings(summary)
    shown = warnings[:_MOST_WARNINGS]
    if len(warnings) > len(shown):
        shown.append(f"And {len(warnings) - len(shown)} more warnings: see the report.")
    return shown

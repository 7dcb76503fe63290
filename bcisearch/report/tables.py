"""The report's tables of scores, of paired tests, and of tuned against nested scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from bcisearch.analysis.chance import chance_level
from bcisearch.analysis.statistics import Comparison, compare_all, compare_with
from bcisearch.maths.metrics import METRICS, Metric
from bcisearch.report.breakdowns import ensemble_table, session_table, verdict_table
from bcisearch.report.table_formats import Table
from bcisearch.report.words import score_text
from bcisearch.results.outcome import Missing, Outcome, Score
from bcisearch.results.summary import Summary
from bcisearch.spec.reserved import BEST
from bcisearch.text.formatting import NONE, fixed, p_text

_BY_PERSON = "Each subject's sessions are averaged first, and count once."
_INCOMPLETE = "† Not over all subjects: compare it only with a mean over the same ones."
_POOLED = "Where a test fold lacks a class, or nearly does, all predictions are scored together."
_TESTS = (
    "Exact two-sided Wilcoxon signed-rank tests across subjects. dz is Cohen's effect size for "
    "pairs, and r the rank-biserial correlation. The intervals are Student's, not adjusted."
)


def _shade(score: Score, metric: Metric, counts: tuple[int, ...]) -> float:
    """How far a score lies from chance, at 0, towards perfect, at 1."""
    if isinstance(score, Missing):
        return 0.0
    chance = chance_level(metric, counts)
    return max(0.0, (score - chance) / (1 - chance))


def _deviation(outcome: Outcome, metric: Metric) -> str:
    deviation = outcome.deviations.get(metric.name)
    return "" if deviation is None else metric.text(deviation)


def _mean_text(values: Sequence[float], n_people: int, metric: Metric, signed: bool = False) -> str:
    """A mean over people, with a dagger unless it is over all of them."""
    if not values:
        return NONE
    text = metric.text(fmean(values), signed)
    return text if len(values) == n_people else f"{text}†"


def _count_text(count: int, n_people: int) -> str:
    return str(count) if count == n_people else f"{count} of {n_people}"


def score_table(summary: Summary, metric: Metric) -> Table:
    """Subjects by methods in one metric, with the cohort's means below."""
    rows, shades, deviations = [], [], []
    any_pooled = False
    for subject in summary.subjects:
        outcomes = [subject.outcomes[method] for method in summary.columns]
        scores = [outcome.nested[metric.name] for outcome in outcomes]
        rows.append([subject.name, *(score_text(score, metric.name) for score in scores)])
        shades.append([_shade(score, metric, subject.tested_counts) for score in scores])
        deviations.append([_deviation(outcome, metric) for outcome in outcomes])
        any_pooled |= any(metric.name in outcome.pooled_metrics for outcome in outcomes)

    n_people = len(summary.people)
    means = [summary.mean(method, metric.name) for method in summary.columns]
    footer = [
        ["Mean", *(_mean_text(list(m.by_person.values()), n_people, metric) for m in means)],
        ["SD", *(NONE if m.sd is None else metric.text(m.sd) for m in means)],
    ]
    notes = []
    if any_pooled:
        notes.append(_POOLED)
    if summary.each_session:
        notes.append(_BY_PERSON)
    if any(mean.n < n_people for mean in means):
        footer.append(["Subjects", *(f"{mean.n} of {n_people}" for mean in means)])
        notes.append(_INCOMPLETE)
    spread = ": mean ± SD" if any(map(any, deviations)) else ""
    return Table(
        name=metric.name,
        caption=f"{metric.label} on the outer folds{spread}.",
        header=["Subject", *summary.columns],
        rows=rows,
        footer=footer,
        note=" ".join(notes),
        shades=shades,
        deviations=deviations,
    )


def _comparison_row(pair: Comparison, n_people: int, metric: Metric) -> list[str]:
    ties = pair.n - pair.higher - pair.lower
    return [
        pair.first,
        pair.second,
        _count_text(pair.n, n_people),
        f"{pair.higher} / {ties} / {pair.lower}",
        metric.text(pair.difference, signed=True),
        " to ".join(map(metric.text, pair.interval)) if pair.interval else NONE,
        NONE if pair.d_z is None else fixed(pair.d_z, 2),
        NONE if pair.rank_biserial is None else fixed(pair.rank_biserial, 2),
        p_text(pair.p),
        p_text(pair.p_holm),
    ]


def comparison_table(name: str, what: str, summary: Summary, pairs: Sequence[Comparison]) -> Table:
    """A row for each pair of methods. `what` begins its caption."""
    metric, n_people = METRICS[summary.metric], len(summary.people)
    unit = ", in percentage points" if metric.in_percent else ""
    header = ["A", "B", "Subjects", "Win / tie / loss", "A − B", "95% CI", "dz", "r", "p", "Holm p"]
    return Table(
        name=name,
        caption=f"{what} in nested {metric.title}{unit}.",
        header=header,
        rows=[_comparison_row(pair, n_people, metric) for pair in pairs],
        note=f"{_TESTS} {_BY_PERSON}" if summary.each_session else _TESTS,
        n_names=2,
    )


def gap_table(summary: Summary) -> Table:
    """Each method's tuned and nested score in the search's metric, over the same people."""
    metric, n_people = METRICS[summary.metric], len(summary.people)
    rows, note = [], ""
    for method in (BEST, *summary.methods):  # an ensemble has no tuned score
        tuned, nested = summary.tuned_mean(method).by_person, summary.scores(method, metric.name)
        people = [person for person in tuned if person in nested]
        gaps = [tuned[person] - nested[person] for person in people]
        gap_range = NONE
        if gaps:
            lowest, highest = (metric.text(gap, signed=True) for gap in (min(gaps), max(gaps)))
            gap_range = f"{lowest} to {highest}"
        if len(people) < n_people:
            note = _INCOMPLETE
        rows.append(
            [
                method,
                _count_text(len(people), n_people),
                _mean_text([tuned[person] for person in people], n_people, metric),
                _mean_text([nested[person] for person in people], n_people, metric),
                _mean_text(gaps, n_people, metric, signed=True),
                gap_range,
            ]
        )
    header = ["Method", "Subjects", "Tuned", "Nested", "Gap", "Range of the gap"]
    caption = f"{metric.label} as tuned and as nested: means over subjects."
    return Table("gap", caption, header, rows, note=note)


@dataclass(frozen=True)
class Tables:
    """All of the report's tables, and the comparisons behind two of them."""

    scores: list[Table]
    against_baseline: list[Comparison]
    baseline: Table
    comparisons: list[Comparison]
    comparison: Table
    gap: Table
    verdicts: Table
    sessions: Table | None
    ensemble: Table | None


def make_tables(summary: Summary, sessions: list[str]) -> Tables:
    """`sessions` are all their names, in order."""
    metrics = dict.fromkeys([summary.metric, *summary.metrics])  # the search's first
    scores = summary.compared_scores()
    against_baseline = compare_with(summary.baseline, scores)
    comparisons = compare_all(scores)
    from_baseline = f"Differences from {summary.baseline}"
    return Tables(
        scores=[score_table(summary, METRICS[name]) for name in metrics],
        against_baseline=against_baseline,
        baseline=comparison_table("baseline", from_baseline, summary, against_baseline),
        comparisons=comparisons,
        comparison=comparison_table("comparisons", "Paired differences", summary, comparisons),
        gap=gap_table(summary),
        verdicts=verdict_table(summary),
        sessions=session_table(summary, sessions),
        ensemble=ensemble_table(summary),
    )

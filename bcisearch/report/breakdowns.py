"""Tables of what lies behind a subject's score: its checks, its sessions, its ensemble."""

from collections import Counter
from statistics import fmean

from bcisearch.maths.metrics import METRICS
from bcisearch.report.summary import Summary
from bcisearch.report.table_formats import Table
from bcisearch.search.records import Check
from bcisearch.text.formatting import NONE, p_text, params_text

_MOST_MEMBERS = 3


def check_text(check: Check) -> str:
    """The verdict, and its value."""
    if check.value is None:
        return check.verdict
    value = (
        f"p {p_text(check.value, equals=True)}"
        if check.name == "permutation"
        else f"{check.value:.0%}"
    )
    return f"{check.verdict} ({value})"


def session_scores(summary: Summary) -> dict[tuple[str, str], dict[str, float]]:
    """Accuracy by person and pooled method, and then by session."""
    found: dict[tuple[str, str], dict[str, float]] = {}
    for subject in summary.subjects:
        for method in summary.pooled:
            outcome = subject.outcomes[method]
            own = outcome.sessions
            if summary.each_session and not isinstance(score := outcome.nested["accuracy"], str):
                own = dict.fromkeys(own, score)  # as in the other tables
            if own:
                found.setdefault((subject.person, method), {}).update(own)
    return found


def session_table(summary: Summary, order: list[str]) -> Table | None:
    """`order` is that of all the sessions' names."""
    scores = session_scores(summary)
    sessions = [name for name in order if any(name in own for own in scores.values())]
    if len(order) < 2 or not sessions:
        return None

    def row(name: str, method: str, values: list[list[float]]) -> list[str]:
        return [name, method, *(METRICS["accuracy"].text(fmean(v)) if v else NONE for v in values)]

    def column(method: str, session: str) -> list[float]:
        return [own[session] for (_, m), own in scores.items() if m == method and session in own]

    rows = [
        row(*key, [[own[s]] if s in own else [] for s in sessions]) for key, own in scores.items()
    ]
    footer = [row("Mean", m, [column(m, s) for s in sessions]) for m in summary.pooled]
    note = "Each session has a model of its own." if summary.each_session else ""
    caption = f"Nested {METRICS['accuracy'].title} (%) by the session that was tested."
    return Table("sessions", caption, ["Subject", "Method", *sessions], rows, footer, note, 2)


def ensemble_table(summary: Summary) -> Table | None:
    rows = []
    for subject in summary.subjects:
        weights: Counter[str] = Counter()
        for member in subject.members:
            weights[member["method"]] += member["weight"]
        shares = ", ".join(f"{method} {weight:.0%}" for method, weight in weights.most_common())
        heaviest = "; ".join(
            f"{m['weight']:.0%} {m['method']} {params_text(m['params'])}".strip()
            for m in subject.members[:_MOST_MEMBERS]
        )
        if subject.members:
            rows.append([subject.name, str(len(subject.members)), shares, heaviest])
    header = ["Subject", "Members", "Weight by method", "The heaviest members"]
    caption = "The ensemble that is fitted on all of a subject's epochs."
    note = "The file tables/ensemble.csv lists every member."
    return Table("ensemble", caption, header, rows, note=note, n_names=4) if rows else None

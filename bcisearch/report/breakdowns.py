"""Tables of what lies behind a subject's score: its verdicts, its sessions, its ensemble."""

from collections import defaultdict
from statistics import fmean

from bcisearch.maths.metrics import ACCURACY
from bcisearch.report.table_formats import Table
from bcisearch.report.words import settings_text
from bcisearch.results.outcome import number
from bcisearch.results.subject import Subject
from bcisearch.results.summary import Summary
from bcisearch.text.formatting import NONE

_MOST_MEMBERS = 3


def verdict_table(summary: Summary) -> Table:
    """Subjects by methods, with each score's own verdict."""
    rows = []
    for subject in summary.usable:
        headlines = [subject.outcomes[method].verdicts.headline for method in summary.columns]
        rows.append([subject.name, *(headline or NONE for headline in headlines)])
    header = ["Subject", *summary.columns]
    note = "The file tables/verdicts.csv gives the reason for each."
    caption = "Each method's own verdict."
    return Table("verdicts", caption, header, rows, note=note, n_names=len(header))


def session_scores(summary: Summary) -> dict[tuple[str, str], dict[str, float]]:
    """The accuracy of `best` and `ensemble`, by person and method, and then by session."""
    found: dict[tuple[str, str], dict[str, float]] = {}
    for subject in summary.subjects:
        for method in summary.pooled:
            outcome = subject.outcomes[method]
            by_session = outcome.sessions
            nested = number(outcome.nested[ACCURACY.name])
            if summary.each_session and nested is not None:
                # The subject is one session, whose score must be the same as in the other tables.
                by_session = dict.fromkeys(by_session, nested)
            if by_session:
                found.setdefault((subject.person, method), {}).update(by_session)
    return found


def session_table(summary: Summary, order: list[str]) -> Table | None:
    """People by the sessions that were tested; None unless `order` names several sessions."""
    scores = session_scores(summary)
    tested = set().union(*scores.values())
    sessions = [session for session in order if session in tested]
    if len(order) < 2 or not sessions:
        return None

    rows = []
    columns: dict[tuple[str, str], list[float]] = {}
    for (person, method), by_session in scores.items():
        cells = [ACCURACY.text(by_session[s]) if s in by_session else NONE for s in sessions]
        rows.append([person, method, *cells])
        for session, score in by_session.items():
            columns.setdefault((method, session), []).append(score)
    footer = []
    for method in summary.pooled:
        own = [columns.get((method, session)) for session in sessions]
        footer.append(["Mean", method, *(ACCURACY.text(fmean(c)) if c else NONE for c in own)])
    return Table(
        name="sessions",
        caption="Nested accuracy (%) by the session that was tested.",
        header=["Subject", "Method", *sessions],
        rows=rows,
        footer=footer,
        note="Each session has a model of its own." if summary.each_session else "",
        n_names=2,
    )


def _ensemble_row(subject: Subject) -> list[str]:
    weights: dict[str, float] = defaultdict(float)
    for member in subject.members:
        weights[member.method] += member.weight
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    by_method = ", ".join(f"{method} {weights[method]:.0%}" for method in ranked)
    heaviest = "; ".join(
        f"{member.weight:.0%} {member.method} {settings_text(member.params)}".strip()
        for member in subject.members[:_MOST_MEMBERS]
    )
    return [subject.name, str(len(subject.members)), by_method, heaviest]


def ensemble_table(summary: Summary) -> Table | None:
    """A row for each subject that has a final ensemble; None if none has."""
    rows = [_ensemble_row(subject) for subject in summary.subjects if subject.members]
    if not rows:
        return None
    header = ["Subject", "Members", "Weight by method", "The heaviest members"]
    caption = "The ensemble that is fitted on all of a subject's epochs."
    note = "The file tables/ensemble.csv lists every member."
    return Table("ensemble", caption, header, rows, note=note, n_names=4)

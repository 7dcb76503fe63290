"""The HTML report and its tables."""

from bcisearch.analysis.checks import write_checks
from bcisearch.figures.stored import draw_outdated
from bcisearch.report.page import write_report
from bcisearch.store.journal import write_journal
from bcisearch.store.reader import Store
from bcisearch.store.tables import write_tables


def write_derived(store: Store) -> None:
    """Write every file that follows from the store."""
    write_tables(store)
    write_checks(store)
    write_journal(store)
    draw_outdated(store)
    write_report(store)

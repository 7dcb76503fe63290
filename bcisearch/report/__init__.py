"""The HTML report and its tables."""

from bcisearch.figures.stored import draw_outdated
from bcisearch.report.page import write_report
from bcisearch.results.summary import summarise
from bcisearch.results.tables import write_tables
from bcisearch.store.journal import write_journal
from bcisearch.store.reader import Store


def write_derived(store: Store) -> None:
    """Write every file that follows from the store: scores.csv and the other tables first."""
    summary = summarise(store)
    write_tables(store, summary)
    write_journal(store)
    draw_outdated(store)
    write_report(store, summary)

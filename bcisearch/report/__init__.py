"""The HTML report and its tables."""

from importlib import import_module

from bcisearch.figures.files import load_matplotlib
from bcisearch.figures.stored import draw_outdated
from bcisearch.report.page import page_template, write_report
from bcisearch.results.summary import summarise
from bcisearch.results.tables import write_tables
from bcisearch.store.journal import write_journal
from bcisearch.store.reader import Store


def prepare_to_write() -> None:
    """Load what `write_derived` will need, so that a sweep's end need not wait for that."""
    load_matplotlib()
    import_module("optuna")
    page_template()


def write_derived(store: Store) -> None:
    """Write every file that follows from the store: scores.csv and the other tables first."""
    summary = summarise(store)
    write_tables(store, summary)
    write_journal(store)
    draw_outdated(store)
    write_report(store, summary)

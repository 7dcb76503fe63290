"""Tables on stdout and messages on stderr. Users' text is never read as markup."""

import os
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bcisearch.api.sweep import Sweep
    from bcisearch.results.summary import Summary


def say(message: str) -> None:
    """Print a message for the user, apart from the results that a pipe would take."""
    print(message, file=sys.stderr)


def warn(message: str) -> None:
    """Print a message as a note."""
    say(f"Note: {message}")


def quoted(path: Path) -> str:
    """A path as it would be typed in a command."""
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    if os.name == "nt":
        return subprocess.list2cmdline([str(path)])
    return shlex.quote(str(path))


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1
) -> None:
    """Print a table whose first `left` columns are text, and whose others are numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        table.add_column(Text(name), justify="left" if i < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(value)) for value in row))
    # A pipe has no width, and Rich would fold the table at 80 columns.
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.print(Text(title, style="bold"), table, "", sep="\n")


def print_scores(sweep: "Sweep") -> "Summary":
    """Print the scores with their verdicts, and all that failed or is in doubt. Returns them."""
    # Late, so that a command's help does not wait for NumPy.
    from bcisearch.cli import scores
    from bcisearch.results.summary import summarise
    from bcisearch.results.trouble import failure_notes
    from bcisearch.store.reader import Store

    store = Store(sweep.path)
    summary = summarise(store)
    for table in scores.score_tables(summary):
        print_table(*table)
    for line in scores.footnotes(summary, store.manifest):
        print(textwrap.fill(line, 100, break_on_hyphens=False))
    for line in scores.doubts(summary):
        say(textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False))
    faults = failure_notes(summary)
    for fault in faults[:20]:
        warn(fault)
    if len(faults) > 20:
        warn(f"and {len(faults) - 20} more: see the report")
    return summary

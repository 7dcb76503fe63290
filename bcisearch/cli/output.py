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


def say(message: str) -> None:
    print(message, file=sys.stderr)


def warn(message: str) -> None:
    say(f"Note: {message}")


def quoted(path: Path) -> str:
    """A path as it would be typed in a command."""
    shown = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    return subprocess.list2cmdline([shown]) if os.name == "nt" else shlex.quote(shown)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1
) -> None:
    """The first `left` columns are text, and the others numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        table.add_column(Text(name), justify="left" if i < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(value)) for value in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.print(Text(title, style="bold"), table, "", sep="\n")


def print_scores(sweep: "Sweep") -> None:
    """Subjects by methods with their checks, and a warning for all that failed or is in doubt."""
    from bcisearch.cli.scores import Scores
    from bcisearch.store.reader import Store

    scores = Scores(Store(sweep.path))
    for title, header, rows, left in scores.tables():
        print_table(title, header, rows, left)
    for line in scores.footnotes():
        print(textwrap.fill(line, 100, break_on_hyphens=False))
    for line in scores.doubts():
        say(textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False))
    for fault in scores.faults[:20]:
        warn(fault)
    if len(scores.faults) > 20:
        warn(f"and {len(scores.faults) - 20} more: see the report")

"""`bcisearch inspect`: what is in the recordings, and a first spec for them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcisearch.errors import InputError

if TYPE_CHECKING:
    from bcisearch.inspection.contents import FileSummary
    from bcisearch.spec import DataSpec


def inspect(
    paths: Annotated[list[Path], typer.Argument(help="Recordings, or folders that hold them.")],
    spec: Annotated[bool, typer.Option("--spec", help="Print a starter spec instead.")] = False,
    sfreq: Annotated[
        float | None, typer.Option(help="data.sfreq: the rate in Hz, for files without one.")
    ] = None,
    markers: Annotated[
        str | None, typer.Option(help="data.markers: the channel, column or stream of the cues.")
    ] = None,
    stream: Annotated[
        str | None, typer.Option(help="data.stream: the EEG in an XDF file or a workbook.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="data.decimal: point or comma, in a CSV file.")
    ] = None,
    events: Annotated[
        str | None, typer.Option(help="data.events: a table of cues, such as {stem}_cues.csv.")
    ] = None,
    axes: Annotated[
        str | None, typer.Option(help="data.axes: their order in the file, as in channels,times.")
    ] = None,
) -> None:
    """Show the rate, channels, rank and events of recordings, and check their order."""
    # These load NumPy and the readers, which `bcisearch --help` must not wait for.
    from bcisearch.inspection import contents, starter
    from bcisearch.spec import load_spec

    given = {
        "sfreq": sfreq,
        "markers": markers,
        "stream": stream,
        "decimal": decimal,
        "events": Path(events).absolute().as_posix() if events else None,
        "axes": axes.replace(",", " ").split() if axes else None,
    }
    checked_spec, _ = load_spec({"data": given})
    data = checked_spec.data
    if spec:
        typer.echo(starter.starter_spec(paths, data, warn=_warn), nl=False)
        return
    files = contents.inspect(paths, data)
    for file in files:
        if not file.error:
            for line in contents.describe(file):
                typer.echo(_printable(line))
        for note in file.notes:
            _warn(f"{file.path.as_posix()}: {note}")
    _check_order(paths, data, files)
    errors = [file.error for file in files if file.error]
    if errors:
        raise InputError("\n".join(errors))


def _check_order(paths: list[Path], data: "DataSpec", files: list["FileSummary"]) -> None:
    """Print the verdicts of the `order` check, where the subjects and the classes are evident."""
    from bcisearch.inspection.draft import Draft  # late, as in `inspect`

    try:
        verdicts = Draft(paths, data, files).order_verdicts()
    except ValueError:  # they are not evident; a sweep checks the order then
        return
    for verdict, text in verdicts:
        if verdict == "warn":
            _warn(text)
        elif verdict == "pass":
            typer.echo(_printable(text))


def _warn(message: str) -> None:
    """Print a warning to standard error."""
    typer.echo(f"warning: {_printable(message)}", err=True)


def _printable(text: str) -> str:
    """The text with escapes for the control characters that a file might send to the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)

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
    stream: Annotated[str | None, typer.Option(help="data.stream: the EEG in an XDF file.")] = None,
    decimal: Annotated[
        str | None, typer.Option(help="data.decimal: point or comma, in a CSV file.")
    ] = None,
    events: Annotated[
        str | None, typer.Option(help="data.events: a table of cues, such as {stem}_cues.csv.")
    ] = None,
) -> None:
    """Show the rate, channels, rank and events of recordings, and check their order."""
    from bcisearch.inspection import contents, starter
    from bcisearch.spec import load_spec

    given = {"sfreq": sfreq, "markers": markers, "stream": stream, "decimal": decimal}
    given["events"] = events and Path(events).absolute().as_posix()
    settings = load_spec({"data": given})[0].data
    if spec:
        typer.echo(starter.starter_spec(paths, settings, warn=_warn), nl=False)
        return
    files = contents.inspect(paths, settings)
    for file in files:
        if not file.error:
            typer.echo("\n".join(map(_printable, _describe(file))))
        for note in file.notes:
            _warn(f"{file.path.as_posix()}: {note}")
    _check_order(paths, settings, files)
    if errors := [file.error for file in files if file.error]:
        raise InputError("\n".join(errors))


def _check_order(paths: list[Path], settings: "DataSpec", files: list["FileSummary"]) -> None:
    from bcisearch.inspection.draft import Draft

    try:
        verdicts = Draft(paths, settings, files).order_verdicts()
    except ValueError:  # the subjects or the classes are not evident; a sweep checks it then
        return
    for verdict, text in verdicts:
        if verdict == "warn":
            _warn(text)
        elif verdict == "pass":
            typer.echo(_printable(text))


def _warn(message: str) -> None:
    typer.echo(f"warning: {_printable(message)}", err=True)


def _printable(text: str) -> str:
    """Without the control characters that a file's labels might send to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _describe(file: "FileSummary") -> list[str]:
    from bcisearch.data.recording import tally
    from bcisearch.eeg.chronology import natural

    length = f"{file.n_times / file.sfreq:g} s" if file.sfreq else f"{file.n_times} samples"
    if file.n_epochs is not None:
        length = f"{file.n_epochs} epochs of {length}"
        length += "" if file.tmin is None else f" from {file.tmin:g} s"
    runs = {run for run, _ in file.parts.values() if run}
    sessions = {session for _, session in file.parts.values() if session}
    rows = {
        "rate": f"{file.sfreq:g} Hz" if file.sfreq else "not stored (data.sfreq)",
        "length": length + (f", in {len(runs)} runs" if len(runs) > 1 else ""),
        "sessions": ", ".join(sorted(sessions, key=natural)),
        "channels": f"{len(file.channels)}: {' '.join(file.channels)}",
        "left out": ", ".join(file.left_out),
        "rank": str(file.rank),
        "events": tally(label for _, label in file.events),
    }
    return [file.path.as_posix(), *(f"  {key:9} {text}" for key, text in rows.items() if text)]

"""The command that draws a figure."""

from pathlib import Path
from typing import Annotated

import typer

from bcisearch.cli.output import say
from bcisearch.cli.results import SweepFolder
from bcisearch.errors import InputError

_FORMATS = ("pdf", "svg", "png")


def plot(
    folder: SweepFolder,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The figure. Leave it out to list them.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The file: .pdf, .svg or .png. Default: NAME.pdf.")
    ] = None,
    subject: Annotated[str | None, typer.Option(help="For a figure of one subject.")] = None,
    method: Annotated[str, typer.Option(help="A method of the spec, best or ensemble.")] = "best",
    style: Annotated[
        list[str] | None, typer.Option(help="A Matplotlib style's name, or its file.")
    ] = None,
    dpi: Annotated[
        int,
        typer.Option(min=20, max=1200, help="Resolution of a PNG, or of the maps in a PDF or SVG."),
    ] = 300,
) -> None:
    """Draw a figure as PDF, SVG or PNG, and print its caption. It needs no recordings."""
    # Late, so that --help is quick.
    from bcisearch.api.plotting import Plots
    from bcisearch.figures.catalogue import TITLES
    from bcisearch.store.files import write_bytes
    from bcisearch.store.reader import Store

    plots = Plots(Store(folder), subject, method)
    if name is None:
        for available in plots.names():
            print(f"{available:<12}{TITLES[available]}")
        return

    from bcisearch.figures.rendering import styled_file

    found = plots.get(name)
    path = (out or Path(f"{name}.pdf")).expanduser()
    kind = path.suffix.removeprefix(".").lower()
    if kind not in _FORMATS or path.is_dir():
        raise InputError(f"--out must be a file that ends in .pdf, .svg or .png, not {path}")
    write_bytes(path, styled_file(found, kind, style or [], dpi))
    print(path)
    say(f"{TITLES[name]}. {found.caption}")

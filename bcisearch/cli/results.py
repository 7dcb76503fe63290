"""The commands that read a sweep."""

from pathlib import Path
from typing import Annotated

import typer

from bcisearch.cli.output import print_scores, quoted, say, warn
from bcisearch.errors import SweepError

SweepFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")]
TrackingUri = Annotated[
    str | None, typer.Option(help="The MLflow server, if it has moved or needs credentials.")
]


def say_shortfall(folder: Path) -> None:
    """Say what MLflow lacks of the sweep, if anything. Call it last, where it will be read."""
    from bcisearch.tracking import shortfall

    note = shortfall(folder)
    if note:
        warn(note)


def status(folder: SweepFolder) -> None:
    """Show a sweep's progress and the leaders so far, also while it runs."""
    from bcisearch.api.sweep import load_sweep

    sweep = load_sweep(folder)
    counts = sweep.status()
    if sweep.running:
        state = "running"
    elif counts["finished"] == counts["studies"]:
        state = "finished"
    else:
        state = "stopped; `run` resumes it"
    progress = f"{counts['finished']:,} of {counts['studies']:,} studies"
    if counts["failed"]:
        progress += f", {counts['failed']:,} failed"
    print(f"{sweep.spec['name']}: {progress} ({state})\n")
    print_scores(sweep)
    say_shortfall(sweep.path)


def report(folder: SweepFolder, tracking_uri: TrackingUri = None) -> None:
    """Rewrite the tables and report.html, and bring MLflow up to date."""
    from bcisearch.api.sweep import load_sweep
    from bcisearch.store.manifest import read_manifest
    from bcisearch.tracking import is_on_this_machine, shortfall

    sweep = load_sweep(folder)
    print(sweep.report(tracking_uri=tracking_uri, warn=warn))
    # A warning has said what MLflow lacks. A server that is out of reach is no more than that, so
    # that a sweep which was copied away from its lab can still be reported.
    uri = tracking_uri or read_manifest(sweep.path).tracking_uri
    if shortfall(sweep.path) and is_on_this_machine(uri):
        raise SweepError("the tables and the report are written, but MLflow is not up to date")


def ui(
    folder: SweepFolder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Default: 5000, or a free one.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the dashboard in a browser.")] = True,
) -> None:
    """Serve MLflow on 127.0.0.1, at this sweep's leaderboard."""
    from bcisearch.api.sweep import load_sweep

    load_sweep(folder).ui(port=port, browser=browser)


def export(
    folder: SweepFolder,
    out: Annotated[Path, typer.Option(help="The folder to write, one sub-folder a subject.")],
    method: Annotated[
        str | None, typer.Option(help="A method, or ensemble. Default: the overall best.")
    ] = None,
    point: Annotated[
        str | None, typer.Option(help="The models of a curve's point, such as epochs=10.")
    ] = None,
    register: Annotated[
        bool, typer.Option("--register", help="Also add each model to MLflow's registry.")
    ] = False,
    pickle: Annotated[
        bool,
        typer.Option(
            "--pickle", help="Import the estimator that the sweep names, fit it, and store it."
        ),
    ] = False,
    tracking_uri: TrackingUri = None,
) -> None:
    """Write each subject's best config and fitted model."""
    from bcisearch.api.sweep import load_sweep

    sweep = load_sweep(folder)
    written = sweep.export(
        out,
        method=method,
        point=point,
        register=register,
        pickle=pickle,
        tracking_uri=tracking_uri,
        warn=warn,
    )
    for path in written.values():
        print(path / "config.yaml")
    if register:
        say("Registered in MLflow: see Models in `bcisearch ui`.")
    say(f"Next: {_how_to_use(next(iter(written.values())))}")


def _how_to_use(export: Path) -> str:
    """The command that applies an export; or the call, if only Python has what it needs."""
    from bcisearch.export.config import read_config
    from bcisearch.export.user_code import needs_python

    config, _ = read_config(export)
    if needs_python(config):
        return f"from Python, bcisearch.refit({str(export)!r}, DATA, estimator=YOURS)"
    trust = "--trust-code " if config.user_estimators else ""
    return f"bcisearch predict {trust}{quoted(export)} FILE"

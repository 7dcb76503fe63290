"""The commands that run a sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bcisearch.cli.output import print_scores, print_table, quoted, say
from bcisearch.cli.results import say_shortfall
from bcisearch.errors import InputError

if TYPE_CHECKING:
    from bcisearch.api.demo import Finding
    from bcisearch.driver.estimate import DryRun

Workers = Annotated[int | None, typer.Option(min=1, help="Number of workers. Default: one a core.")]


def _names(text: str | None) -> list[str] | None:
    """The names in an option like `a,b`; None if it was not given."""
    if text is None:
        return None
    return [name.strip() for name in text.split(",") if name.strip()]


def _next_steps(folder: Path) -> None:
    """Say what can be done with a sweep that has run."""
    say("Next:")
    say(f"  open {quoted(folder / 'report.html')} in a browser")
    say(f"  bcisearch ui {quoted(folder)}")
    say(f"  bcisearch export {quoted(folder)} --out {quoted(folder / 'best')}")


def _print_estimate(estimate: "DryRun") -> None:
    """Print what a dry run has found: the epochs, the work, and its time and memory."""
    from bcisearch.driver.progress import duration

    rows = []
    for subject, by_class in estimate.epochs.items():
        counts = [f"{name} {count}" for name, count in by_class.items()]
        rows.append([subject, ", ".join(counts)])
    print_table("Epochs", ["subject", "by class"], rows, left=2)

    rows = []
    for name, work in estimate.methods.items():
        counts = [f"{work['studies']:,}", f"{work['trials']:,}"]
        rows.append([name, work["sampler"], *counts, duration(work["seconds"])])
    if estimate.reruns:
        reruns = f"{estimate.reruns:,} reruns, at most"
        rows.append([reruns, "", "", "", duration(estimate.rerun_seconds)])
    studies = sum(work["studies"] for work in estimate.methods.values())
    trials = sum(work["trials"] for work in estimate.methods.values())
    rows.append(["all", "", f"{studies:,}", f"{trials:,}", ""])
    header = ["method", "sampler", "studies", "trials", "time on one core"]
    print_table("Work", header, rows, left=2)

    print(
        f"Estimate: about {duration(estimate.seconds)} on {estimate.workers} workers, with up to "
        f"{estimate.worker_bytes / 2**30:.1f} GB of memory each."
    )


def run(
    spec: Annotated[str, typer.Argument(help="A spec file, or a shipped spec's name.")],
    out: Annotated[Path | None, typer.Option(help="The sweep's folder.")] = None,
    data: Annotated[
        Path | None,
        typer.Option(help="Folder that the spec's files are in, if not the spec's own."),
    ] = None,
    workers: Workers = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster: auto, HOST:PORT, or local.")
    ] = None,
    tracking_uri: Annotated[
        str | None,
        typer.Option(help="An MLflow server in place of the folder's database, or none."),
    ] = None,
    methods: Annotated[str | None, typer.Option(help="Only these methods: a,b.")] = None,
    subjects: Annotated[str | None, typer.Option(help="Only these subjects: a,b.")] = None,
    skip_unreadable: Annotated[
        bool, typer.Option("--skip-unreadable", help="Go on without subjects that cannot be used.")
    ] = False,
    time_limit: Annotated[
        str | None,
        typer.Option(help="Stop after this long, as in 2h, and report what is finished."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check all data and estimate the work; write nothing.")
    ] = False,
) -> None:
    """Run a sweep, or resume or extend the one in the folder."""
    if out is None and not dry_run:
        raise InputError("name the sweep's folder: --out DIR")
    # Late, so that a command's help does not wait for the whole package.
    from bcisearch.api import running
    from bcisearch.api.alerts import require_a_score
    from bcisearch.api.sweep import Sweep
    from bcisearch.driver.request import Request
    from bcisearch.driver.run import run_sweep

    narrowing: dict[str, Any] = {
        "data": data,
        "methods": _names(methods),
        "subjects": _names(subjects),
        "skip_unreadable": skip_unreadable,
    }
    if out is None or dry_run:
        _print_estimate(running.dry_run(spec, workers=workers, **narrowing))
        return
    # `running.run` would say as Python's warnings what is printed under the table here.
    folder = run_sweep(
        Request(spec, folder=out, **narrowing),
        out,
        workers=workers,
        address=address,
        tracking_uri=tracking_uri,
        quiet=False,
        time_limit=time_limit,
    )
    sweep = Sweep(folder)
    require_a_score(print_scores(sweep))
    _next_steps(sweep.path)
    say_shortfall(sweep.path)


def _print_findings(findings: list["Finding"]) -> None:
    """Print the demo's truth beside what its models learned."""
    rows = []
    for finding in findings:
        row = [
            finding.subject,
            f"{finding.planted_peak:g} Hz",
            "{:g}-{:g} Hz".format(*finding.band),
            "{:.1f}-{:.1f} s".format(*finding.planted_window),
            "{:.1f}-{:.1f} s".format(*finding.window),
            f"{finding.pattern_match:.2f}",
        ]
        rows.append(row)
    header = ["subject", "rhythm", "band chosen", "response", "window used", "pattern match"]
    print_table("What was planted, and what each subject's best model found", header, rows)


def demo(
    out: Annotated[Path, typer.Option(help="The demo's folder.")] = Path("bcisearch-demo"),
    workers: Workers = None,
) -> None:
    """Run a whole sweep on simulated subjects: no set-up, no network."""
    from bcisearch.api.demo import demo as run_demo

    sweep, findings = run_demo(out, workers=workers)
    print_scores(sweep)
    _print_findings(findings)
    _next_steps(sweep.path)
    say("With your own recordings:")
    say("  bcisearch inspect --spec FOLDER > spec.yaml")
    say("  bcisearch run spec.yaml --out sweep")
    say_shortfall(sweep.path)

"""The commands that run a sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bcisearch.cli.output import print_scores, print_table, quoted, say
from bcisearch.cli.results import say_shortfall
from bcisearch.errors import InputError

if TYPE_CHECKING:
    from bcisearch.driver.estimate import DryRun

Workers = Annotated[int | None, typer.Option(min=1, help="Number of workers. Default: one a core.")]


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _next_steps(folder: Path) -> None:
    say("Next:")
    say(f"  open {quoted(folder / 'report.html')} in a browser")
    say(f"  bcisearch ui {quoted(folder)}")
    say(f"  bcisearch export {quoted(folder)} --out {quoted(folder / 'best')}")


def _print_estimate(estimate: "DryRun") -> None:
    from bcisearch.driver.progress import duration

    counts = {s: ", ".join(f"{c} {n}" for c, n in by.items()) for s, by in estimate.epochs.items()}
    print_table("Epochs", ["subject", "by class"], counts.items(), left=2)
    methods = estimate.methods
    rows = [
        [name, m["sampler"], f"{m['studies']:,}", f"{m['trials']:,}", duration(m["seconds"])]
        for name, m in methods.items()
    ]
    studies, trials = (sum(m[key] for m in methods.values()) for key in ("studies", "trials"))
    if estimate.reruns:
        rows.append(
            [f"{estimate.reruns:,} reruns, at most", "", "", "", duration(estimate.rerun_seconds)]
        )
    rows.append(["all", "", f"{studies:,}", f"{trials:,}", ""])
    print_table(
        "Work", ["method", "sampler", "studies", "trials", "time on one core"], rows, left=2
    )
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
    from bcisearch.driver.plan import Request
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


def demo(
    out: Annotated[Path, typer.Option(help="The demo's folder.")] = Path("bcisearch-demo"),
    workers: Workers = None,
) -> None:
    """Run a whole sweep on simulated subjects: no set-up, no network."""
    from bcisearch.api.demo import demo as run_demo

    sweep, findings = run_demo(out, workers=workers)
    print_scores(sweep)
    print_table(
        "What was planted, and what each subject's best model found",
        ["subject", "rhythm", "band chosen", "response", "window used", "pattern match"],
        [
            [
                f.subject,
                f"{f.planted_peak:g} Hz",
                "{:g}-{:g} Hz".format(*f.band),
                "{:.1f}-{:.1f} s".format(*f.planted_window),
                "{:.1f}-{:.1f} s".format(*f.window),
                f"{f.pattern_match:.2f}",
            ]
            for f in findings
        ],
    )
    _next_steps(sweep.path)
    say("With your own recordings:")
    say("  bcisearch inspect --spec FOLDER > spec.yaml")
    say("  bcisearch run spec.yaml --out sweep")
    say_shortfall(sweep.path)

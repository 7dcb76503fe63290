"""Running sweeps from Python."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from bcisearch.api.alerts import require_a_score, warn_of_trouble
from bcisearch.api.given import Given
from bcisearch.api.sweep import Sweep
from bcisearch.cluster.limits import local_cores
from bcisearch.driver.estimate import DryRun, estimate
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.request import Request
from bcisearch.driver.run import check_plan, run_sweep
from bcisearch.results.summary import summarise
from bcisearch.store.reader import Store
from bcisearch.tracking import shortfall


def run(
    spec: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    data: Any = None,
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    methods: Sequence[str] | None = None,
    subjects: Sequence[str] | None = None,
    skip_unreadable: bool = False,
    quiet: bool = False,
    time_limit: str | float | timedelta | None = None,
) -> Sweep:
    """Run a sweep into the folder `out`, or resume or extend the one that is there.

    A check that warns, a failed trial or study and a skipped subject each give a `UserWarning`.
    If no method got a score on any subject, it raises `SweepError`.

    Parameters
    ----------
    spec
        A spec file, the name of a shipped one, or a mapping with the same keys.
    out
        The sweep's folder.
    data
        The folder that the spec's files are relative to, if not the spec's own. Or epochs in
        place of files: MNE `Epochs`, `(X, y)`, or a mapping with `X`, `y`, `sfreq` and optionally
        `ch_names`, `tmin`, `runs` and `sessions`; or a mapping from subjects' names to those.
    workers
        By default one for each core of this machine, or of the cluster.
    address
        A Ray cluster: `auto`, or its head's HOST:PORT. By default the sweep starts at once on this
        machine, and a local Ray takes over if it is long; `local` gives that Ray every study.
    tracking_uri
        An MLflow server or database, in place of the folder's own; `"none"` for no MLflow.
    methods, subjects
        Use only these of the spec's.
    skip_unreadable
        Go on without the subjects that cannot be used, and report them.
    quiet
        Show no progress.
    time_limit
        Stop searching after this long, as in `"2h"` or a number of seconds, and report what is
        finished. `Sweep.status()` tells whether that is all, and the same call resumes the sweep.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> sweep.scores.shape
    (6, 9)
    """
    request = Request(spec, data, methods, subjects, skip_unreadable, out)
    folder = run_sweep(
        request,
        out,
        workers=workers,
        address=address,
        tracking_uri=tracking_uri,
        quiet=quiet,
        time_limit=time_limit,
    )
    summary = summarise(Store(folder))
    require_a_score(summary)
    warn_of_trouble(summary, shortfall(folder))
    sweep = Sweep(folder)
    sweep._given = Given.of(spec, data)
    return sweep


def dry_run(
    spec: str | Path | Mapping[str, Any],
    *,
    data: Any = None,
    workers: int | None = None,
    methods: Sequence[str] | None = None,
    subjects: Sequence[str] | None = None,
    skip_unreadable: bool = False,
    quiet: bool = False,
) -> DryRun:
    """Check the spec and all its data as `run` would, and estimate the sweep. Writes nothing.

    Parameters
    ----------
    spec, data, workers, methods, subjects, skip_unreadable, quiet
        As for `run`.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> bcisearch.dry_run({"space": "quick"}, data=epochs, quiet=True).methods["csp"]["studies"]
    26
    """
    plan = Plan(Request(spec, data, methods, subjects, skip_unreadable))
    check_plan(plan, Display(quiet))
    return estimate(plan, max(1, workers or local_cores()))

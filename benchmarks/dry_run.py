"""How long `--dry-run` takes at Competition IVa's size, and how near it comes for each method."""

import time
from collections import deque
from pathlib import Path
from typing import Any

from bcisearch import dry_run
from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from bcisearch.search.study import run_study, worker_cache
from benchmarks.common import IVA, show, write_subjects

SECOND_STUDY_UNDER = 25.0  # seconds: in a longer one, what the first leaves cached does not count
SPECS: dict[str, dict[str, Any]] = {
    "all": {"cv": "5x5"},
    "default": {"cv": "5x5"},
    "kumar2017": {"cv": {"outer": "10x10", "inner": "1x10"}, "search": {"sampler": "grid"}},
    "higashi2013": {"cv": "5x5", "search": {"sampler": "grid"}},
}
TOO_LONG_TO_RUN = {"csp_exh"}


def _measured(plan: Plan, method: str) -> float:
    """A subject's seconds of one core, scaled from its first one or two real studies."""
    ((name, _),) = plan.subjects.items()
    epochs, studies, seconds = plan.epochs(name), plan.studies_of(name)[method], []
    worker_cache.cache_clear()
    for study in studies[:2]:
        start = time.process_time()
        deque(run_study(epochs, study, (), plan.spec.search.cache_mb * 2**20), maxlen=0)
        seconds.append(time.process_time() - start)
        if seconds[0] > SECOND_STUDY_UNDER:
            break
    return seconds[0] + (len(studies) - 1) * seconds[-1]


def main(folder: Path) -> None:
    data, ratios = write_subjects(folder, 1, **IVA), []
    for space, keys in SPECS.items():
        spec = {"data": data, "space": space, **keys}
        clock, cpu = time.perf_counter(), time.process_time()
        estimate = dry_run(spec, data=folder, quiet=True)
        clock, cpu = time.perf_counter() - clock, time.process_time() - cpu
        show(f"the dry run of {space}", f"{clock:.1f} s ({cpu:.1f} CPU s)")
        plan = Plan(Request(spec, folder, methods=list(estimate.methods.keys() - TOO_LONG_TO_RUN)))
        plan.check(plan.names)
        for method in plan.methods:
            said, real = estimate.methods[method]["seconds"], _measured(plan, method)
            ratios.append(said / real)
            show(
                f"  {method}: estimated; measured",
                f"{said:,.0f} s; {real:,.0f} s; {said / real:.2f}x",
            )
    show("estimated over measured, lowest and highest", f"{min(ratios):.2f}x, {max(ratios):.2f}x")

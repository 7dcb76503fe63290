"""python -m benchmarks [NAME ...]"""

import os

# One thread a process, for peers and bcisearch alike.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

import compileall
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from bcisearch.errors import unknown

NAMES = (
    "accuracy",
    "peers",
    "sessions",
    "transfer",
    "samplers",
    "cohort",
    "real",
    "honesty",
    "calibration",
    "permutation",
    "units",
    "checks",
    "smallest",
    "figures",
    "protocol",
    "families",
    "papers",
    "pruning",
    "end_to_end",
    "overhead",
    "prediction",
    "scaling",
    "cluster",
    "dry_run",
)


def main() -> None:
    for name in sys.argv[1:]:
        if name not in NAMES:
            sys.exit(unknown("benchmark", name, NAMES))
    # As an install does for the peers. A machine may forbid Python to do it on the way.
    compileall.compile_dir(Path(__file__).parents[1] / "bcisearch", quiet=1)
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            module.main(Path(folder))


main()

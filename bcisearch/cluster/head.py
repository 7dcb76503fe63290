"""A script that runs a private Ray on loopback, for as long as its standard input is open.

In a process of its own, Ray starts while the driver works, can be given up at any moment, and is
imported under our settings whatever the driver has imported. The script answers with one line of
JSON: the address, or why there is none.

However the driver ends, the pipe closes, and this script ends every process that carries its
mark. Ray's agents would otherwise wait minutes for their dead head.
"""

import contextlib
import json
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

MARK = "BCISEARCH_RAY"
# A local sweep needs no autoscaler, log forwarding or API server. They take seconds to start, and
# the API server asks cloud metadata addresses where it runs, even with usage statistics off.
# Ray has no public switch for them.
UNNEEDED = ("start_api_server", "start_monitor", "start_log_monitor")


class UntestedRay(Exception):
    """The installed Ray lacks a private name that we rely on, so it is not started at all."""


def end_marked(mark: str) -> None:
    """Kill every other process that has this mark in its environment."""
    for _ in range(100):  # one may have been starting another
        found = False
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.pid != os.getpid() and process.environ().get(MARK) == mark:
                    process.kill()
                    found = True
        if not found:
            return


def _spill_folder(mark: str) -> Path:
    return Path(tempfile.gettempdir(), f"bcisearch-{mark}")


def remove_spilled(mark: str) -> None:
    """Delete the subjects that Ray has spilled to disk, as a killed Ray does not."""
    shutil.rmtree(_spill_folder(mark), ignore_errors=True)


def _gpu_count(with_gpus: bool) -> int | None:
    """How many GPUs Ray is to hand out, or None to let it count them."""
    if not with_gpus:
        return 0
    # Slurm and users grant GPUs by this variable.
    granted = os.environ.get("CUDA_VISIBLE_DEVICES")
    if granted is None:
        return None
    return sum(device not in ("", "-1", "NoDevFiles") for device in granted.split(","))


def _start(mark: str, cpus: int, store_bytes: int, with_gpus: bool) -> str:
    """Start Ray, and return its address."""
    # Ray then behaves as if installed without its extras, and spares its agent seconds of imports.
    sys.modules["ray.dashboard.optional_deps"] = None  # type: ignore[assignment]
    import ray

    node = getattr(sys.modules.get("ray._private.node"), "Node", None)
    for name in UNNEEDED:
        if not hasattr(node, name):
            raise UntestedRay(f"Ray {ray.__version__} has no Node.{name} to turn off")
        setattr(node, name, lambda *args, **kwargs: None)
    if ray.util.get_node_ip_address() not in ("127.0.0.1", "::1"):
        raise UntestedRay(f"Ray {ray.__version__} cannot be kept on loopback")
    _spill_folder(mark).mkdir(mode=0o700)
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=_gpu_count(with_gpus),
        object_store_memory=store_bytes,
        object_spilling_directory=str(_spill_folder(mark)),
        include_dashboard=False,
        log_to_driver=False,
        logging_level=logging.ERROR,
    )
    return ray.get_runtime_context().gcs_address


def _start_nothing(event: str, arguments: tuple[object, ...]) -> None:
    """An audit hook that holds for ever any thread that would start a process."""
    if event == "subprocess.Popen":
        threading.Event().wait()


def _outlive_input(mark: str) -> None:
    """Wait for the driver's pipe to close, and then end Ray and this process."""
    os.read(0, 1)
    # Ray may still be starting, and a process that it began after our last look would stay.
    sys.addaudithook(_start_nothing)
    end_marked(mark)
    time.sleep(0.5)  # for one that was already on its way
    end_marked(mark)
    remove_spilled(mark)
    os._exit(0)


def main(mark: str, size: str) -> None:
    """`size` is the JSON of a `sizing.LocalSize`."""
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # Ray renames its processes, which without SPT_NOENV overwrites their environment.
    os.environ.update({MARK: mark, "SPT_NOENV": "1"})
    watcher = threading.Thread(target=_outlive_input, args=(mark,))
    watcher.start()
    try:
        outcome: dict[str, object] = {"address": _start(mark, **json.loads(size))}
    except Exception as error:
        outcome = {"error": str(error) or repr(error), "final": isinstance(error, UntestedRay)}
    with answer:
        print(json.dumps(outcome), file=answer)
    watcher.join()


if __name__ == "__main__":
    main(*sys.argv[1:])

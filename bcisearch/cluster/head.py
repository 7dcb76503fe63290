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
import sys
import threading
import time

import psutil

MARK = "BCISEARCH_RAY"
# A local sweep needs no autoscaler, log forwarding or API server. They take seconds to start, and
# the API server asks cloud metadata addresses where it runs, even with usage statistics off.
# Ray has no public switch for them.
UNNEEDED = ("start_api_server", "start_monitor", "start_log_monitor")


class UntestedRay(Exception):
    """What we rely on is missing, so Ray is not started at all."""


def end_marked(mark: str) -> None:
    for _ in range(100):  # one may have been starting another
        found = False
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.pid != os.getpid() and process.environ().get(MARK) == mark:
                    process.kill()
                    found = True
        if not found:
            return


def _start(workers: int, store_bytes: int) -> str:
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
    ray.init(
        address="local",
        num_cpus=workers,
        num_gpus=0,
        object_store_memory=store_bytes,
        include_dashboard=False,
        log_to_driver=False,
        logging_level=logging.ERROR,
    )
    return ray.get_runtime_context().gcs_address


def _start_nothing(event: str, arguments: tuple[object, ...]) -> None:
    if event == "subprocess.Popen":
        threading.Event().wait()


def _outlive_input(mark: str) -> None:
    os.read(0, 1)
    # Ray may still be starting, and a process that it began after our last look would stay.
    sys.addaudithook(_start_nothing)
    end_marked(mark)
    time.sleep(0.5)  # for one that was already on its way
    end_marked(mark)
    os._exit(0)


def main(mark: str, workers: str, store_bytes: str) -> None:
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # Ray renames its processes, which without SPT_NOENV overwrites their environment.
    os.environ.update({MARK: mark, "SPT_NOENV": "1"})
    watcher = threading.Thread(target=_outlive_input, args=(mark,))
    watcher.start()
    try:
        outcome: dict[str, object] = {"address": _start(int(workers), int(store_bytes))}
    except Exception as error:
        outcome = {"error": str(error) or repr(error), "final": isinstance(error, UntestedRay)}
    with answer:
        print(json.dumps(outcome), file=answer)
    watcher.join()


if __name__ == "__main__":
    main(*sys.argv[1:])

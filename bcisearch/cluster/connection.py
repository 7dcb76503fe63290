"""Join a Ray cluster, or start a Ray of our own on loopback and join that."""

import ctypes
import json
import logging
import os
import platform
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import psutil

from bcisearch.cluster import head
from bcisearch.cluster.limits import RAY_ADDRESS_SPACE, address_space_left
from bcisearch.cluster.signals import deferred_signals
from bcisearch.cluster.sizing import LocalSize
from bcisearch.errors import InputError, SweepError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or each worker would rebuild the environment
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_task_events_report_interval_ms": "0",  # no record of each call, which slows the driver
}
_LOCAL = {
    "RAY_worker_niceness": "0",  # at Ray's own 15, any other busy program starves the sweep
    "RAY_enable_metrics_collection": "0",
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # which, despite its name, binds everywhere
_RAY_SERVERS = ("raylet", "gcs_server", "raylet.exe", "gcs_server.exe")
_ATTEMPTS = 3
_LONGEST_ATTEMPT = 180.0  # seconds, should Ray's own time limits not end it
_M_ARENA_MAX = -8  # from glibc's malloc.h
_FEW_ARENAS = 2


def own_connection() -> Any:
    """The `ray` module if the caller has connected it, and else None."""
    ray = sys.modules.get("ray")
    return ray if ray is not None and ray.is_initialized() else None


@contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set these variables where they are unset, and hide RAY_ADDRESS, which would beat `auto`."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    address = os.environ.pop("RAY_ADDRESS", None)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        if address is not None:
            os.environ["RAY_ADDRESS"] = address


def _is_living_ray_server(process: psutil.Process) -> bool:
    try:
        return process.name() in _RAY_SERVERS and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _host_and_port(address: str) -> tuple[str | None, int] | None:
    """The parts of HOST:PORT, or None if the address is anything else."""
    try:
        parts = urlsplit(f"//{address}")
        port = parts.port
    except ValueError:
        return None
    if "://" in address or not port:
        return None
    return parts.hostname, port


def _check_reachable(address: str) -> None:
    """Raise InputError unless a head answers at the address, and this machine is a node.

    Ray itself would retry a dead address, or look for a node on this machine, for minutes.
    """
    if address == "auto":
        return
    origin = " (from RAY_ADDRESS)" if os.environ.get("RAY_ADDRESS") == address else ""
    target = _host_and_port(address)
    if target is None:
        raise InputError(
            f"the Ray address {address!r}{origin} is neither `auto` nor the head's HOST:PORT. "
            "From outside the cluster, submit the command as a Ray job"
        )
    try:
        socket.create_connection(target, timeout=10).close()
    except OSError as error:
        raise InputError(f"no Ray head answers at {address}{origin}: {error}") from None
    if not any(map(_is_living_ray_server, psutil.process_iter())):
        raise InputError(
            f"this machine is not a node of the Ray cluster at {address}{origin}. Run the command "
            f"on the head, submit it as a Ray job, or first join: ray start --address {address}"
        )


def _shut_down(ray: Any) -> None:
    with deferred_signals():
        ray.shutdown()


def _keep_loopback(ray: Any, stack: ExitStack) -> None:
    """Stop Ray from putting this machine's network address for 127.0.0.1, until `stack` closes.

    The variable that forbids it is read when Ray is imported, which the caller may have done.
    """
    constants: Any = sys.modules.get("ray._private.ray_constants")
    if not hasattr(constants, "ENABLE_RAY_CLUSTER"):
        raise SweepError(f"Ray {ray.__version__} cannot be kept on loopback")
    stack.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
    constants.ENABLE_RAY_CLUSTER = False


def _spare_address_space() -> dict[str, str]:
    """Under `ulimit -v`, keep glibc from reserving 64 MB for each of Ray's many threads.

    Returns the variables that do the same for other processes.
    """
    if address_space_left() is None or platform.libc_ver()[0] != "glibc":
        return {}
    ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _FEW_ARENAS)
    return {"MALLOC_ARENA_MAX": str(_FEW_ARENAS)}


@contextmanager
def _joined(address: str, private: bool) -> Iterator[Any]:
    """Yield the `ray` module, connected to a Ray that is running."""
    with _environment(_ALWAYS), ExitStack() as stack:
        with deferred_signals():  # whose end also takes SIGTERM back from Ray
            _spare_address_space()
            excepthook = sys.excepthook
            import ray  # only now: it takes seconds, and a short sweep never needs it

            sys.excepthook = excepthook
            if private:
                _keep_loopback(ray, stack)
            stack.callback(_shut_down, ray)
            try:
                ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
            except (OSError, RuntimeError, ray.exceptions.RayError) as error:
                raise SweepError(f"could not join the Ray cluster at {address}: {error}") from error
        yield ray


class _Head:
    """One attempt to start a private Ray: a process that runs head.py."""

    def __init__(self, size: LocalSize) -> None:
        self._mark = uuid.uuid4().hex
        self.began = time.monotonic()
        self._process = subprocess.Popen(
            [sys.executable, "-P", head.__file__, self._mark, json.dumps(vars(size))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_ALWAYS | _LOCAL | _spare_address_space() | os.environ | _LOOPBACK,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.answer: dict[str, Any] = {}
        """Empty until the script has given its `address`, or its `error`."""
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        answer = {"error": "its process ended without a word"}
        with self._process.stdout as pipe, suppress(ValueError):
            answer = json.loads(pipe.readline())
        self.answer = answer

    def servers(self) -> list[psutil.Process]:
        """The processes without which this Ray is dead."""
        try:
            children = psutil.Process(self._process.pid).children(recursive=True)
        except psutil.Error:
            return []
        return [child for child in children if _is_living_ray_server(child)]

    def close(self) -> None:
        assert self._process.stdin is not None
        with deferred_signals():
            self._process.kill()
            self._process.wait()
            head.end_marked(self._mark)
            head.remove_spilled(self._mark)
            self._process.stdin.close()


class LocalRay:
    """A private Ray that starts in the background. On a busy machine it may need several tries.

    Raises SweepError if it cannot be had.
    """

    def __init__(self, size: LocalSize) -> None:
        # Ray's C++ code would end the driver itself if it found no room.
        left = address_space_left()
        if left is not None and left < RAY_ADDRESS_SPACE + size.store_bytes:
            missing = (RAY_ADDRESS_SPACE + size.store_bytes - left) / 2**30
            raise SweepError(f"Ray needs {missing:.1f} GB more than `ulimit -v` allows")
        self._size = size
        self._attempts = 0
        self._servers: list[psutil.Process] = []
        self._stack = ExitStack()
        self._try()

    def _try(self) -> None:
        self._attempts += 1
        self._head = self._stack.enter_context(closing(_Head(self._size)))

    def join(self, seconds: float) -> Any:
        """The `ray` module, connected, or None if Ray has not started within `seconds`."""
        self._head.listener.join(seconds)
        answer = self._head.answer
        if "address" in answer:
            self._servers = self._head.servers()
            try:
                return self._stack.enter_context(_joined(answer["address"], private=True))
            except SweepError as error:
                answer = {"error": str(error)}
        if not answer and time.monotonic() - self._head.began < _LONGEST_ATTEMPT:
            return None

        self.close()
        error_text = answer.get("error", "it took too long")
        why = error_text.strip().splitlines()[0].rstrip(".")
        if answer.get("final"):
            raise SweepError(f"{why}. Install the version of Ray that bcisearch asks for")
        if self._attempts == _ATTEMPTS:
            raise SweepError(
                f"Ray did not start in {_ATTEMPTS} tries ({why}). That happens when the machine "
                "is very busy, or short of memory or of space for temporary files. Ray's logs are "
                "in ray/session_latest/logs in the temporary folder"
            )
        self._try()
        return None

    def has_died(self) -> bool:
        """Whether one of its servers has ended since it was joined."""
        return not all(map(_is_living_ray_server, self._servers))

    def close(self) -> None:
        self._stack.close()


@contextmanager
def joined_cluster(address: str) -> Iterator[Any]:
    """Yield the `ray` module, connected to the cluster at `auto` or HOST:PORT."""
    _check_reachable(address)
    with _joined(address, private=False) as ray:
        yield ray


@contextmanager
def private_ray(size: LocalSize) -> Iterator[Any]:
    """Yield the `ray` module, connected to a new Ray on this machine, once that has started."""
    with closing(LocalRay(size)) as local:
        ray = None
        while ray is None:
            ray = local.join(0.25)
        yield ray

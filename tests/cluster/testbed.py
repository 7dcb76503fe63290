"""Machines made of Linux namespaces, on a network with no route out.

Each has its own network, processes, host name, /tmp, /dev/shm and home, and shares only the
installed software. Its first process reads a pipe from this one, so when the tests end, even by
kill -9, the kernel ends all that ran on it. No name or port is taken on the real machine.
"""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

REPO = Path(__file__).parents[2]
DEPLOY = REPO / "deploy"
BIN = Path(sys.executable).parent
PATH = f"{BIN}:/usr/sbin:/usr/bin:/sbin:/bin"
NAMES = ("head", "worker", "spare", "tracker", "laptop")
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate(NAMES, start=1)}
RAY = f"{ADDRESSES['head']}:6379"
MLFLOW = "http://tracker:5000"
PATIENCE = 400

_UNSHARE = ("unshare", "--net", "--mount", "--uts", "--ipc", "--pid", "--fork", "--mount-proc")
_ENVIRONMENT = {
    "PATH": PATH,
    "HOME": "/tmp/home",
    "LANG": "C.UTF-8",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
    "PYTHONPATH": str(REPO),
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_worker_niceness": "0",  # at Ray's own 15, any other busy program starves the workers
    "MLFLOW_DISABLE_TELEMETRY": "true",
}


def require(*programs):
    missing = [name for name in programs if not shutil.which(name, path=PATH)]
    if missing:
        pytest.skip(f"needs {', '.join(missing)}: deploy/testbed.sh installs them")


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


class Command:
    def __init__(self, arguments, environment, log):
        self.log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                arguments, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def finish(self, status=0):
        """Wait for the exit status `status`, or for any if that is None. Returns the output."""
        until(lambda: self.process.poll() is not None, self.log)
        assert status in (None, self.process.returncode), self.output
        return self.output

    def reaches(self, condition, what):
        until(lambda: self.process.poll() is not None or condition(), what)
        assert self.process.poll() is None, self.output

    def signal(self, number):
        (inside,) = psutil.Process(self.process.pid).children()  # of nsenter
        inside.send_signal(number)


class Machine:
    def __init__(self, root, name, mounts):
        self.name, self.address, self.disk = name, ADDRESSES[name], root / name
        self._logs = root / "logs"
        self.disk.mkdir(exist_ok=True)
        self.disk.chmod(0o1777)
        self.write("/tmp/home/ray_bootstrap_config.yaml", "{}\n")
        hosts = {"localhost": "127.0.0.1"} | ADDRESSES
        users = Path("/etc/passwd").read_text()
        etc = {
            "hosts": "".join(f"{address} {host}\n" for host, address in hosts.items()),
            "nsswitch.conf": "passwd: files\ngroup: files\nshadow: files\nhosts: files\n",
            # ssh and Slurm take the home folder from here, not from HOME. Debian's sh is dash.
            "passwd": re.sub(r"(?m)^root:.*$", "root:x:0:0::/tmp/home:/bin/sh", users),
        }
        mounts = {
            f"/etc/{k}": self.write(f"/tmp/etc/{k}", text) for k, text in etc.items()
        } | mounts
        steps = [["mount", "--bind", source, target] for target, source in mounts.items()]
        for software in sorted({REPO, Path(sys.prefix), Path(sys.base_prefix)}):
            if software.is_relative_to("/tmp"):
                steps.append(["mount", "--rbind", "--mkdir", software, self.path(software)])
        steps += [
            ["mount", "--rbind", self.disk, "/tmp"],
            ["mount", "-t", "tmpfs", "tmpfs", "/dev/shm"],
            ["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run"],
            ["hostname", name],
            ["ip", "link", "set", "lo", "up"],
            ["echo", "up"],
            ["read"],
        ]
        script = "\n".join(shlex.join(map(str, step)) for step in steps)
        self._power = subprocess.Popen(
            [*_UNSHARE, "bash", "-ec", script],
            env=_ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._power.stdout.readline() == b"up\n", f"{name} did not start"
        self.pid = psutil.Process(self._power.pid).children()[0].pid

    def path(self, inside):
        """Where the tests find a file of this machine's /tmp."""
        return self.disk / Path(inside).relative_to("/tmp")

    def write(self, inside, text, mode=0o644):
        path = self.path(inside)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(mode)
        return path

    def start(self, *arguments, **environment):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts", "--ipc", "--pid"]
        log = self._logs / f"{self.name}-{Path(arguments[0]).name}-{secrets.token_hex(4)}.log"
        command = [*enter, "env", "--chdir=/tmp", *map(str, arguments)]
        return Command(command, _ENVIRONMENT | environment, log)

    def run(self, *arguments, status=0, **environment):
        return self.start(*arguments, **environment).finish(status)

    def ip(self, *commands):
        arguments = ["nsenter", f"--target={self.pid}", "--net", "ip", "-batch", "-"]
        subprocess.run(
            arguments, input="\n".join(commands), text=True, env={"PATH": PATH}, check=True
        )

    def command_lines(self):
        return self.run("ps", "-ww", "-eo", "args")

    def of_raylet(self, name):
        """A file of /proc that describes this machine's raylet."""
        raylet = self.run("ps", "-C", "raylet", "-o", "pid=").strip()
        return Path(f"/proc/{self.pid}/root/proc/{raylet}/{name}").read_text()

    def workers(self):
        return re.findall(r"(?m)^ray::Worker.*", self.command_lines())

    def listening(self):
        """(address, port, program) for each TCP port."""
        found = re.findall(r'(\S+):(\d+) +\S+ +users:\(\("(.+?)"', self.run("ss", "-Hltnp"))
        return [(re.sub(r"^\[(::ffff:)?|\]$", "", at), int(port), by) for at, port, by in found]

    def listens(self, port):
        return any(port == open_port for _, open_port, _ in self.listening())

    def power_off(self):
        if self._power.poll() is None:
            self._power.communicate()


class Testbed:
    """`head` holds the switch, and a veth pair joins each other machine to it."""

    __test__ = False

    def __init__(self):
        if sys.platform != "linux" or os.geteuid() != 0:
            pytest.skip("network namespaces need root on Linux")
        require("unshare", "nsenter", "prlimit", "setpriv", "ip", "ss", "ps")
        if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
            pytest.skip("this system does not allow new namespaces")
        self.root = Path(tempfile.mkdtemp(prefix="bcisearch-testbed-", dir="/tmp"))
        (self.root / "logs").mkdir()
        self.token, self.password = secrets.token_hex(32), secrets.token_hex(16)
        self.machines = {}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for machine in self.machines.values():
            machine.power_off()
        shutil.rmtree(self.root)

    def __getitem__(self, name):
        return self.machines[name]

    def add(self, name, mounts=None):
        """`mounts` lays files over this machine's view of the software, by the path they hide."""
        machine = self.machines[name] = Machine(self.root, name, mounts or {})
        if name == "head":
            # A bridge would otherwise change its hardware address as machines come and go.
            machine.ip("link add eth0 address 02:00:00:00:00:01 type bridge")
        else:
            self["head"].ip(
                f"link add {name} type veth peer name eth0 netns {machine.pid}",
                f"link set {name} master eth0 up",
            )
        machine.ip(f"address add {machine.address}/24 dev eth0", "link set eth0 up")
        return machine

    def lose(self, name):
        """Pull the cable and then the plug, so that no peer hears a connection close."""
        self["head"].ip(f"link delete {name}")
        self.machines.pop(name).power_off()

    def start_ray(self, name, *options, **environment):
        """The head has no CPU, so every study runs on another machine."""
        machine, head = self[name], name == "head"
        machine.write("/tmp/home/.ray/auth_token", self.token, 0o600)
        size = [f"--num-cpus={0 if head else 1}", "--object-store-memory=100000000"]
        command = (DEPLOY / "node.sh", "head" if head else "worker", RAY, *size, *options)
        return machine.start("prlimit", "--nofile=1024:4096", *command, **environment)

    def start_lean_ray(self, worker, **environment):
        """Start the head and then one worker node, as if Ray were installed without its extras.

        Ray gives a node's agent only seconds to start. With the extras, a busy machine spends
        those on imports.
        """
        without_extras = 'import sys; sys.modules["ray.dashboard.optional_deps"] = None'
        for name, options in (("head", ["--include-dashboard=false"]), (worker, [])):
            self[name].write("/tmp/lean/sitecustomize.py", without_extras)
            joined(self.start_ray(name, *options, PYTHONPATH=f"{REPO}:/tmp/lean", **environment))

    def start_mlflow(self):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        if not found:
            pytest.skip("needs PostgreSQL: deploy/testbed.sh installs it")
        tracker, programs = self.add("tracker"), found[-1].parent
        shutil.chown(tracker.write("/tmp/password", self.password, 0o600), "postgres")
        as_postgres = ("setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups")
        login = ("--username=mlflow", "--pwfile=/tmp/password", "--auth=scram-sha-256")
        tracker.run(*as_postgres, programs / "initdb", "--no-sync", *login, "/tmp/database")
        server = ("--pgdata=/tmp/database", "--options=-F -k /tmp", "--wait", "start")
        tracker.run(*as_postgres, programs / "pg_ctl", *server)
        return tracker.start(
            DEPLOY / "mlflow.sh",
            *("mlflow@127.0.0.1/postgres", "/tmp/password", "/tmp/artifacts"),
            *(f"--host={tracker.address}", "--allowed-hosts=tracker:5000", "--workers=1"),
        )


def joined(node):
    node.reaches(lambda: "Ray runtime started" in node.output, "a Ray node")


def holding(secret, *folders):
    """The files under `folders` in which `secret` occurs."""
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    assert files
    return [path for path in files if secret.encode() in path.read_bytes()]

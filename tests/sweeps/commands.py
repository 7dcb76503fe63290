"""Running the real command in a process group of its own."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import uuid

import numpy as np
import psutil
import yaml

from tests.support import subject


def write_subjects(folder, names, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    for seed, name in enumerate(names):
        epochs = subject(seed, depth=0.4, **changes)
        labels = np.array(epochs.classes)[epochs.y]
        np.savez(
            folder / f"{name}.npz",
            X=epochs.X,
            y=labels,
            sfreq=epochs.sfreq,
            ch_names=epochs.channels,
        )


def write_spec(folder, methods, names=("a", "b"), **keys):
    write_subjects(folder / "data", names)
    spec = {
        "name": "test",
        "data": {"files": "data/{subject}.npz"},
        "cv": "1x3",
        "methods": methods,
    }
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec | keys, sort_keys=False))
    return folder / "spec.yaml"


def recorded_trials(out):
    """By log, the trials on its whole lines."""
    logs = {}
    for path in (out / "store" / "trials").glob("*.jsonl"):
        lines = path.read_bytes().split(b"\n")[:-1]
        logs[path.name] = [trial for line in lines for trial in json.loads(line)]
    return logs


class Command:
    """Every process that it starts inherits a mark, by which strays are found."""

    def __init__(self, *arguments, env=(), prefix=(), program=("-m", "bcisearch")):
        self.mark = uuid.uuid4().hex
        self.process = subprocess.Popen(
            [*prefix, sys.executable, *program, *map(str, arguments)],
            env={**os.environ, **dict(env), "BCISEARCH_TEST_MARK": self.mark},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes():
            with contextlib.suppress(psutil.Error):
                process.kill()

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                ours = os.getsid(process.pid) == self.process.pid
                marked = process.environ().get("BCISEARCH_TEST_MARK") == self.mark
                if (ours or marked) and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def wait_for(self, condition, patience=240):
        deadline = time.monotonic() + patience
        while not condition():
            assert self.process.poll() is None, self.process.communicate()
            assert time.monotonic() < deadline, "the sweep never got that far"
            time.sleep(0.02)

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def end(self, status):
        """Wait for the command, and check its exit status and that nothing outlives it."""
        self.stdout, self.stderr = self.process.communicate(timeout=600)
        assert self.process.returncode == status, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        deadline = time.monotonic() + 60
        while strays := self.processes():
            assert time.monotonic() < deadline, [process.name() for process in strays]
            time.sleep(0.2)
        return self


def bcisearch(*arguments, status=0, **options):
    with Command(*arguments, **options) as command:
        return command.end(status)

"""Two small files from which the driver learns what a worker is doing, even if it is stuck or dead.

A worker notes each trial in a file that it has mapped into memory, which costs microseconds and no
message. Its stderr goes to a second file. Both lie on the worker's own node.
"""

import faulthandler
import json
import mmap
import os
import re
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bcisearch.cluster.protocol import Status
from bcisearch.search.activity import Activity

# When the activity began, its longest peer (or -1), stderr's size then, the number of calls begun,
# and the length of the activity's JSON, which follows the header. That is 0 between activities.
_HEADER = struct.Struct("ddQQQ")
_STATUS_BYTES = 2**15
_STDERR_BYTES = 2**15  # read from its end: enough to hold a crash's stack, and what came before
_STDERR_LINES, _STDERR_CHARACTERS = 5, 500  # of what is kept
# Where the report of a crash begins: Python's, or that of Ray's C++ code.
_CRASH_REPORT = re.compile(r"Fatal Python error: |Windows fatal exception: |\*\*\* SIG[A-Z]+ rec")
_FATAL_ERROR = re.compile(r"(?:Fatal Python error|Windows fatal exception): (.+)")
_FRAME = re.compile(r'File "(.+)", line (\d+) in ')
_SIGNALS = {
    "Segmentation fault": "SIGSEGV",
    "Aborted": "SIGABRT",
    "Bus error": "SIGBUS",
    "Illegal instruction": "SIGILL",
    "Floating point exception": "SIGFPE",
    "Floating-point exception": "SIGFPE",
}


def _status_path(stem: str) -> Path:
    return Path(f"{stem}.status")


def _stderr_path(stem: str) -> Path:
    return Path(f"{stem}.err")


class StatusWriter:
    """The worker's side. Making one sends this process's stderr to the file beside `stem`."""

    def __init__(self, stem: str) -> None:
        with _status_path(stem).open("w+b") as file:
            # Written out, since a full disk would end a process that writes to a mapped hole.
            file.write(bytes(_STATUS_BYTES))
            file.flush()
            self._memory = mmap.mmap(file.fileno(), _STATUS_BYTES)
        self._stderr = _stderr_path(stem).open("a", buffering=1, encoding="utf-8", errors="replace")
        os.dup2(self._stderr.fileno(), 2)
        sys.stderr = self._stderr
        faulthandler.enable(self._stderr, all_threads=False)
        self._longest: dict[str, float] = {}
        self._method = ""
        self._began = 0.0
        self._stderr_start = 0
        self._length = 0
        self._calls_begun = 0

    def begin_call(self) -> None:
        """Forget the last call, whose stderr would otherwise pile up all night."""
        self._stderr.truncate(0)
        self._longest.clear()
        self._calls_begun += 1
        self._stderr_start = 0
        self._length = 0
        self._write_header()

    def begin(self, activity: Activity) -> None:
        content = json.dumps(activity).encode()
        self._memory[_HEADER.size : _HEADER.size + len(content)] = content
        self._method = activity.method
        self._began = time.monotonic()
        self._stderr_start = os.lseek(2, 0, os.SEEK_END)
        self._length = len(content)
        self._write_header()

    def end(self) -> None:
        seconds = time.monotonic() - self._began
        self._longest[self._method] = max(seconds, self._longest.get(self._method, 0.0))
        self._length = 0
        self._write_header()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """What happens in here counts neither as the running activity's time nor as its fault."""
        length, self._length = self._length, 0
        self._write_header()
        paused_at = time.monotonic()
        yield
        self._began += time.monotonic() - paused_at
        self._length = length
        self._write_header()

    def _write_header(self) -> None:
        longest = self._longest.get(self._method, -1.0)
        header = _HEADER.pack(
            self._began, longest, self._stderr_start, self._calls_begun, self._length
        )
        self._memory[: _HEADER.size] = header


def read_status(stem: str) -> Status:
    """The status of the worker on this machine whose files lie at `stem`."""
    try:
        content = _status_path(stem).read_bytes()
        began, longest, stderr_start, calls_begun, length = _HEADER.unpack_from(content)
        # A worker that has moved on between the two readings is neither stuck nor dead.
        is_steady = content == _status_path(stem).read_bytes()
        stderr = _read_end(_stderr_path(stem), stderr_start)
    except (OSError, struct.error):  # it had not got as far as making them
        return Status()
    before_crash = _CRASH_REPORT.split(stderr, maxsplit=1)[0]
    activity = None
    if length and is_steady:
        activity = Activity(*json.loads(content[_HEADER.size : _HEADER.size + length]))
    return Status(
        activity=activity,
        seconds=time.monotonic() - began,
        longest_peer=None if longest < 0 else longest,
        stderr=_last_lines(before_crash),
        crash=_crash_in(stderr),
        calls_begun=calls_begun,
    )


def _read_end(path: Path, start: int) -> str:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(start, size - _STDERR_BYTES))
        return file.read().decode(errors="replace")


def _last_lines(text: str) -> str:
    """The end of some output as one line, without characters that a terminal would obey."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    joined = " | ".join(lines[-_STDERR_LINES:])[-_STDERR_CHARACTERS:]
    return "".join(character if character.isprintable() else " " for character in joined)


def _crash_in(stderr: str) -> str | None:
    """The fatal error that `faulthandler` reported, with the innermost line of Python."""
    fatal = _FATAL_ERROR.search(stderr)
    if fatal is None:
        return None
    crash = fatal[1].strip()
    if crash in _SIGNALS:
        crash = f"{_SIGNALS[crash]} ({crash.lower()})"
    frame = _FRAME.search(stderr, fatal.end())
    if frame is None:
        return crash
    folder_and_file = "/".join(Path(frame[1]).parts[-2:])
    return f"{crash} in {folder_and_file}, line {frame[2]}"

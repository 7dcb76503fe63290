"""The script that holds a private Ray leaves nothing behind."""

import contextlib
import subprocess
import sys
import uuid

import psutil

from bcisearch.cluster import head

# Stands for a Ray that starts its next process just after the script has looked for them.
LATE_START = """
import subprocess, sys, threading, time
from bcisearch.cluster import head

looked, end_marked = threading.Semaphore(0), head.end_marked

def look(mark):
    end_marked(mark)
    looked.release()
    time.sleep(0.3)

def start(mark):
    while looked.acquire():
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(20)"])

head.end_marked, head._start = look, start
head.main(sys.argv[1], "{}")
"""


def test_no_process_is_started_once_the_driver_has_gone():
    mark, strays = uuid.uuid4().hex, []
    command = [sys.executable, "-c", LATE_START, mark]
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True, timeout=60)
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get(head.MARK) == mark:
                strays.append(process.pid)
                process.kill()
    assert not strays

"""A way to a server on loopback that shows each request, and can spoil it."""

import socket
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

LOST, UNANSWERED = "the request is lost", "it is carried out, but the answer is lost"
BODIES = {429: b'{"error": "slow down"}', 503: b"<html>down</html>"}


@dataclass(frozen=True)
class Late:
    """The request is carried out after this many seconds."""

    seconds: float


@contextmanager
def proxy(server, fault, port=0):
    """Yields its URL. `fault(request)` gives None, a status, `LOST`, `UNANSWERED` or `Late`.

    A request has a `requestline`, `headers` and a `body`.
    """
    lock = threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

        def forward(self):
            with closing(HTTPConnection(urlsplit(server).netloc)) as far:
                far.request(self.command, self.path, self.body, dict(self.headers))
                answer = far.getresponse()
                return answer.status, answer.read()

        def handle_any(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with lock:
                what = fault(self)
            if isinstance(what, Late):
                time.sleep(what.seconds)
            if what != LOST:
                status, body = (
                    (what, BODIES.get(what, b"no")) if isinstance(what, int) else self.forward()
                )
            with suppress(OSError):
                if what in (LOST, UNANSWERED):
                    self.connection.shutdown(socket.SHUT_RDWR)
                    return
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = handle_any

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as listener:
        listener.daemon_threads = False  # so that closing waits for the late requests
        threading.Thread(target=listener.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{listener.server_port}"
        finally:
            listener.shutdown()


class Flaky:
    """Spoils one request in 20, and the first two that create each kind of thing."""

    KINDS = (429, UNANSWERED, 503, LOST)

    def __init__(self):
        self.seen, self.spoiled = [], 0

    def __call__(self, request):
        self.seen.append(request.requestline)
        if "/create" in request.requestline and (n := self.seen.count(request.requestline)) <= 2:
            return (429, UNANSWERED)[n - 1]
        if len(self.seen) % 20 == 1:
            self.spoiled += 1
            return self.KINDS[self.spoiled % 4]
        return None

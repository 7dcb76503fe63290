"""Repeat a request that met a passing fault, for as long as the place is likely to come back.

MLflow's own retries are off: they would send a request that creates something twice.
"""

import os
import random
import re
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import TypeVar

T = TypeVar("T")
REQUEST_SECONDS = 10
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_LEAST_SECONDS = 2.0
"""Any request is repeated for so long."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0


class RetriesExhausted(Exception):
    """A fault that should have passed did not. That fault is this error's cause."""


def request_seconds() -> int:
    """How long one request may take."""
    given = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")
    return int(given) if given.isdecimal() else REQUEST_SECONDS


def http_status(error: BaseException) -> int | None:
    """The HTTP status that a request got, if any. MLflow mostly gives it only in words."""
    in_words = re.search(r"too many (\d{3}) error responses|error code (\d{3}) !=", str(error))
    if in_words:
        return int(in_words.group(1) or in_words.group(2))
    response = getattr(error, "response", None)
    return getattr(response, "status_code", None)


def _may_pass(error: Exception) -> bool:
    """Whether the same request may succeed a little later."""
    # Imported late: the caller's process reads this module's time limit, and must not load MLflow.
    from mlflow import MlflowException
    from requests import exceptions
    from sqlalchemy.exc import OperationalError

    status = http_status(error)
    if status is None and isinstance(error, MlflowException):
        status = error.get_http_status_code()  # 500 for a lost connection or an unknown answer
    broken = (exceptions.ConnectionError, exceptions.ChunkedEncodingError, exceptions.Timeout)
    return status in _PASSING_STATUSES or isinstance(error, (*broken, OperationalError))


class Retrier:
    """Sends all requests to one place, and repeats them. `heartbeat` is called after each attempt.

    Any request is repeated for two seconds. Beyond that it is repeated until the place has done
    nothing for three times a request's time limit, or six times if it asks us to slow down. A
    place that has never answered is probably not there, and gets no more than the two seconds.
    """

    def __init__(self, heartbeat: Callable[[], None]) -> None:
        self._heartbeat = heartbeat
        self._has_answered = False
        self._failing_since: float | None = None

    def send(
        self,
        request: Callable[[], T],
        find_outcome: Callable[[], T | None] | None = None,
        seconds: float | None = None,
    ) -> T:
        """The result of `request`. With `seconds`, it is repeated for just so long.

        A request that creates something may have been carried out though its answer was lost:
        `find_outcome` looks for what it made before it is sent again.
        """
        began = time.monotonic()
        pause = _FIRST_PAUSE
        is_repeat = False
        while True:
            sent = time.monotonic()
            try:
                found = find_outcome() if is_repeat and find_outcome else None
                result = found or request()
            except Exception as error:
                if not _may_pass(error):
                    raise
                failing_since = self._failing_since or sent
                self._failing_since = failing_since
                if time.monotonic() > self._deadline(began, failing_since, error, seconds):
                    raise RetriesExhausted(str(error)) from error
            else:
                self._has_answered = True
                self._failing_since = None
                return result
            finally:
                self._heartbeat()
            # The random part keeps several threads from coming back at the same moment.
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)
            is_repeat = True

    def _deadline(
        self, began: float, failing_since: float, error: Exception, seconds: float | None
    ) -> float:
        """When to give up on a request that `began` then, and has just met `error`."""
        if seconds is not None:
            return began + seconds
        if http_status(error) == HTTPStatus.TOO_MANY_REQUESTS:
            allowed = 6 * request_seconds()
        elif self._has_answered:
            allowed = 3 * request_seconds()
        else:
            allowed = 0
        return max(began + _LEAST_SECONDS, min(began, failing_since) + allowed)

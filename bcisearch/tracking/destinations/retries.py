"""Repeat a request that met a passing fault, for as long as the place is likely to come back.

MLflow's own retries are off: they would send a request that creates something twice.
"""

import itertools
import os
import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
REQUEST_SECONDS = 10
_BUSY = (408, 429, 500, 502, 503, 504)
_BRIEFLY, _LONGEST_PAUSE = 2.0, 5.0


class GaveUp(Exception):
    """A fault that should have passed did not. It is this error's cause."""


def request_seconds() -> int:
    """How long one request may take."""
    given = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")
    return int(given) if given.isdecimal() else REQUEST_SECONDS


def status(error: BaseException) -> int | None:
    """The HTTP status that a request got. MLflow mostly gives it only in words."""
    found = re.search(r"too many (\d{3}) error responses|error code (\d{3}) !=", str(error))
    if found:
        return int(found.group(1) or found.group(2))
    return getattr(getattr(error, "response", None), "status_code", None)


def _may_pass(error: Exception) -> bool:
    from mlflow import MlflowException
    from requests import exceptions
    from sqlalchemy.exc import OperationalError

    code = status(error)
    if code is None and isinstance(error, MlflowException):
        code = error.get_http_status_code()  # 500 for a lost connection or an unknown answer
    broken = (exceptions.ConnectionError, exceptions.ChunkedEncodingError, exceptions.Timeout)
    return code in _BUSY or isinstance(error, (*broken, OperationalError))


class Patience:
    """Shared by all requests to one place. `alive` is called after each attempt.

    Any request is repeated for two seconds. Beyond that it is repeated until the place has done
    nothing for three times a request's time limit, or six times if it asks us to slow down. A
    place that has never answered is probably not there, and gets no more than the two seconds.
    """

    def __init__(self, alive: Callable[[], None]) -> None:
        self._alive = alive
        self._has_answered = False
        self._failing_since: float | None = None

    def __call__(
        self,
        request: Callable[[], T],
        arrived: Callable[[], T | None] = lambda: None,
        seconds: float | None = None,
    ) -> T:
        """Return what `request` does, giving it at most `seconds` of further attempts.

        A request that creates something may have been carried out though its answer was lost:
        `arrived` looks for what it made before it is sent again.
        """
        began = time.monotonic()
        for attempt in itertools.count():
            sent = time.monotonic()
            try:
                result = (arrived() if attempt else None) or request()
            except Exception as error:
                if not _may_pass(error):
                    raise
                since = self._failing_since = self._failing_since or sent
                if time.monotonic() > self._deadline(began, since, error, seconds):
                    raise GaveUp(str(error)) from error
            else:
                self._has_answered, self._failing_since = True, None
                break
            finally:
                self._alive()
            time.sleep(min(0.05 * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.5, 1))
        return result

    def _deadline(
        self, began: float, failing_since: float, error: Exception, seconds: float | None
    ) -> float:
        if seconds is not None:
            return began + seconds
        limits = 6 if status(error) == 429 else 3 if self._has_answered else 0
        return max(began + _BRIEFLY, min(began, failing_since) + limits * request_seconds())

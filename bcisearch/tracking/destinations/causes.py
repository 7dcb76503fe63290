"""Put a library's failure into one line, without secrets."""

import re
from collections.abc import Iterator
from http.client import responses

from bcisearch.tracking.destinations.retries import http_status
from bcisearch.tracking.destinations.uris import is_http, redacted

_PACKAGE_OF_MODULE = {
    "psycopg": "psycopg[binary]",
    "psycopg2": "psycopg2-binary",
    "boto3": "boto3",
    "botocore": "boto3",
}


def cause(error: BaseException, uri: str | None) -> str:
    """Why the place at `uri` could not be used, in a few words that hold none of its secrets."""
    words = redacted(_most_telling_words(error, uri), uri)
    line = re.sub(r"\s+", " ", words)
    line = line.partition(" (Background on")[0]  # SQLAlchemy's link to its manual
    return line[:400].rstrip(". ") or type(error).__name__


def _most_telling_words(error: BaseException, uri: str | None) -> str:
    """A missing package, a server's answer, the system's words on a connection, or the message."""
    words = str(error)
    for inner in _with_causes(error):
        if isinstance(inner, ImportError) and inner.name in _PACKAGE_OF_MODULE:
            package = _PACKAGE_OF_MODULE[inner.name]
            return f'it needs a package that is missing: pip install "{package}"'
        status = http_status(inner)
        if status:
            answer = f"it answers {status} {responses.get(status, '')}"
            # A few plain words may be the server's reason. A whole page is a proxy's.
            reason = re.search(r"Response (?:body: '|text: )([^<']{1,200})'?$", str(inner))
            return f"{answer}: {reason.group(1)}" if reason else answer
        if isinstance(inner, OSError) and is_http(uri):
            words = inner.strerror or str(inner)  # the innermost one is the plainest
    return words


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, the one that led to it, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__

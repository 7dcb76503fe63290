"""Put a library's failure into one line, without secrets."""

import re
from collections.abc import Iterator

from bcisearch.tracking.destinations.retries import status
from bcisearch.tracking.destinations.uris import is_http, redacted

_TO_INSTALL = {
    "psycopg": "psycopg[binary]",
    "psycopg2": "psycopg2-binary",
    "boto3": "boto3",
    "botocore": "boto3",
}


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _words(error: BaseException, uri: str | None) -> str:
    from http.client import responses

    text = str(error)
    for inner in _chain(error):
        if isinstance(inner, ImportError) and inner.name in _TO_INSTALL:
            return f'it needs a package that is missing: pip install "{_TO_INSTALL[inner.name]}"'
        if code := status(inner):
            # A few plain words may be the server's reason. A whole page is a proxy's.
            said = re.search(r"Response (?:body: '|text: )([^<']{1,200})'?$", str(inner))
            answer = f"it answers {code} {responses.get(code, '')}"
            return f"{answer}: {said.group(1)}" if said else answer
        if isinstance(inner, OSError) and is_http(uri):
            text = inner.strerror or str(inner)
    return text


def cause(error: BaseException, uri: str | None) -> str:
    """Of a failed connection, it is the system's own few words."""
    text = re.sub(r"\s+", " ", redacted(_words(error, uri), uri)).split(" (Background on")[0]
    return text[:400].rstrip(". ") or type(error).__name__

"""Tracking URIs: what they point at, and how to show them without their secrets."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

OFF = "none"
"""The URI that turns tracking off."""
DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
"""What MLflow has in a sweep's folder."""
_SQLITE = "sqlite:///"
_SECRET_KEY = re.compile("pass|pwd|secret|token|auth|cred|sig|user|uid|odbc|(?<!ssl)key", re.I)
_HOST_THEN_PATH = re.compile(r"([\w.-]*|\[[\w:.]+\])(:\d+)?[/?]")


def is_http(uri: str | None) -> bool:
    """Whether the URI names an MLflow server."""
    return uri is not None and uri.lower().startswith(("http://", "https://"))


def is_database(uri: str) -> bool:
    """Whether the URI names a database that MLflow's client writes itself."""
    return re.match(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?://", uri) is not None


def sqlite_path(uri: str) -> Path | None:
    """The absolute path of the SQLite file that the URI names, if it names one."""
    return Path(uri.removeprefix(_SQLITE)).resolve() if uri.startswith(_SQLITE) else None


def is_on_this_machine(uri: str | None) -> bool:
    """Whether the place is a file: the folder's own database, or another of SQLite's."""
    return not uri or uri.startswith(_SQLITE)


def resolved(uri: str | None, folder: Path) -> str | None:
    """The URI to connect to, or None for the folder's own database.

    MLFLOW_TRACKING_URI never chooses the place, but lends its credentials if it names the same.
    """
    if not uri or uri == OFF or sqlite_path(uri) == folder / DATABASE:
        return None
    if sqlite_path(uri):
        return public_uri(uri)
    of_environment = os.environ.get("MLFLOW_TRACKING_URI")
    return of_environment if public_uri(of_environment) == uri.rstrip("/") else uri


@dataclass(frozen=True)
class _Parts:
    """A URI taken apart, with its escapes left as they are."""

    scheme: str
    """With its `://`."""
    user: str
    password: str
    place: str
    """The host, port and path."""
    public_options: list[str]
    secret_options: list[str]
    """The query's `key=value` pairs. All of a server's count as secret."""


def _split(uri: str) -> _Parts:
    """A URI's parts. Unlike `urlsplit` this copes with an unescaped @, / or # in the password."""
    match = re.match(r"[\w+.-]+://", uri)
    scheme = match.group() if match else ""
    rest = uri.removeprefix(scheme)
    login = ""
    if not _HOST_THEN_PATH.match(rest):  # or else any @ is a part of the path
        login, _, rest = rest.rpartition("@")
    user, _, password = login.partition(":")
    place, _, query = rest.partition("?")
    public_options = []
    secret_options = []
    for option in query.split("&"):
        key = option.partition("=")[0]
        if is_database(uri) and not _SECRET_KEY.search(key):
            public_options.append(option)
        else:
            secret_options.append(option)
    return _Parts(scheme, user, password, place, public_options, secret_options)


def public_uri(uri: str | None) -> str | None:
    """The URI without credentials, fit to be stored and shown. An SQLite path becomes absolute."""
    if not uri:
        return None
    path = sqlite_path(uri)
    if path:
        return _SQLITE + path.as_posix()
    parts = _split(uri)
    address = parts.scheme + parts.place.rstrip("/")
    query = "&".join(parts.public_options)
    return f"{address}?{query}" if query else address


def credentials(uri: str) -> tuple[str, str]:
    """The user and the password; empty where there is none."""
    parts = _split(uri)
    return unquote(parts.user), unquote(parts.password)


def redacted(message: str, uri: str | None) -> str:
    """A message from a library, without whatever it repeats of the URI's secrets."""
    secrets = [os.environ.get(f"MLFLOW_TRACKING_{name}", "") for name in ("PASSWORD", "TOKEN")]
    if uri:
        message = message.replace(uri, public_uri(uri) or "")
        secrets += _secrets(uri)
    spellings = set()
    for secret in filter(None, secrets):
        spellings |= {secret, unquote(secret), quote(unquote(secret), safe="")}
    for spelling in sorted(spellings, key=len, reverse=True):  # one may hold another
        message = message.replace(spelling, "***")
    return message


def _secrets(uri: str) -> list[str]:
    """All that is secret in a URI."""
    parts = _split(uri)
    secrets = [parts.password or parts.user]  # a user without a password is a token
    # An unescaped password may come back in pieces, taken for a host or a path.
    secrets += [piece for piece in re.split("[@/#?]", parts.password) if len(piece) > 2]
    secrets += [option.split("=", 1)[-1] for option in parts.secret_options]
    return secrets

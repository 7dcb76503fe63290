"""Tracking URIs: what they point at, and how to show them without their secrets."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

OFF = "none"
DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
_SQLITE = "sqlite:///"
_SECRET_KEY = re.compile("pass|pwd|secret|token|auth|cred|sig|user|uid|odbc|(?<!ssl)key", re.I)


def is_http(uri: str | None) -> bool:
    return uri is not None and uri.lower().startswith(("http://", "https://"))


def is_database(uri: str) -> bool:
    return re.match(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?://", uri) is not None


def sqlite_path(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE)).resolve() if uri.startswith(_SQLITE) else None


def is_on_this_machine(uri: str | None) -> bool:
    """Whether the place is a file: the folder's own database, or another of SQLite's."""
    return not uri or uri.startswith(_SQLITE)


def _split(uri: str) -> tuple[str, str, str, str]:
    """The scheme with its `://`, `user:password`, the host with its path, and the query.

    Unlike `urlsplit` it copes with a password whose `@`, `/` or `#` was left unescaped.
    """
    match = re.match(r"[\w+.-]+://", uri)
    scheme = match.group() if match else ""
    login, rest = "", uri.removeprefix(scheme)
    if not re.match(r"([\w.-]*|\[[\w:.]+\])(:\d+)?[/?]", rest):
        login, _, rest = rest.rpartition("@")
    place, _, query = rest.partition("?")
    return scheme, login, place, query


def _is_secret(uri: str, option: str) -> bool:
    return not is_database(uri) or _SECRET_KEY.search(option.partition("=")[0]) is not None


def public_uri(uri: str | None) -> str | None:
    """The URI without credentials, fit to be stored and shown. An SQLite path becomes absolute."""
    if not uri:
        return None
    if path := sqlite_path(uri):
        return _SQLITE + path.as_posix()
    scheme, _, place, query = _split(uri)
    kept = "&".join(option for option in query.split("&") if not _is_secret(uri, option))
    return scheme + place.rstrip("/") + (f"?{kept}" if kept else "")


def credentials(uri: str) -> tuple[str, str]:
    """The user and the password; empty where there is none."""
    user, _, password = _split(uri)[1].partition(":")
    return unquote(user), unquote(password)


def redacted(text: str, uri: str | None) -> str:
    """A message from a library, without whatever it repeats of the URI's secrets."""
    secrets = [os.environ.get(f"MLFLOW_TRACKING_{name}", "") for name in ("PASSWORD", "TOKEN")]
    if uri:
        text = text.replace(uri, public_uri(uri) or "")
        _, login, _, query = _split(uri)
        user, _, password = login.partition(":")
        # An unescaped password may come back in pieces, taken for a host or a path.
        pieces = [piece for piece in re.split("[@/#?]", password) if len(piece) > 2]
        options = [option for option in query.split("&") if _is_secret(uri, option)]
        secrets += [password or user, *pieces, *(option.split("=", 1)[-1] for option in options)]
    forms = {form for s in secrets if s for form in (s, unquote(s), quote(unquote(s), safe=""))}
    for secret in sorted(forms, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def resolved(uri: str | None, folder: Path) -> str | None:
    """The URI to connect to, or None for the folder's own database.

    MLFLOW_TRACKING_URI never chooses the place, but lends its credentials if it names the same.
    """
    if not uri or uri == OFF or sqlite_path(uri) == folder / DATABASE:
        return None
    if sqlite_path(uri):
        return public_uri(uri)
    ambient = os.environ.get("MLFLOW_TRACKING_URI")
    return ambient if public_uri(ambient) == uri.rstrip("/") else uri

"""The errors that bcisearch raises on purpose, and the wording they share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


class InputError(ValueError):
    """A fault in what the user gave: a spec, a recording, a flag or a folder (exit status 2).

    Examples
    --------
    >>> import bcisearch
    >>> try:
    ...     bcisearch.dry_run({"space": "quik"})
    ... except bcisearch.InputError as error:
    ...     print("Did you mean 'quick'?" in str(error))
    True
    """


class SweepError(RuntimeError):
    """A sweep cannot go on, for a cause outside the user's input (exit status 1).

    What was finished is kept, and the same call resumes it.

    Examples
    --------
    >>> print(SweepError("the disk is full"))
    the disk is full
    """


def unknown(what: str, given: object, allowed: Iterable[object]) -> str:
    """Say that `given` is no known `what`, naming the nearest and all allowed values."""
    names = [str(name) for name in allowed]
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(given).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return f"unknown {what} {given!r}.{hint} Allowed: {', '.join(names)}"


def narrowed(
    what: str, available: Mapping[str, Any], wanted: Sequence[str] | None
) -> dict[str, Any]:
    """The wanted entries, or all if `wanted` is None. An unknown name is an error."""
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if wanted is not None and not wanted:
        raise InputError(f"the list of {what}s is empty")
    for name in wanted or ():
        if name not in available:
            raise InputError(unknown(what, name, available))
    return {name: value for name, value in available.items() if wanted is None or name in wanted}

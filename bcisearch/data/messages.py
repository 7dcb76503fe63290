"""The wording that messages about recordings share."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError

_MAX_LISTED = 30


def name_list(names: Iterable[object]) -> str:
    """Names with commas between them, cut short where they are many; `none` for no name."""
    texts = [str(name) for name in names]
    text = ", ".join(texts[:_MAX_LISTED]) or "none"
    if len(texts) > _MAX_LISTED:
        text += f" and {len(texts) - _MAX_LISTED} more"
    return text


def tally(labels: Iterable[str]) -> str:
    """Each label with its count, as in `T0 (15), T1 (8), T2 (7)`."""
    counts = Counter(labels)
    return name_list(f"{label} ({counts[label]})" for label in sorted(counts, key=natural))


@contextmanager
def blame(name: str) -> Iterator[None]:
    """Report whatever goes wrong inside as a fault of the named file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ImportError:  # a fault of the installation, and not of the file
        raise
    except MemoryError:
        raise InputError(f"{name}: does not fit in memory, or claims a false size") from None
    except Exception as error:  # libraries fail on damaged files with errors of every type
        cause = " ".join(str(error).split())[:300] or "no details"
        raise InputError(
            f"{name}: cannot be read; it may be damaged or truncated "
            f"({type(error).__name__}: {cause})"
        ) from error

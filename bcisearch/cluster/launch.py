"""From where a sweep was told to run, to a pool of workers there."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from bcisearch.cluster.connection import connected, own_connection
from bcisearch.cluster.dispatcher import Pool
from bcisearch.cluster.limits import local_cores, local_workers
from bcisearch.cluster.local_pool import LocalCrew
from bcisearch.cluster.protocol import Crew, Terms
from bcisearch.cluster.ray_pool import Actors
from bcisearch.cluster.signals import deferred_signals
from bcisearch.cluster.subjects import Shelf
from bcisearch.eeg.epochs import EpochSet

LOCAL = "local"
"""The address of a private Ray that runs every study, the first ones too."""


def _address(given: str | None, warn: Callable[[str], None]) -> str | None:
    """A Ray job finds its cluster in RAY_ADDRESS. A URL there is meant for `ray job submit`."""
    inherited = os.environ.get("RAY_ADDRESS", "")
    if given or "://" not in inherited:
        return given or inherited or None
    warn(
        "RAY_ADDRESS holds a URL, which a sweep cannot join, so it runs on this machine. "
        "For the cluster, put `ray job submit --` before the command"
    )
    return None


def _on_this_machine(terms: Terms) -> Terms:
    if terms.workers is None:
        terms = replace(terms, workers=local_workers(terms.memory))
        if terms.workers != local_cores():
            terms.warn(
                f"a worker needs {terms.memory / 2**30:.1f} GB, so memory allows {terms.workers} "
                f"on these {local_cores()} cores. Lower search.cache_mb, or set --workers"
            )
    return terms


@contextmanager
def hired(address: str | None, terms: Terms, read: Callable[[str], EpochSet]) -> Iterator[Pool]:
    """`read` gives a subject's epochs. It is called in one background thread."""
    with ExitStack() as stack:
        crew: Crew
        reader = stack.enter_context(ThreadPoolExecutor(1))
        address = "auto" if own_connection() else _address(address, terms.warn)
        if private := address in (None, LOCAL):
            terms = _on_this_machine(terms)
        if address is None:
            with deferred_signals():
                crew = stack.enter_context(closing(LocalCrew(terms)))
        else:
            ray = stack.enter_context(connected(None if private else address, terms.workers or 1))
            crew = stack.enter_context(closing(Actors(ray, terms, private)))
        yield Pool(crew, Shelf(lambda subject: reader.submit(read, subject)))

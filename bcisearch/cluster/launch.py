"""From where a sweep was told to run, to a pool of workers there."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from bcisearch.cluster.connection import joined_cluster, own_connection
from bcisearch.cluster.limits import local_cores, local_workers
from bcisearch.cluster.local_pool import LocalPool
from bcisearch.cluster.protocol import PoolOptions, WorkerPool
from bcisearch.cluster.ray_pool import RayPool
from bcisearch.cluster.signals import deferred_signals
from bcisearch.cluster.sizing import local_size
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.eeg.epochs import EpochSet

LOCAL = "local"
"""The address of a private Ray that runs every study, the first ones too."""


@contextmanager
def open_pool(
    address: str | None, options: PoolOptions, read: Callable[[str], EpochSet]
) -> Iterator[WorkerPool]:
    """The workers at an address, or on this machine if there is none.

    `read` gives a subject's epochs. It is called in background threads.
    """
    with ExitStack() as stack:
        # Readers that change the filters side by side might each put the other's back.
        stack.enter_context(warnings.catch_warnings())
        subjects = stack.enter_context(closing(SubjectCache(read)))
        ray = own_connection()
        if ray is not None:  # the caller's own, which is left open
            yield stack.enter_context(closing(RayPool(ray, options, subjects, private=False)))
            return

        address = address or _inherited_address(options.warn)
        if address is not None and address != LOCAL:
            ray = stack.enter_context(joined_cluster(address))
            yield stack.enter_context(closing(RayPool(ray, options, subjects, private=False)))
            return

        options = with_local_workers(options)
        with deferred_signals():
            pool = LocalPool(options, local_size(options), subjects, ray_first=address == LOCAL)
            stack.callback(pool.close)
        yield pool


def _inherited_address(warn: Callable[[str], None]) -> str | None:
    """A Ray job finds its cluster in RAY_ADDRESS. A URL there is meant for `ray job submit`."""
    address = os.environ.get("RAY_ADDRESS", "")
    if "://" not in address:
        return address or None
    warn(
        "RAY_ADDRESS holds a URL, which a sweep cannot join, so it runs on this machine. "
        "For the cluster, put `ray job submit --` before the command"
    )
    return None


def with_local_workers(options: PoolOptions) -> PoolOptions:
    """The options with as many workers as this machine has room for, unless the user has chosen."""
    if options.workers is not None:
        return options
    workers = local_workers(options.memory)
    if workers != local_cores():
        options.warn(
            f"a worker needs {options.memory / 2**30:.1f} GB, so memory allows {workers} "
            f"on these {local_cores()} cores. Lower search.cache_mb, or set --workers"
        )
    return replace(options, workers=workers)

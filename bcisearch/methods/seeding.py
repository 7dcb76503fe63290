"""Seed the global random generators, which a user's code may draw from without saying so."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np

from bcisearch.text.json_values import digest

_T = TypeVar("_T")


def seed_from(*parts: Any) -> int:
    """A seed of 32 bits that follows from values that JSON can hold."""
    return int(digest(*parts)[:8], 16)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and, where it is loaded, torch's generators within the block.

    They get their states back afterwards, so that the caller's own draws are not disturbed.
    """
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(seed)
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        # torch is optional and slow to import.
        torch = sys.modules.get("torch")
        if torch is not None:
            # Asking for a GPU's state would claim the GPU, so only those in use are restored.
            gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            restore.enter_context(torch.random.fork_rng(devices=list(gpus)))
            torch.manual_seed(seed)
        yield


def call_seeded(function: Callable[[], _T], seed: int) -> _T:
    """The function's result with the generators seeded, even if it is the first to import torch."""
    had_torch = "torch" in sys.modules
    with seeded(seed):
        result = function()
    if "torch" in sys.modules and not had_torch:
        # torch came too late to be seeded. This happens once in a process.
        with seeded(seed):
            result = function()
    return result

"""A sweep's subjects, each with a function that loads it."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bcisearch.data.discovery import find_subjects
from bcisearch.data.loading import from_memory, load_subject
from bcisearch.epochs import EpochSet
from bcisearch.errors import narrowed
from bcisearch.spec import DataSpec


def subject_loaders(
    spec: DataSpec, base: Path | None, data: Any
) -> dict[str, Callable[[], EpochSet]]:
    """From the files under `base`; without one, from the epochs in `data`."""
    if base is None:
        if not isinstance(data, Mapping) or ("X" in data and "y" in data):
            data = {data.subject if isinstance(data, EpochSet) else "subject": data}
        sources = narrowed("subject", {str(k): v for k, v in data.items()}, spec.subjects)
        return {name: partial(from_memory, name, sources[name], spec) for name in sorted(sources)}
    found = find_subjects(spec, base)
    return {name: partial(load_subject, name, files, spec, base) for name, files in found.items()}

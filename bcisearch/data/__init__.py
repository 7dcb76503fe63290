"""Recordings in, epochs out. Readers import their libraries only when a file needs them."""

from bcisearch.data.discovery import find_subjects
from bcisearch.data.loading import (
    from_memory,
    from_memory_for_prediction,
    load_for_prediction,
    load_subject,
)
from bcisearch.data.montage import positions
from bcisearch.data.units import amplitude

__all__ = [
    "amplitude",
    "find_subjects",
    "from_memory",
    "from_memory_for_prediction",
    "load_for_prediction",
    "load_subject",
    "positions",
]

"""Recordings in, epochs out.

`discovery` finds each subject's files, and a reader makes a `Recording` of each. `loading` then
chooses the cues (`cues`), plans the windows (`cutting`) and reads them into one `EpochSet`
(`pooling`). Readers import their libraries only when a file needs them.
"""

from bcisearch.data.discovery import find_subjects
from bcisearch.data.loading import from_memory, load_subject
from bcisearch.data.montage import positions
from bcisearch.data.prediction import from_memory_for_prediction, load_for_prediction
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

"""Real recordings, which the repository does not hold."""

import pytest

from benchmarks.recordings import VARIABLE, locate


def recordings(name):
    """The folder `data/eegmmidb`, `data/bciiv2b`, `data/formats` or `cases`. Skips without it."""
    folder = locate(name)
    if not folder.is_dir():
        pytest.skip(
            f"the recordings {name} are absent: name the folder that has them in {VARIABLE}"
        )
    return folder

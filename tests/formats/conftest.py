import zipfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    """Extracts one of the archives here into a new folder."""

    def extract(name):
        folder = tmp_path_factory.mktemp(Path(name).stem)
        with zipfile.ZipFile(Path(__file__).parent / name) as archive:
            archive.extractall(folder)
        return folder

    return extract

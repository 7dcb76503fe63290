import os

# Before NumPy and Ray are imported, and inherited by every process that a test starts.
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    RAY_USAGE_STATS_ENABLED="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    # Figures would take most of a small sweep's time. tests/figures/support.py turns them on.
    BCISEARCH_FIGURES="none",
)
os.environ.pop("RAY_ADDRESS", None)


import pytest

from tests.recordings import recordings


@pytest.fixture(scope="session")
def physionet():
    """The folder with S001 to S005 of the EEG Motor Movement/Imagery Dataset."""
    return recordings("data/eegmmidb")

"""Small subjects whose classes were given to blocks, files or cues, and not to single epochs.

Each unit has channel gains of its own, as ordinary non-stationarity gives it, so its epochs are
alike whatever its class. `effect` scales C3 in the first class and C4 in the second: at 1 there
is nothing to find.
"""

from dataclasses import replace

import numpy as np

from bcisearch.eeg.epochs import EpochSet

SFREQ, N_TIMES = 64.0, 128
_GAIN_SD = 0.15


def _epochs(X, y, runs, effect) -> EpochSet:
    X[y == 0, 0] *= effect
    X[y == 1, 2] *= effect
    first_of_run = np.searchsorted(runs, runs)
    return EpochSet(
        subject="a",
        X=1e-5 * X,
        y=y,
        classes=("left", "right"),
        sfreq=SFREQ,
        tmin=0.0,
        channels=("C3", "Cz", "C4", "CPz"),
        positions=np.array([[-0.4, 0], [0, 0], [0.4, 0], [0, -0.2]]),
        files=tuple(f"run{number:02d}" for number in range(runs.max() + 1)),
        file_index=runs,
        onsets=(np.arange(len(y)) - first_of_run).astype(float),
    )


def _unit_classes(rng, n_runs, per_run):
    """Each run has both classes equally often, in random order."""
    return np.concatenate([rng.permutation(np.arange(per_run) % 2) for _ in range(n_runs)])


def _gains(rng, n_units):
    return np.exp(_GAIN_SD * rng.standard_normal((n_units, 4, 1)))


def _of_units(rng, classes, runs, sizes, effect) -> EpochSet:
    gains = _gains(rng, len(classes)).repeat(sizes, axis=0)
    X = gains * rng.standard_normal((len(gains), 4, N_TIMES))
    return _epochs(X, classes.repeat(sizes), runs.repeat(sizes), effect)


def blocks(seed, effect=1.0, n_runs=3, per_run=4, size=8) -> EpochSet:
    """Runs of blocks of one class."""
    rng = np.random.default_rng(seed)
    runs = np.arange(n_runs).repeat(per_run)
    return _of_units(rng, _unit_classes(rng, n_runs, per_run), runs, size, effect)


def uneven_blocks(seed, effect=1.0) -> EpochSet:
    """Three runs of six blocks, each of 4 to 10 epochs."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(4, 11, size=18)
    return _of_units(rng, _unit_classes(rng, 3, 6), np.arange(3).repeat(6), sizes, effect)


def files(seed, effect=1.0, n_files=12) -> EpochSet:
    """Files of one class and six epochs each."""
    rng = np.random.default_rng(seed)
    return _of_units(rng, _unit_classes(rng, 1, n_files), np.arange(n_files), 6, effect)


def windows(seed, effect=1.0, per_run=12, n_windows=5) -> EpochSet:
    """Three runs of cues, each cut into windows of 2 s that are 0.25 s apart."""
    rng = np.random.default_rng(seed)
    classes, stride = _unit_classes(rng, 3, per_run), int(SFREQ / 4)
    length = N_TIMES + stride * (n_windows - 1)
    cues = _gains(rng, len(classes)) * rng.standard_normal((len(classes), 4, length))
    cut = [cues[..., start : start + N_TIMES] for start in stride * np.arange(n_windows)]
    X = np.stack(cut, axis=1).reshape(-1, 4, N_TIMES)
    return _epochs(X, classes.repeat(n_windows), np.arange(3).repeat(per_run * n_windows), effect)


def scattered_windows(seed, effect=1.0) -> EpochSet:
    """The same, stored in random order within each run, so that only their samples relate them."""
    epochs = windows(seed, effect)
    order = np.lexsort((np.random.default_rng(seed).random(len(epochs.y)), epochs.file_index))
    return replace(epochs, X=epochs.X[order], y=epochs.y[order])

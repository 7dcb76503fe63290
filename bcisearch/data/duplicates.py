"""Find data that is there twice: it would be in a training fold and in its test fold."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_SKETCH = 32
_TOLERANCE = 1e-3
_COPY_CORRELATION = 0.6


def same_recording(a: NDArray[np.float64], b: NDArray[np.float64]) -> bool:
    """Whether two files' epochs are one signal, perhaps in another format, unit or rate."""
    step = max(1, len(a) // 7)
    a, b = _detrend(a[::step]), _detrend(b[::step])
    norms = np.sqrt((a * a).sum(axis=-1) * (b * b).sum(axis=-1))
    usable = norms > 0
    correlations = (a * b).sum(axis=-1)[usable] / norms[usable]
    return bool(usable.any() and np.median(correlations) > _COPY_CORRELATION)


def repeated_epochs(X: NDArray[np.float64], keep: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """(later, earlier) for each kept epoch that equals an earlier one, up to rounding."""
    rows = np.flatnonzero(keep)
    sketches = _sketches(X, rows)
    for i in range(1, len(rows)):
        # Only epochs whose sketches agree are compared in full.
        for j in np.flatnonzero(sketches[:i] @ sketches[i] > 1 - _TOLERANCE):
            later, earlier = np.diff(X[rows[i]]), np.diff(X[rows[j]])
            if np.linalg.norm(later - earlier) <= _TOLERANCE * np.linalg.norm(later):
                yield int(rows[i]), int(rows[j])
                break


def _sketches(X: NDArray[np.float64], rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """For each epoch, a unit vector of its steps at a few places. Offsets leave no trace."""
    rng = np.random.default_rng(0)
    channels = rng.integers(X.shape[1], size=_SKETCH)
    times = rng.integers(1, X.shape[2], size=_SKETCH)
    steps = (X[:, channels, times] - X[:, channels, times - 1])[rows]
    norms = np.linalg.norm(steps, axis=1, keepdims=True)
    steps /= np.maximum(norms, np.finfo(float).tiny)
    is_empty = ~steps.any(axis=1)  # one more entry, so that empty sketches match each other
    return np.column_stack([steps, is_empty])


def _detrend(X: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each channel of each epoch, less its best straight line."""
    ramp = np.linspace(-1, 1, X.shape[-1])
    centred = X - X[..., :1]  # makes a flat channel exactly 0, whatever its offset
    centred -= centred.mean(axis=-1, keepdims=True)
    slopes = centred @ ramp / (ramp @ ramp)
    return centred - slopes[..., None] * ramp

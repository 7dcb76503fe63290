"""The demo: a whole sweep on simulated subjects, held against what was planted in them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch.api.running import run
from bcisearch.api.sweep import Sweep
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.simulation.subject import Truth, simulate
from bcisearch.store.files import replacing, write_bytes
from bcisearch.store.writer import Writer

_PLANTED: dict[str, dict[str, Any]] = {
    "sim01": {"rhythm": "mu", "mu": 10.5, "latency": 0.4, "length": 3.5},
    "sim02": {"rhythm": "beta", "beta": 22.0, "latency": 0.5, "length": 3.0},
    "sim03": {"rhythm": "mu", "mu": 11.5, "latency": 2.0, "length": 1.8},
}
_SPEC = """\
name: demo
data:
  files: data/{subject}.npz
cv: {outer: 1x5, inner: 2x5}
methods:
  csp:
    band: [[7, 30], [8, 14], [16, 28]]
    t1: [0.5, 2]
    r: [1, 2, 3]
  tscsp:
    band: [[8, 14], [16, 28]]
    q: [0.1, 10]
    r: 1
  csp_tsm:
    band: [[8, 14], [16, 28]]
    t1: 0.5
    r: [1, 2]
"""


@dataclass(frozen=True)
class Finding:
    """What was planted in a simulated subject, and what its best model learned."""

    subject: str
    planted_peak: float
    """The frequency of the rhythm that responds, in Hz."""
    band: tuple[float, float]
    """The band that the search chose."""
    planted_window: tuple[float, float]
    window: tuple[float, float]
    """The model's window. Both are in seconds from the cue."""
    pattern_match: float
    """The correlation of each planted scalp pattern with its nearest learned one; the lower."""


def _finding(sweep: Sweep, subject: str, truth: Truth) -> Finding:
    """A subject's best model, held against the truth."""
    model: Any = sweep.model(subject)
    description = model.describe()
    planted = truth.patterns[:, pick(model.layout_.channels, description.channels)]
    n_planted = len(planted)
    # A row for each planted pattern, and a column for each learned one.
    correlations = np.abs(np.corrcoef(planted, model.patterns_)[:n_planted, n_planted:])
    window = description.span
    if description.windows:  # the model has learned some of its own
        learned = next(iter(description.windows.values()))
        window = learned[0]
    return Finding(
        subject=subject,
        planted_peak=truth.beta if truth.rhythm == "beta" else truth.mu,
        band=model.settings_["band"],
        planted_window=(truth.latency, truth.latency + truth.length),
        window=window,
        pattern_match=float(correlations.max(axis=1).min()),
    )


def _write_epochs(path: Path, epochs: EpochSet) -> None:
    """Save epochs as a user's .npz file would hold them, so that the demo reads real files."""
    labels = np.array(epochs.classes)[epochs.y]
    X = epochs.X.astype(np.float32)
    with replacing(path) as file:
        np.savez(file, X=X, y=labels, sfreq=epochs.sfreq, ch_names=epochs.channels)


def demo(
    out: str | Path = "bcisearch-demo", *, workers: int | None = None, quiet: bool = False
) -> tuple[Sweep, list[Finding]]:
    """Simulate three subjects, write them and their spec into `out`, and run the sweep there.

    Returns the sweep, and for each subject what was planted beside what was found.

    Parameters
    ----------
    out, workers, quiet
        As for `run`.

    Examples
    --------
    >>> sweep, findings = demo(quiet=True)  # doctest: +SKIP
    >>> findings[0].planted_peak  # doctest: +SKIP
    10.5
    """
    folder = Writer(out)
    previous = folder.previous()
    spec = folder.path / "demo.yaml"
    if previous is not None and previous.spec.name != "demo":
        raise InputError(f"{folder.path} holds another sweep. Give the demo a folder of its own")
    truths = {}
    for seed, (subject, planted) in enumerate(_PLANTED.items(), start=1):
        epochs, truths[subject] = simulate(seed, n_epochs=80, depth=0.55, strength=1.0, **planted)
        _write_epochs(folder.path / "data" / f"{subject}.npz", epochs)
    if not spec.exists():  # the user may have edited it
        write_bytes(spec, _SPEC.encode())
    sweep = run(spec, folder.path, workers=workers, address="local", quiet=quiet)
    return sweep, [_finding(sweep, subject, truths[subject]) for subject in sweep.subjects]

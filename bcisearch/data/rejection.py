"""`data.max_amplitude`: find the epochs that are too large. The decision reads no label."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcisearch.data.units import amplitude
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array

_UNITS = {1e6: "volts", 1e3: "millivolts", 1.0: "microvolts"}  # by the µV in each
_LEVEL = 0.05


def rejection_reason(preparation: Preparation) -> str:
    """Why an epoch was left out or marked, as messages and `EpochSet.dropped` give it."""
    return f"over data.max_amplitude, {preparation.max_amplitude:g} µV"


def over_limit(X: Array, preparation: Preparation) -> Array:
    """For each epoch, whether any channel spans more than the limit from peak to peak."""
    if preparation.max_amplitude is None:
        return np.zeros(len(X), dtype=bool)
    return _peak_to_peak(X) * preparation.microvolts > preparation.max_amplitude


def reject(
    X: Array, y: Array, usable: Array, classes: Sequence[str], preparation: Preparation
) -> tuple[Array, Preparation]:
    """Which of the `usable` epochs are over the limit; and the record, with unit and counts."""
    rows = np.flatnonzero(usable)
    some = rows[:: max(1, len(rows) // 8)]
    microvolts = _microvolts_per_unit(amplitude(X[some]))
    preparation = replace(preparation, microvolts=microvolts)
    rejected = usable & over_limit(X, preparation)
    if len(rows) and rejected[rows].all():
        typical = np.median(_peak_to_peak(X)[rows]) * microvolts
        raise InputError(
            f"every epoch is {rejection_reason(preparation)}. Read as {_UNITS[microvolts]}, a "
            f"typical one spans {typical:,.0f} µV. Raise the limit, remove hum with data.notch, or "
            "leave bad channels out with data.exclude"
        )
    counts = np.bincount(y[rejected], minlength=len(classes)).tolist()
    return rejected, replace(preparation, rejected=dict(zip(classes, counts, strict=True)))


def unequal_rejection(rejected: dict[str, int], kept: Sequence[int]) -> str | None:
    """A warning if some class lost more epochs than chance explains. `kept` counts the others.

    Each class is compared with the rest by Fisher's exact test, with Bonferroni's correction.
    """
    from scipy.stats import fisher_exact  # late: most recordings are read without SciPy

    table = np.array([list(rejected.values()), kept]).T
    compared = table if len(table) > 2 else table[:1]  # two classes make one comparison
    p_values = [fisher_exact([own, table.sum(axis=0) - own]).pvalue for own in compared]
    if min(p_values) * len(p_values) >= _LEVEL:
        return None
    losses = [
        f"{name} lost {lost} of {lost + left}"
        for name, (lost, left) in zip(rejected, table, strict=True)
    ]
    return (
        f"rejection differs between the classes: {', '.join(losses)}. Artifacts follow the class, "
        "and those under data.max_amplitude may still tell it"
    )


def _peak_to_peak(X: Array) -> Array:
    with np.errstate(invalid="ignore"):  # epochs that are not finite are left out elsewhere
        return np.ptp(X, axis=-1).max(axis=-1)


def _microvolts_per_unit(typical: float) -> float:
    """The µV in the epochs' unit, given that EEG's standard deviation is from 1 to 1,000 µV."""
    if typical < 1e-3:
        return 1e6
    return 1e3 if typical < 1 else 1.0

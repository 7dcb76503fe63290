"""`data.notch` and `data.reference`. Each epoch is treated on its own, and no label is read.

So nothing passes from a test epoch to a training one, and an epoch comes out the same in a sweep,
from a file and in a live stream.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bcisearch.data.eeg_channels import names_of, rate_of
from bcisearch.data.messages import blame
from bcisearch.data.recording import Recording
from bcisearch.data.upstream import describe_upstream, sample_of
from bcisearch.eeg.channels import pick
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.maths.hum import harmonics, without_hum
from bcisearch.spec.data import AVERAGE, DataSpec


def plan_preparation(
    recording: Recording, channels: list[str], data: DataSpec, seconds: float, notes: list[str]
) -> tuple[Preparation, list[str]]:
    """What the spec's keys mean for a subject, and those of its `channels` that are then left.

    `recording` is the subject's first, and `seconds` the length of an epoch.
    """
    with blame(recording.name):
        sfreq = rate_of(recording)
        reference = _reference_channels(names_of(recording), channels, data)
        upstream = describe_upstream(sample_of(recording, sfreq, seconds), channels)
    if data.notch and not harmonics(data.notch, sfreq):
        notes.append(
            f"data.notch does nothing: a recording at {sfreq:g} Hz holds no {data.notch:g} Hz"
        )
    recorded = list(channels) if reference else []
    if not set(reference) <= set(channels):
        wanted = {*channels, *reference}
        recorded = [name for name in names_of(recording) if name in wanted]
    if len(reference) == 1 and reference[0] in channels:
        channels = [name for name in channels if name != reference[0]]
        notes.append(f"{reference[0]} is the reference, and so is flat and left out")
        if len(channels) < 2:
            raise InputError("data.reference: two or more channels are needed beside the reference")
    preparation = Preparation(
        notch=data.notch,
        reference=reference,
        recorded=recorded,
        max_amplitude=data.max_amplitude,
        upstream=upstream,
    )
    return preparation, channels


def _reference_channels(names: list[str], channels: list[str], data: DataSpec) -> list[str]:
    """`data.reference` as channels among `names`. The average is that of the used `channels`."""
    if data.reference is None:
        return []
    if data.reference == (AVERAGE,):
        return list(channels)
    try:
        rows = pick(names, data.reference)
    except InputError as error:
        raise InputError(f"data.reference is {AVERAGE}, or names channels; {error}") from None
    return [names[row] for row in dict.fromkeys(rows)]


@dataclass(frozen=True)
class Preprocessor:
    """Takes an epoch of all a recording's channels to the wanted ones, notched and referenced."""

    rows: list[int]
    reference_rows: list[int]
    notch: float | None
    sfreq: float

    @classmethod
    def of(
        cls, preparation: Preparation, names: Sequence[str], wanted: Sequence[str], sfreq: float
    ) -> Self | None:
        """The one for a recording with the channels `names`. None if there is nothing to do."""
        if not preparation.notch and not preparation.reference:
            return None
        try:
            reference_rows = pick(names, preparation.reference)
        except InputError as error:
            raise InputError(f"data.reference needs every one of its channels; {error}") from None
        return cls(pick(names, wanted), reference_rows, preparation.notch, sfreq)

    def __call__(self, epoch: Array) -> Array:
        """(wanted channels, times), from (all channels, times)."""
        read = list(dict.fromkeys([*self.rows, *self.reference_rows]))
        signal = np.asarray(epoch[read], dtype=float)
        wanted = [read.index(row) for row in self.rows]
        if not np.isfinite(signal).all():
            # The epoch will be left out. Its NaN stays where it is, for a message to name.
            if np.isfinite(signal[wanted]).all():
                return np.full_like(signal[wanted], np.nan)
            return signal[wanted]
        if self.notch:
            signal = without_hum(signal, self.notch, self.sfreq)
        # The reference comes last, so that the rank it removes is removed exactly.
        if self.reference_rows:
            reference = [read.index(row) for row in self.reference_rows]
            signal = signal - signal[reference].mean(axis=0)
        return signal[wanted]

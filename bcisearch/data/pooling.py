"""Pool the cuts of one subject's recordings into one checked array."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcisearch.data import duplicates, units
from bcisearch.data.class_labels import Labels
from bcisearch.data.cutting import Cut
from bcisearch.data.limits import MAX_EPOCHS, check_bytes, check_count
from bcisearch.data.messages import blame, name_list
from bcisearch.data.montage import positions
from bcisearch.data.recording import Origin
from bcisearch.data.rejection import reject, rejection_reason, unequal_rejection
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError

NOT_FINITE = "NaN or infinite values"
FLAT = "flat on every channel"
DUPLICATE = "copy of another epoch"


class EpochShape(NamedTuple):
    """The rate, start and length that all of a subject's epochs have."""

    sfreq: float
    tmin: float
    """Seconds from the cue to the first sample."""
    n_times: int


class _Part(NamedTuple):
    """One recording's epochs within the pooled array."""

    cut: Cut
    rows: slice


@dataclass
class EpochCollector:
    """Reads the epochs of several recordings into an `EpochSet`, and counts what is left out."""

    subject: str
    labels: Labels
    channels: Sequence[str]
    shape: EpochShape
    preparation: Preparation
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    sessions: dict[str, str] = field(default_factory=dict)
    """In order, from the recordings' own names to those that the user knows."""
    person: str | None = None

    def gather(self, cuts: list[Cut], *, training: bool, amplitude: float = 0) -> EpochSet:
        """The cuts' usable epochs. For training, copies and large epochs are left out too.

        `amplitude` is the size of the unit to convert to. By default it is the first file's.
        """
        parts = _parts(cuts)
        classes: list[int] = []
        origins: list[Origin] = []
        for cut in cuts:
            classes += [chosen.y for chosen in cut.chosen]
            origins += [cut.recording.origin(chosen.cue.at, cut.sfreq) for chosen in cut.chosen]
        y = np.array(classes, dtype=np.int64)
        X = self._read(parts, len(y), may_borrow=training)

        keep = self._usable(X)
        self._to_one_unit(X, keep, parts, amplitude)
        if training:
            self._drop_copied_files(X, y, keep, parts)
            self._drop_copied_epochs(X, y, keep, origins)
            if self.preparation.max_amplitude:
                self._drop_large(X, y, keep)

        rows = np.flatnonzero(keep)
        origins = [origins[row] for row in rows]
        files = tuple(dict.fromkeys(origin.file for origin in origins))
        index_of_file = {name: i for i, name in enumerate(files)}
        sessions, session_index = self._sessions(cuts, rows)
        own_positions = cuts[0].recording.positions
        if own_positions is not None:
            own_positions = own_positions[cuts[0].rows]
        is_borrowed = any(X is cut.recording.epochs for cut in cuts)
        return EpochSet(
            subject=self.subject,
            X=_compact(X, rows, is_borrowed),
            y=y[rows],
            classes=tuple(self.labels),
            sfreq=float(self.shape.sfreq),
            tmin=float(self.shape.tmin),
            channels=tuple(self.channels),
            positions=positions(self.channels, own_positions),
            files=files,
            file_index=np.array([index_of_file[each.file] for each in origins], dtype=np.int64),
            onsets=np.array([origin.onset for origin in origins], dtype=float),
            dropped={reason: count for reason, count in self.dropped.items() if count},
            notes=tuple(dict.fromkeys(self.notes)),
            labels=dict(self.labels),
            preparation=self.preparation,
            sessions=sessions,
            session_index=session_index,
            timed=all(part.cut.recording.is_timed for part in parts),
            person=self.person,
        )

    def _sessions(
        self, cuts: list[Cut], rows: NDArray[np.intp]
    ) -> tuple[tuple[str, ...], NDArray[np.int64] | None]:
        """The sessions that have an epoch among `rows`, and each such epoch's index into them."""
        if not self.sessions:
            return (), None
        own_names = []
        for cut in cuts:
            own_names += [str(cut.recording.session_at(chosen.cue.at)) for chosen in cut.chosen]
        of_epoch = [self.sessions[own_names[row]] for row in rows]
        in_order = dict.fromkeys(self.sessions.values())
        used = [name for name in in_order if name in of_epoch]
        empty = [name for name in in_order if name not in used]
        if empty:
            self.notes.append(f"no epoch is left of the sessions {name_list(empty)}")
        return tuple(used), np.array([used.index(name) for name in of_epoch], dtype=np.int64)

    def _read(self, parts: list[_Part], n_epochs: int, may_borrow: bool) -> NDArray[np.float64]:
        """All epochs in one array. With `may_borrow`, that may be a recording's own."""
        n_channels, n_times = len(self.channels), self.shape.n_times
        with blame(f"subject {self.subject}"):
            if n_times < 2:
                raise InputError(f"an epoch of {n_times} samples is too short")
            check_count("epochs", n_epochs, MAX_EPOCHS)
            check_bytes("the epochs", 8 * n_epochs * n_channels * n_times)
        if may_borrow and len(parts) == 1:
            ready = parts[0].cut.ready(self.shape.sfreq)
            if ready is not None:
                return ready
        X = np.empty((n_epochs, n_channels, n_times))
        for part in parts:
            with blame(part.cut.recording.name):
                part.cut.fill(X[part.rows], self.shape.sfreq)
        return X

    def _usable(self, X: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which epochs are finite and not flat. The others are counted."""
        highest, lowest = X.max(axis=-1), X.min(axis=-1)
        is_finite = np.isfinite(highest) & np.isfinite(lowest)
        never_finite = ~is_finite.any(axis=0)
        if is_finite.any() and never_finite.any():
            empty = ", ".join(itertools.compress(self.channels, never_finite))
            raise InputError(
                f"subject {self.subject}: every epoch has NaN in the channels {empty}. "
                "Leave them out with data.exclude"
            )
        is_whole = is_finite.all(axis=1)
        is_flat = is_whole & (highest == lowest).all(axis=1)
        self.dropped[NOT_FINITE] += int((~is_whole).sum())
        self.dropped[FLAT] += int(is_flat.sum())
        return is_whole & ~is_flat

    def _to_one_unit(
        self, X: NDArray[np.float64], keep: NDArray[np.bool_], parts: list[_Part], reference: float
    ) -> None:
        """Scale each part, in place, to the unit of the amplitude `reference`, or of the first."""
        # One epoch's size says little of its unit: it may hold an artifact.
        are_single_epochs = all(part.cut.recording.is_epoch for part in parts)
        if not reference and (len(parts) == 1 or are_single_epochs):
            return
        reference_name = "the training epochs"
        for part in parts:
            name = part.cut.recording.name
            rows = part.rows.start + np.flatnonzero(keep[part.rows])
            some_rows = rows[:: max(1, len(rows) // 8)]
            own = units.amplitude(X[some_rows])
            if not reference:
                reference, reference_name = own, name
            with blame(name):
                factor = units.unit_factor(own, reference, reference_name)
            if factor != 1:
                X[part.rows] *= factor
                self.notes.append(
                    f"{name}: multiplied by {factor:g} to match the unit of {reference_name}"
                )

    def _drop_large(
        self, X: NDArray[np.float64], y: NDArray[np.int64], keep: NDArray[np.bool_]
    ) -> None:
        """Leave out the epochs over `data.max_amplitude`, and warn if the classes differ in it."""
        with blame(f"subject {self.subject}"):
            rejected, self.preparation = reject(X, y, keep, list(self.labels), self.preparation)
        keep[rejected] = False
        self.dropped[rejection_reason(self.preparation)] += int(rejected.sum())
        kept = np.bincount(y[keep], minlength=len(self.labels)).tolist()
        warning = unequal_rejection(self.preparation.rejected, kept)
        if warning:
            self.notes.append(warning)

    def _drop_copied_files(
        self,
        X: NDArray[np.float64],
        y: NDArray[np.int64],
        keep: NDArray[np.bool_],
        parts: list[_Part],
    ) -> None:
        """Leave out each file that has an earlier one's classes and signal."""
        longer_files = [part for part in parts if not part.cut.recording.is_epoch]
        for first, second in itertools.combinations(longer_files, 2):
            if not np.array_equal(y[first.rows], y[second.rows]):
                continue
            shared = np.flatnonzero(keep[first.rows] & keep[second.rows])
            some = shared[:: max(1, len(shared) // 7)]
            if len(some) and duplicates.same_recording(X[first.rows][some], X[second.rows][some]):
                self.dropped[DUPLICATE] += int(keep[second.rows].sum())
                keep[second.rows] = False
                self.notes.append(
                    f"{second.cut.recording.name}: is a copy of {first.cut.recording.name}. "
                    "It is used once, since a copy would leak into the test folds"
                )

    def _drop_copied_epochs(
        self,
        X: NDArray[np.float64],
        y: NDArray[np.int64],
        keep: NDArray[np.bool_],
        origins: list[Origin],
    ) -> None:
        """Leave out each epoch that equals an earlier one. A copy in another class is an error."""
        for later, earlier in duplicates.repeated_epochs(X, keep):
            if y[later] != y[earlier]:
                copy, original = origins[later], origins[earlier]
                raise InputError(
                    f"{copy.file}: the epoch at {copy.onset:g} equals the one at "
                    f"{original.onset:g} in {original.file}, but is of another class"
                )
            keep[later] = False
            self.dropped[DUPLICATE] += 1


def _parts(cuts: list[Cut]) -> list[_Part]:
    """Where the epochs of each cut that has any go in the pooled array."""
    parts = []
    start = 0
    for cut in cuts:
        if cut.chosen:
            parts.append(_Part(cut, slice(start, start + len(cut.chosen))))
            start += len(cut.chosen)
    return parts


def _compact(
    X: NDArray[np.float64], rows: NDArray[np.intp], is_borrowed: bool
) -> NDArray[np.float64]:
    """`X[rows]`, in place unless the array may be the caller's."""
    if len(rows) == len(X):
        return X
    if is_borrowed:
        return X[rows]
    for target, source in enumerate(rows):
        if target != source:
            X[target] = X[source]
    return X[: len(rows)]

"""Pool the cuts of one subject's recordings into one checked array."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bcisearch.data import duplicates, units
from bcisearch.data.class_labels import Labels
from bcisearch.data.cutting import Cut
from bcisearch.data.limits import MAX_EPOCHS, check_bytes, check_count
from bcisearch.data.messages import blame, name_list
from bcisearch.data.montage import positions
from bcisearch.data.rejection import reject, rejection_reason, unequal_rejection
from bcisearch.eeg.epochs import EpochSet
from bcisearch.eeg.preparation import Preparation
from bcisearch.errors import InputError

NOT_FINITE = "NaN or infinite values"
FLAT = "flat on every channel"
DUPLICATE = "copy of another epoch"


@dataclass
class Pool:
    """What the epochs must look like, and the tally of what was left out on the way."""

    subject: str
    labels: Labels
    channels: Sequence[str]
    sfreq: float
    tmin: float
    n_times: int
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    sessions: dict[str, str] = field(default_factory=dict)
    """In order, from the recordings' own names to those that the user knows."""
    person: str | None = None
    preparation: Preparation = field(default_factory=Preparation)

    def gather(self, cuts: list[Cut], *, training: bool, amplitude: float = 0) -> EpochSet:
        """Read the epochs. For training, copies are left out; `amplitude` fixes the unit."""
        y = np.array([y for cut in cuts for _, y in cut.chosen], dtype=np.int64)
        edges = [0, *itertools.accumulate(len(cut.chosen) for cut in cuts)]
        parts = [(cut, slice(a, b)) for cut, a, b in zip(cuts, edges, edges[1:], strict=False)]
        parts = [(cut, part) for cut, part in parts if cut.chosen]
        X = self._read(parts, len(y), borrow=training)
        keep = self._usable(X)
        self._one_unit(X, keep, parts, amplitude)
        files, onsets = self._origins(cuts)
        if training:
            self._drop_copied_files(X, y, keep, parts)
            for later, earlier in duplicates.repeated_epochs(X, keep):
                if y[later] != y[earlier]:
                    raise InputError(
                        f"{files[later]}: the epoch at {onsets[later]:g} equals the one at "
                        f"{onsets[earlier]:g} in {files[earlier]}, but is of another class"
                    )
                keep[later] = False
                self.dropped[DUPLICATE] += 1
            if self.preparation.max_amplitude:
                self._drop_large(X, y, keep)
        rows = np.flatnonzero(keep)
        names = {name: i for i, name in enumerate(dict.fromkeys(files[row] for row in rows))}
        sessions, session_index = self._sessions(cuts, rows)
        own = cuts[0].recording.positions
        return EpochSet(
            subject=self.subject,
            X=_compact(X, rows, borrowed=any(X is cut.recording.epochs for cut in cuts)),
            y=y[rows],
            classes=tuple(self.labels),
            sfreq=float(self.sfreq),
            tmin=float(self.tmin),
            channels=tuple(self.channels),
            positions=positions(self.channels, None if own is None else own[cuts[0].rows]),
            files=tuple(names),
            file_index=np.array([names[files[row]] for row in rows], dtype=np.int64),
            onsets=np.array(onsets, dtype=float)[rows],
            dropped={reason: n for reason, n in self.dropped.items() if n},
            notes=tuple(dict.fromkeys(self.notes)),
            labels=dict(self.labels),
            preparation=self.preparation,
            sessions=sessions,
            session_index=session_index,
            timed=all(cut.recording.is_timed for cut, _ in parts),
            person=self.person,
        )

    def _sessions(
        self, cuts: list[Cut], rows: NDArray[np.intp]
    ) -> tuple[tuple[str, ...], NDArray[np.int64] | None]:
        """The sessions that have an epoch among `rows`, and each of those epochs' own."""
        if not self.sessions:
            return (), None
        found = [cut.recording.session_at(cue.at) for cut in cuts for cue, _ in cut.chosen]
        each = [self.sessions[str(found[row])] for row in rows]
        order = dict.fromkeys(self.sessions.values())
        used = [name for name in order if name in each]
        if empty := [name for name in order if name not in used]:
            self.notes.append(f"no epoch is left of the sessions {name_list(empty)}")
        return tuple(used), np.array([used.index(name) for name in each], dtype=np.int64)

    def _read(
        self, parts: list[tuple[Cut, slice]], count: int, borrow: bool
    ) -> NDArray[np.float64]:
        shape = count, len(self.channels), self.n_times
        with blame(f"subject {self.subject}"):
            if self.n_times < 2:
                raise InputError(f"an epoch of {self.n_times} samples is too short")
            check_count("epochs", count, MAX_EPOCHS)
            check_bytes("the epochs", 8 * shape[0] * shape[1] * shape[2])
        if borrow and len(parts) == 1 and (X := parts[0][0].ready(self.sfreq)) is not None:
            return X
        X = np.empty(shape)
        for cut, part in parts:
            with blame(cut.recording.name):
                cut.fill(X[part], self.sfreq)
        return X

    def _usable(self, X: NDArray[np.float64]) -> NDArray[np.bool_]:
        high, low = X.max(axis=-1), X.min(axis=-1)
        finite = np.isfinite(high) & np.isfinite(low)
        if len(X) and finite.any() and not finite.any(axis=0).all():
            empty = ", ".join(itertools.compress(self.channels, ~finite.any(axis=0)))
            raise InputError(
                f"subject {self.subject}: every epoch has NaN in the channels {empty}. "
                "Leave them out with data.exclude"
            )
        whole, flat = finite.all(axis=1), (high == low).all(axis=1)
        self.dropped.update({NOT_FINITE: int((~whole).sum()), FLAT: int((whole & flat).sum())})
        return whole & ~flat

    def _one_unit(
        self,
        X: NDArray[np.float64],
        keep: NDArray[np.bool_],
        parts: list[tuple[Cut, slice]],
        reference: float,
    ) -> None:
        # One epoch's size says little of its unit: it may hold an artifact.
        if not reference and (len(parts) == 1 or all(c.recording.is_epoch for c, _ in parts)):
            return
        other = "the training epochs"
        for cut, part in parts:
            rows = part.start + np.flatnonzero(keep[part])
            own, name = units.amplitude(X[rows[:: max(1, len(rows) // 8)]]), cut.recording.name
            if not reference:
                reference, other = own, name
            with blame(name):
                factor = units.unit_factor(own, reference, other)
            if factor != 1:
                X[part] *= factor
                self.notes.append(f"{name}: multiplied by {factor:g} to match the unit of {other}")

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
        parts: list[tuple[Cut, slice]],
    ) -> None:
        whole = [(cut, part) for cut, part in parts if not cut.recording.is_epoch]
        for (first, a), (second, b) in itertools.combinations(whole, 2):
            if not np.array_equal(y[a], y[b]):
                continue
            rows = np.flatnonzero(keep[a] & keep[b])
            rows = rows[:: max(1, len(rows) // 7)]
            if len(rows) and duplicates.same_recording(X[a][rows], X[b][rows]):
                self.dropped[DUPLICATE] += int(keep[b].sum())
                keep[b] = False
                self.notes.append(
                    f"{second.recording.name}: is a copy of {first.recording.name}. "
                    "It is used once, since a copy would leak into the test folds"
                )

    @staticmethod
    def _origins(cuts: list[Cut]) -> tuple[list[str], list[float]]:
        origins = [cut.recording.origin(cue.at, cut.sfreq) for cut in cuts for cue, _ in cut.chosen]
        return [name for name, _ in origins], [onset for _, onset in origins]


def _compact(X: NDArray[np.float64], rows: NDArray[np.intp], borrowed: bool) -> NDArray[np.float64]:
    """`X[rows]`, in place unless the array may be the caller's."""
    if len(rows) == len(X):
        return X
    if borrowed:
        return X[rows]
    for target, source in enumerate(rows):
        if target != source:
            X[target] = X[source]
    return X[: len(rows)]

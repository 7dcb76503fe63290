"""The few subjects that the driver holds, read in the background."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future

from bcisearch.cluster.protocol import Parcel
from bcisearch.eeg.epochs import EpochSet

SHELF_BYTES = 2**29


class Shelf:
    """Holds `SHELF_BYTES` of epochs, and one subject more. Workers keep their own copies.

    `read` starts reading a subject. One is read at a time.
    """

    def __init__(self, read: Callable[[str], Future[EpochSet]]) -> None:
        self._read = read
        self._parcels: OrderedDict[str, Parcel] = OrderedDict()
        self._reading: tuple[str, Future[EpochSet]] | None = None

    @property
    def size(self) -> int:
        return sum(parcel.size for parcel in self._parcels.values())

    def get(self, subject: str) -> Parcel | None:
        if subject in self._parcels:
            self._parcels.move_to_end(subject)
        return self._parcels.get(subject)

    def stock(self, now: Sequence[str], soon: Sequence[str], in_use: Collection[str]) -> None:
        """Go on reading the subjects that are needed `now`, and if there is room, `soon`."""
        if self._reading is not None:
            subject, future = self._reading
            if not future.done():
                return
            epochs, self._reading = future.result(), None
            self._parcels[subject] = Parcel(epochs, epochs.X.nbytes)
        missing = next((name for name in (*now, *soon) if name not in self._parcels), None)
        if missing is None:
            return
        kept = {*in_use, *now, *(() if missing in now else soon)}
        spare = [name for name in self._parcels if name not in kept]
        while spare and self.size > SHELF_BYTES:
            del self._parcels[spare.pop(0)]
        if self.size <= SHELF_BYTES:
            self._reading = missing, self._read(missing)

"""A worker's memory of what stages have computed, under a cap in bytes.

The cache only stores. `search.keys` says when two results are the same.
"""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class CachePool(Enum):
    """A kind of result. Kinds are kept apart so that large, cheap ones leave room for the rest."""

    EPOCHS = auto()
    """The subject's output of the last per-epoch stage. It serves all the subject's studies."""
    STEPS = auto()
    """The subject's larger outputs on the way there, such as filtered signals."""
    FOLDS = auto()
    """One study's outputs and summaries, by inner fold."""
    STATES = auto()
    """What one study's stages learned, which is small but slow to compute."""
    PEOPLE = auto()
    """In studies across people, each one's output of the last per-epoch stage."""


# Each of these may use the whole cap. Once that is reached, the one furthest over its share pays.
_SHARES = {CachePool.EPOCHS: 0.5, CachePool.STEPS: 0.1, CachePool.FOLDS: 0.3, CachePool.STATES: 0.1}
_PEOPLE_SHARE = 0.6  # a limit: this pool never grows beyond it
_ENTRY_OVERHEAD = 200


def size_of(value: Any) -> int:
    """The bytes that an output or a state takes, or a list of them."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return sum(size_of(item) for item in value) + _ENTRY_OVERHEAD
    return int(getattr(value, "nbytes", 0)) + _ENTRY_OVERHEAD


@dataclass(slots=True)
class _Entry:
    """A kept result, with its size in bytes."""

    value: Any
    size: int
    last_study: int
    """The number of the last study that used it."""


class StageCache:
    """Results by pool and key. Within a pool, the one that was used longest ago goes first."""

    def __init__(self, cap: int) -> None:
        self.cap = cap
        self._subject: Hashable = None
        self._study = 0
        self._entries: dict[CachePool, OrderedDict[Hashable, _Entry]] = {
            pool: OrderedDict() for pool in CachePool
        }
        self._used = dict.fromkeys(CachePool, 0)

    @property
    def used(self) -> int:
        """The bytes of all that is kept."""
        return sum(self._used.values())

    def begin_study(self, subject: Hashable = None) -> None:
        """Forget the last study's folds, and the last subject's epochs if `subject` is another.

        No key names its study or its subject, so this alone keeps their results apart.
        """
        self._study += 1
        outdated = [CachePool.FOLDS, CachePool.STATES]
        if subject != self._subject:
            outdated += [CachePool.EPOCHS, CachePool.STEPS]
        for pool in outdated:
            self._entries[pool].clear()
            self._used[pool] = 0
        self._subject = subject

    def get(self, pool: CachePool, key: Hashable) -> Any:
        """The result, or None if it is not kept."""
        entries = self._entries[pool]
        entry = entries.get(key)
        if entry is None:
            return None
        entries.move_to_end(key)
        entry.last_study = self._study
        return entry.value

    def put(self, pool: CachePool, key: Hashable, value: Any) -> None:
        """Keep a result, unless it is so large that it would push out most others."""
        size = size_of(value)
        if size > self.cap * _SHARES[CachePool.FOLDS] or key in self._entries[pool]:
            return
        if pool is CachePool.PEOPLE and not self._make_room_for_person(size):
            return
        self._entries[pool][key] = _Entry(value, size, self._study)
        self._used[pool] += size
        while self.used > self.cap:
            self._drop_oldest(self._pool_that_pays())

    def holds_people(self, size: float) -> bool:
        """Whether people's outputs of this total size can all be kept."""
        return size <= self.cap * _PEOPLE_SHARE

    def _make_room_for_person(self, size: int) -> bool:
        """Drop people's idle outputs until `size` more bytes fit. Returns whether they do.

        Every study goes through the people and the settings in the same order. If a new output
        could push out one that is in use, it would push out the very one that is needed next, and
        nothing would ever be found again. So those that came first stay.
        """
        while not self.holds_people(self._used[CachePool.PEOPLE] + size):
            if not self._has_idle_person():
                return False
            self._drop_oldest(CachePool.PEOPLE)
        return True

    def _has_idle_person(self) -> bool:
        """Whether some person's output was used by neither this study nor the one before."""
        oldest = next(iter(self._entries[CachePool.PEOPLE].values()), None)
        return oldest is not None and oldest.last_study < self._study - 1

    def _pool_that_pays(self) -> CachePool:
        """The pool that must drop a result: idle people's, or the one furthest over its share."""
        if self._has_idle_person():
            return CachePool.PEOPLE
        return max(_SHARES, key=lambda pool: self._used[pool] / _SHARES[pool])

    def _drop_oldest(self, pool: CachePool) -> None:
        _, entry = self._entries[pool].popitem(last=False)
        self._used[pool] -= entry.size

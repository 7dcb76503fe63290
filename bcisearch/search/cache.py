"""A worker's memory of stage outputs, under a cap."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

# Each pool may use the whole cap. When the cap is reached, the pool furthest over its share pays.
_SHARES = {"epochs": 0.5, "steps": 0.1, "folds": 0.3, "states": 0.1}
_ENTRY_OVERHEAD = 200


def size_of(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return sum(size_of(item) for item in value) + _ENTRY_OVERHEAD
    return int(getattr(value, "nbytes", 0)) + _ENTRY_OVERHEAD


class StageCache:
    """Four least-recently-used pools.

    `epochs` holds per-epoch outputs, which serve all of a subject's studies, and `steps` the larger
    ones on the way to them, such as filtered signals. `folds` holds one study's outputs by fold,
    and `states` what its stages learned, which is small but dear.
    """

    def __init__(self, cap: int) -> None:
        self.cap = cap
        self._sessions: Hashable = ()
        self._pools: dict[str, OrderedDict[Hashable, tuple[Any, int]]] = {
            name: OrderedDict() for name in _SHARES
        }
        self._used = dict.fromkeys(_SHARES, 0)

    @property
    def used(self) -> int:
        return sum(self._used.values())

    def holds(self, size: int) -> bool:
        """Whether something of this size would be kept."""
        return size <= self.cap * _SHARES["folds"]

    def get(self, pool: str, key: Hashable) -> Any:
        entry = self._pools[pool].get(key)
        if entry is None:
            return None
        self._pools[pool].move_to_end(key)
        return entry[0]

    def put(self, pool: str, key: Hashable, value: Any) -> None:
        size = size_of(value)
        if not self.holds(size) or key in self._pools[pool]:
            return
        self._pools[pool][key] = (value, size)
        self._used[pool] += size
        while self.used > self.cap:
            fullest = max(_SHARES, key=lambda name: self._used[name] / _SHARES[name])
            self._used[fullest] -= self._pools[fullest].popitem(last=False)[1][1]

    def begin_study(self, sessions: Hashable = ()) -> None:
        """Per-epoch outputs stay, unless alignment now takes the epochs as other `sessions`."""
        for pool in _SHARES:
            if pool not in ("epochs", "steps") or sessions != self._sessions:
                self._pools[pool].clear()
                self._used[pool] = 0
        self._sessions = sessions

"""A study's epochs, person by person, and the stages that run on them before anything is learned.

Those stages read no label, and nothing of another person. So they run once on all of a person's
epochs, and their output serves every fold and every study that the person is part of.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.methods.stages import Array, Signals, State, array_of, with_array
from bcisearch.search.cache import CachePool, StageCache, size_of
from bcisearch.search.keys import Chain, PersonKey, TrainingKey


@dataclass(frozen=True)
class Part:
    """One person's epochs. All parts of a study have the same channels, rate and times."""

    key: Hashable
    """Names all that `load` returns: the signals' fingerprint and the sessions of alignment."""
    n_epochs: int
    load: Callable[[], Signals]
    """Called only when an output is not cached. The result's `sessions` count from 0."""


def part_of(epochs: EpochSet, fingerprint: str, sessions: tuple[tuple[int, ...], ...]) -> Part:
    """The part for epochs that are in memory already."""
    rows = [np.array(session) for session in sessions]
    signals = Signals(epochs.X, epochs.sfreq, epochs.tmin, epochs.channels, sessions=rows)
    return Part((fingerprint, sessions), len(epochs.X), lambda: signals)


def is_view(output: Any, source: Any) -> bool:
    """Whether a stage's output shares its input's memory.

    Such an output costs nothing to make again, and would keep its input alive outside the cap.
    """
    arrays = array_of(output), array_of(source)
    return all(isinstance(array, np.ndarray) for array in arrays) and np.may_share_memory(*arrays)


class StudyEpochs:
    """Gives a chain's last per-epoch output for some rows, which count through the parts in order.

    `training` has the rows of the study's training epochs. If it may borrow, the subject is the
    first part, the lenders are the others, and `lent_y` has the labels of all the lenders' epochs.
    Making one begins a study in the cache.
    """

    def __init__(
        self, parts: Sequence[Part], training: Array, cache: StageCache, lent_y: Sequence[int] = ()
    ) -> None:
        self.parts, self.training, self.cache = parts, training, cache
        self.lent_y = np.asarray(lent_y, dtype=int)
        self._starts = np.cumsum([0, *(part.n_epochs for part in parts)])
        self._is_cohort = len(parts) > 1 and len(lent_y) == 0
        self._latest: dict[TrainingKey, Any] = {}
        cache.begin_study(parts[0].key)

    def training_output(self, chain: Chain) -> Any:
        """The output for the study's training epochs; then the lenders', if the chain borrows."""
        key = TrainingKey(chain.per_epoch_key, with_lenders=chain.lenders is not None)
        output = self._latest.get(key)
        if output is None:
            output = self.cache.get(CachePool.FOLDS, key)
        if output is None:
            self._latest.clear()  # first, so that two large outputs are never held together
            output = self.output(chain, self._training_rows(chain))
            self.cache.put(CachePool.FOLDS, key, output)
            if len(self.parts) > 1:
                # Many people's may be too large for the cache, yet the next trials need it too.
                self._latest[key] = output
        return output

    def output(self, chain: Chain, rows: Array) -> Any:
        """The output for any rows. Only the parts that they lie in are read."""
        if not self._is_cohort and chain.lenders is None:
            return self._subject_output(chain, chain.n_per_epoch)[rows]
        owners = np.searchsorted(self._starts, rows, side="right") - 1
        joined = None
        for owner in np.unique(owners):
            output = self._part_output(chain, owner)
            array = array_of(output)
            if joined is None:
                joined = with_array(output, np.empty((len(rows), *array.shape[1:]), array.dtype))
            places = np.flatnonzero(owners == owner)
            array_of(joined)[places] = array[rows[places] - self._starts[owner]]
        return joined

    def states(self, chain: Chain) -> dict[str, State]:
        """What is learned among the per-epoch stages: a borrower's fixed alignment, or nothing."""
        states = {}
        for place, stage in enumerate(chain.stages[: chain.n_per_epoch]):
            if stage.fit:
                states[stage.name] = self._learn(chain, place, self._subject_output(chain, place))
        return states

    def _training_rows(self, chain: Chain) -> Array:
        if chain.lenders is None:
            return self.training
        if len(self.lent_y) == 0:
            raise InputError("`borrow` needs other people's epochs, and this study has none")
        return np.concatenate([self.training, np.arange(self._starts[1], self._starts[-1])])

    def _part_output(self, chain: Chain, owner: int) -> Any:
        """One of several parts after all per-epoch stages."""
        if chain.lenders is None:
            return self._person_output(chain, self.parts[owner])
        if owner == 0 and chain.per_epoch_key != chain.lenders.per_epoch_key:
            return self._subject_output(chain, chain.n_per_epoch)
        # A subject who is aligned as the lenders are has the output that they lend to others.
        return self._person_output(chain.lenders, self.parts[owner])

    def _subject_output(self, chain: Chain, n_stages: int) -> Any:
        """The first part after the first `n_stages` stages. Each step on the way is cached."""
        if n_stages == 0:
            return self.parts[0].load()
        last = n_stages - 1
        if chain.lenders and any(stage.fit for stage in chain.stages[:n_stages]):
            pool = CachePool.FOLDS  # it depends on this study's training epochs
        else:
            pool = CachePool.EPOCHS if n_stages == chain.n_per_epoch else CachePool.STEPS
        output = self.cache.get(pool, chain.keys[last])
        if output is None:
            stage, source = chain.stages[last], self._subject_output(chain, last)
            state = self._learn(chain, last, source) if stage.fit else {}
            output = stage.run(source, state, chain.settings[last])
            if not is_view(output, source):
                self.cache.put(pool, chain.keys[last], output)
        return output

    def _learn(self, chain: Chain, place: int, source: Any) -> State:
        """Fit a fixed alignment on the subject's training epochs.

        It is given no label, and so need not be fitted again in each inner fold.
        """
        no_labels = np.zeros(len(self.training), dtype=int)
        return chain.stages[place].learn(source[self.training], no_labels, chain.settings[place])

    def _person_output(self, chain: Chain, part: Part) -> Any:
        """A person's epochs after all per-epoch stages, as every study across people shares them.

        The steps on the way are not cached: they would be everyone's signals.
        """
        key = PersonKey(part.key, chain.per_epoch_key)
        output = self.cache.get(CachePool.PEOPLE, key)
        if output is not None:
            return output
        output = part.load()
        for place in range(chain.n_per_epoch):
            output = chain.stages[place].run(output, {}, chain.settings[place])
        everyones_size = size_of(output) / part.n_epochs * self._starts[-1]
        if self.cache.holds_people(everyones_size):
            # A copy, since a crop is a view that keeps the whole epochs alive.
            output = with_array(output, np.array(array_of(output)))
            self.cache.put(CachePool.PEOPLE, key, output)
        return output

"""The inner search on its own: every method's study on given epochs, in memory, with its models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble, Member
from bcisearch.methods.stages import Layout, Signals, State
from bcisearch.schemes import Scheme, Split
from bcisearch.search.aligning import Sessions
from bcisearch.search.cache import StageCache
from bcisearch.search.combining import members_of
from bcisearch.search.definition import Study, pools_inner_folds
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.records import StudyResult, Trial, member_states
from bcisearch.search.study import run_in_memory
from bcisearch.search.trials import layout_of
from bcisearch.spec import CvSpec, SearchSpec


@dataclass(frozen=True)
class GivenFolds(Scheme):
    """Folds that have been drawn already, as by one of scikit-learn's splitters."""

    folds: Sequence[tuple[Array, Array]] = field(compare=False)

    @classmethod
    def of(cls, folds: Iterable[tuple[Array, Array]], n_epochs: int) -> Self:
        """From indices or masks. Raises ValueError if a fold holds an epoch twice.

        The search keeps a fold as a mask, which can neither repeat an epoch nor test a trained one.
        """
        everything = np.arange(n_epochs)
        indexed = [(everything[train], everything[test]) for train, test in folds]
        for number, fold in enumerate(indexed):
            used = np.concatenate(fold)
            if len(np.unique(used)) < len(used):
                raise ValueError(
                    f"fold {number} repeats an epoch, or tests one that it is trained on"
                )
        return cls(indexed)

    def split(self, epochs: EpochSet, rows: Array, seed: int) -> list[Split]:
        return [Split(0, fold, train, test) for fold, (train, test) in enumerate(self.folds)]

    def describe(self, has_sessions: bool) -> str:
        return f"{len(self.folds)} given folds"

    def question(self, has_sessions: bool) -> str:
        return "How well does a model do on the given test epochs?"


def as_epoch_set(x: Signals, y: Array, classes: Sequence[str], groups: Array) -> EpochSet:
    """Epochs in the order of time, whose groups stand for their files, sessions and people alike.

    `y` and `groups` are numbered from 0, the groups in the order of time.
    """
    names = tuple(f"{number:06d}" for number in range(groups.max() + 1))
    return EpochSet(
        subject="X",
        X=x.data,
        y=y,
        classes=tuple(classes),
        sfreq=x.sfreq,
        tmin=x.tmin,
        channels=x.channels,
        positions=np.full((len(x.channels), 2), np.nan),
        files=names,
        file_index=groups,
        onsets=np.arange(len(y), dtype=float),
        sessions=names,
        session_index=groups,
        person_index=groups,
    )


@dataclass(frozen=True)
class Searched:
    """One method's finished study, with the models that it refitted on all the epochs."""

    study: Study
    result: StudyResult
    trials: list[Trial]
    states: dict[str, State]
    layout: Layout

    def model(self, classes: Array, member: int | None = None) -> Family:
        """The winner; or the ensemble's member of this trial number."""
        params = self.result.params or {}
        if member is not None:
            params = next(m.params for m in self.result.members if m.number == member)
        space, layout = self.study.method.space, self.layout
        unfitted = space.family.from_spec(
            space.with_objects(params),
            sfreq=layout.sfreq,
            tmin=layout.tmin,
            channel_names=layout.channels,
            random_state=self.study.seed,
        )
        return unfitted.restore(layout, classes, member_states(self.states, member))


def search_all(
    epochs: EpochSet,
    spaces: Mapping[str, FittedSpace],
    cv: CvSpec,
    search: SearchSpec,
    aligned: Sessions,
    outer_fold: tuple[int, int] | None,
) -> dict[str, Searched]:
    """Each method's study on all the epochs.

    Its sampler is seeded as in a sweep's `outer_fold`, a repeat and fold, or else as in the final
    study.
    """
    everything = np.arange(len(epochs.y))
    repeat, fold = outer_fold or (None, None)
    split = Split(repeat, fold, train=everything, test=everything[:0])
    cache = StageCache(search.cache_mb * 2**20)
    fingerprint = epochs.fingerprint()
    found = {}
    for name, space in spaces.items():
        study = Study(
            subject=epochs.subject,
            fingerprint=fingerprint,
            method=space,
            split=split,
            inner=cv.inner,
            seed=cv.seed,
            metric=search.metric,
            selection=search.selection or "top",
            ensemble=bool(search.ensemble),
            pruner=None if search.pruner == "none" else search.pruner,
            aligned=aligned,
            pools_inner_folds=pools_inner_folds(epochs, split, cv, search),
        )
        found[name] = Searched(study, *run_in_memory(epochs, study, cache), layout_of(epochs))
    return found


def fitted_ensemble(found: Mapping[str, Searched], classes: Array) -> Ensemble:
    """The vote of all the methods' best trials."""
    members = []
    for result, member, weight in members_of([searched.result for searched in found.values()]):
        model = found[result.method].model(classes, member.number)
        members.append(Member(model, weight, member.scale))
    return Ensemble(members)

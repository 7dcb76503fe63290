"""One nested search: all methods' studies on the same epochs.

A sweep has one for each subject, or a single one for the cohort. Each point of a curve adds as many
again, which `at` derives from those.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bcisearch.driver.recordings import SubjectData
from bcisearch.eeg.cohort import joined
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.methods.stages import Layout
from bcisearch.schemes import Split
from bcisearch.search import curves
from bcisearch.search.aligning import aligned_sessions, why_unalignable
from bcisearch.search.borrowing import borrows, without_borrowing
from bcisearch.search.channel_choice import best_channels
from bcisearch.search.definition import Study, make_studies, pools_inner_folds, timeline_for
from bcisearch.search.feasible import FittedSpace, fit_space
from bcisearch.search.participants import Participant, Participants
from bcisearch.search.trials import layout_of
from bcisearch.spec import CvSpec, Document, SearchSpec
from bcisearch.spec.curves import Point
from bcisearch.spec.space import MethodSpace
from bcisearch.text.json_values import digest

Spaces = dict[str, FittedSpace]


@dataclass(frozen=True)
class Fitter:
    """Fits the sweep's spaces to epochs. Subjects of one layout share the result."""

    methods: Mapping[str, MethodSpace]
    search: SearchSpec
    document: Document
    _fitted: dict[tuple[Layout, str | None, bool], Spaces] = field(default_factory=dict, init=False)

    def changed(self, change: Callable[[MethodSpace], MethodSpace]) -> "Fitter":
        """A fitter of the spaces as `change` makes them."""
        return replace(self, methods={name: change(space) for name, space in self.methods.items()})

    def fit(self, epochs: EpochSet, unalignable: str | None, has_lenders: bool) -> Spaces:
        """Each method's space, narrowed to what these epochs allow.

        Raises InputError, with the method's place in the spec, if one cannot be fitted.
        """
        layout = layout_of(epochs)
        key = (layout, unalignable, has_lenders)
        if key not in self._fitted:
            fitted = {}
            for name, space in self.methods.items():
                try:
                    usable = space if has_lenders else without_borrowing(space)
                    fitted[name] = fit_space(usable, layout, self.search, unalignable)
                except InputError as error:
                    where = self.document.where("methods", name)
                    raise InputError(f"{where}: for subject {epochs.subject}, {error}") from None
            self._fitted[key] = fitted
        return self._fitted[key]


@dataclass(frozen=True)
class NestedSearch:
    """Makes its studies when asked, and does not keep them: a sweep may have very many."""

    own: tuple[SubjectData, ...]
    """One subject, or all of a cohort."""
    lenders: tuple[SubjectData, ...]
    tested: Collection[str]
    """The names of those in `own` whose scores are wanted."""
    cv: CvSpec
    fitter: Fitter
    point: Point | None = None

    @cached_property
    def labels(self) -> EpochSet:
        """The epochs that are split into folds, without their signals."""
        if self.cv.outer.across_people:
            return joined([subject.labels for subject in self.own])
        return self.own[0].labels

    @property
    def group(self) -> str:
        """Its name in the schedule and in messages."""
        name = self.labels.subject
        return name if self.point is None else f"{name} at {self.point}"

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys of all the epochs that its studies may ask for; see `Plan.epochs`."""
        return tuple(subject.key for subject in (*self.own, *self.lenders))

    def rows_of(self, name: str) -> range:
        """Where one of its own subjects' epochs lie in `labels`."""
        start = 0
        for subject in self.own:
            end = start + len(subject.labels.y)
            if subject.labels.subject == name:
                return range(start, end)
            start = end
        raise KeyError(name)

    def at(
        self, point: Point, shorten: Callable[[SubjectData, float], SubjectData]
    ) -> "NestedSearch":
        """This search at a point of a curve. `shorten` cuts a subject's epochs at a time."""
        if point.curve != "seconds":
            return replace(self, point=point)
        own = tuple(shorten(subject, point.value) for subject in self.own)
        lenders = tuple(shorten(subject, point.value) for subject in self.lenders)
        return replace(self, point=point, own=own, lenders=lenders)

    @cached_property
    def spaces(self) -> Spaces:
        """Each method's space, fitted to the epochs."""
        return self._fit(self.fitter)

    @property
    def as_lenders(self) -> tuple[Participant, ...]:
        """The lenders as a study names them."""
        return tuple(subject.as_lender for subject in self.lenders)

    def studies(self) -> dict[str, list[Study]]:
        """Each method's studies: its outer folds', then the final one. No signal is read.

        Raises InputError if they are impossible.
        """
        search = self.fitter.search
        made = make_studies(self.labels, self._fingerprint(), self.spaces, self.cv, search)
        alone = self._participants()
        with_lenders = replace(alone, lenders=self.as_lenders)
        studies = {}
        for method, of_method in made.items():
            participants = with_lenders if borrows(self.spaces[method].space) else alone
            wanted = [study for study in of_method if self._is_wanted(study.split)]
            studies[method] = [replace(study, participants=participants) for study in wanted]
        if self.point and self.point.curve == "epochs":
            return self._on_first_epochs(studies, int(self.point.value))
        if self.point and self.point.curve == "channels":
            return self._on_best_channels(studies, int(self.point.value))
        return studies

    def _fit(self, fitter: Fitter) -> Spaces:
        if not self.cv.outer.across_people:
            unalignable = why_unalignable(self.labels, self.cv)
            return fitter.fit(self.labels, unalignable, has_lenders=bool(self.lenders))
        # One person's labels must not decide whether all are aligned: see `check_cohort_member`.
        return fitter.fit(self.labels, None, has_lenders=False)

    def _fingerprint(self) -> str:
        if not self.cv.outer.across_people:
            return self.own[0].fingerprint
        return digest([(s.labels.subject, s.labels.owner, s.fingerprint) for s in self.own])

    def _participants(self) -> Participants:
        """Whose epochs its studies split into folds. It names no lenders."""
        own = []
        for subject in self.own:
            aligned = aligned_sessions(subject.labels, self.cv)
            y = tuple(subject.labels.y.tolist())
            own.append(Participant(subject.key, subject.fingerprint, y, aligned))
        return Participants(self.labels, tuple(own))

    def _is_wanted(self, split: Split) -> bool:
        """Whether a split is run. A cohort's fold is not, if it tests nobody who was asked for."""
        if split.fold is None or len(self.tested) == len(self.own):
            return True
        first_rows = [self.rows_of(name).start for name in self.tested]
        return bool(np.isin(first_rows, split.test).any())

    def _on_first_epochs(
        self, studies: dict[str, list[Study]], count: int
    ) -> dict[str, list[Study]]:
        """The studies at a point of the curve `epochs`: each trains on its earliest epochs."""
        shortened: dict[str, list[Study]] = {method: [] for method in studies}
        for method, of_method in studies.items():
            has_lenders = borrows(self.spaces[method].space)
            choose_inner = curves.inner_with_lenders if has_lenders else curves.possible_inner
            for study in of_method:
                split = curves.first_epochs(self.labels, study.split, count)
                inner = choose_inner(self.labels, split.train, self.cv.inner, self.cv.seed)
                cv = self.cv.model_copy(update={"inner": inner})
                pools = pools_inner_folds(self.labels, split, cv, self.fitter.search)
                timeline = timeline_for(self.labels, inner)
                shorter = replace(
                    study, split=split, inner=inner, pools_inner_folds=pools, timeline=timeline
                )
                shortened[method].append(shorter)
        return shortened

    def _on_best_channels(
        self, studies: dict[str, list[Study]], count: int
    ) -> dict[str, list[Study]]:
        """The studies at a point of the curve `channels`, chosen on each one's training epochs."""
        spaces = {method: fitted.space for method, fitted in self.spaces.items()}
        candidates = curves.usable_channels(spaces, self.labels.channels)
        if count > len(candidates):
            raise InputError(f"the methods have only {len(candidates)} channels to choose from")
        power = np.concatenate([s.power for s in self.own if s.power is not None])
        choices = []
        for study in next(iter(studies.values())):
            choices.append(best_channels(self.labels, power, study.split.train, candidates, count))

        # What a space can carry depends on the number of channels, and not on which they are.
        narrow = self._fit(self.fitter.changed(lambda s: curves.on_channels(s, choices[-1])))
        narrowed: dict[str, list[Study]] = {method: [] for method in studies}
        for method, of_method in studies.items():
            for study, channels in zip(of_method, choices, strict=True):
                space = curves.on_channels(narrow[method].space, channels)
                narrowed[method].append(replace(study, method=replace(narrow[method], space=space)))
        return narrowed


def check_cohort_member(
    subject: SubjectData, cv: CvSpec, methods: Mapping[str, MethodSpace]
) -> None:
    """Raise InputError if running alignment would make this subject's score unfair.

    Within a subject, a space may drop alignment for that reason. In a cohort that would let the
    tested person's labels change the model that is tested on them, so the subject is refused.
    """
    for space in methods.values():
        if space.fixed.get("align") == "running" or "align" in space.searched:
            why = why_unalignable(subject.labels, cv)
            if why:
                raise InputError(
                    f"subject {subject.labels.subject}: `align: running` cannot be used: {why}. "
                    "Give the epochs in their recorded order, or set `align: none`"
                )

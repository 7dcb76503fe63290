"""All that decides a study's result, and the names that follow from it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.folds import are_lopsided
from bcisearch.maths.metrics import METRICS
from bcisearch.schemes import Scheme, Split
from bcisearch.search.aligning import Sessions, aligned_sessions
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.participants import Participants
from bcisearch.search.pruning import fair_rung_ends, rung_ends_under
from bcisearch.search.splits import in_time, outer_splits
from bcisearch.spec import CvSpec, SearchSpec
from bcisearch.spec.space import MethodSpace, values_of
from bcisearch.text.json_values import digest

_SEARCH_VERSION = 1  # raised whenever the same study would give another result


def _sets_an_svms_c(space: MethodSpace) -> bool:
    """Whether the space sets the `C` of an SVM read-out.

    With a small C, version 0.1.0 could give an SVM a wrong bias, so those studies are not reused.
    """
    if "C" not in space.fixed | space.searched:
        return False
    usual = space.fixed.get("classifier", space.parameters["classifier"].default)
    classifiers = values_of(space.searched.get("classifier", (usual,)))
    return any("svm" in name for name in classifiers)


@dataclass(frozen=True)
class Study:
    """One search: a subject, a method and an outer fold."""

    subject: str
    fingerprint: str
    """Of the subject's epochs and labels."""
    method: FittedSpace
    split: Split
    inner: Scheme
    seed: int
    metric: str
    selection: str
    ensemble: bool = False
    pruner: str | None = None
    aligned: Sessions = ()
    """The epochs that alignment takes as one session, each in the order of time."""
    timeline: str | None = None
    """A hash of the epochs' sessions and order, where the inner scheme goes by them."""
    pools_inner_folds: bool = False
    """Whether its scores or margins are of pooled predictions, or its pruner waits for a class."""
    participants: Participants | None = None
    """Whose epochs it takes. None for just those of `subject`, which its caller holds."""

    @property
    def margins(self) -> bool:
        """Whether its trials record the margin of their votes."""
        return self.ensemble or self.selection == "margin"

    @cached_property
    def log(self) -> str:
        """The name of the log of its trials: a hash of all that decides a trial's record.

        Studies that differ only in how they choose among trials share a log.
        """
        method, split = self.method, self.split
        data = (self.subject, self.fingerprint, split.repeat, split.fold, split.train.tolist())
        space = method.space
        search = (space.name, space.to_json(), self.inner.to_spec(), self.seed, self.metric)
        return digest(_SEARCH_VERSION, data, search, *self._options_in_use().items())

    def _options_in_use(self) -> dict[str, Any]:
        """What else decides a trial's record.

        An option that is not in use leaves no trace, so that the ids of studies from before it
        existed stay as they are. For the same reason, neither names nor order may change.
        """
        method = self.method
        options: dict[str, Any] = {}
        if self.margins:
            options["margins"] = True
        if method.seeded and self.seed:
            options["seeded"] = self.seed
        if self.pruner:
            # Whether a trial is pruned depends on its rivals.
            options["pruned among"] = (self.pruner, method.sampler, method.n_trials, self.selection)
        if method.aligns and self.aligned:
            options["aligned"] = self.aligned
        if self.timeline:
            options["timeline"] = self.timeline
        if _sets_an_svms_c(method.space):
            options["svm bias"] = True
        if self.pools_inner_folds:
            options["pooled"] = True
        if self.participants and self.participants.lenders:
            lenders = self.participants.lenders
            options["lenders"] = [(lender.fingerprint, lender.aligned) for lender in lenders]
        return options

    @cached_property
    def id(self) -> str:
        """The name of its result: a hash of its log's name and of how the winner is found."""
        parts: list[Any] = [self.log, self.method.sampler, self.method.n_trials, self.selection]
        if self.ensemble:
            parts.append("ensemble")
        if self.split.partial:
            # Test epochs that are not simply all the others do not follow from the training ones.
            parts.append(self.split.test.tolist())
        return digest(*parts)


def pools_inner_folds(epochs: EpochSet, split: Split, cv: CvSpec, search: SearchSpec) -> bool:
    """Whether a study on this split has inner folds that its metric, margin or pruner must pool."""
    if cv.inner.follows_class_sizes:  # such folds are stratified, and slow to draw
        return False
    y = epochs.y[split.train]
    folds = cv.inner.split(epochs, split.train, cv.seed)
    counts = np.array([np.bincount(y[fold.test], minlength=len(epochs.classes)) for fold in folds])
    pruner = None if search.pruner == "none" else search.pruner
    if fair_rung_ends(pruner, counts) != rung_ends_under(pruner, len(counts)):
        return True
    has_margins = search.ensemble or search.selection == "margin"
    if has_margins and are_lopsided(counts):
        return True
    return METRICS[search.metric].needs_pooling(counts)


def timeline_for(epochs: EpochSet, inner: Scheme) -> str | None:
    """A hash of the epochs' sessions and order if the inner scheme goes by them, and else None."""
    if not inner.follows_time:
        return None
    return digest(in_time(epochs).tolist(), epochs.session_of.tolist())


def make_studies(
    epochs: EpochSet,
    fingerprint: str,
    spaces: dict[str, FittedSpace],
    cv: CvSpec,
    search: SearchSpec,
) -> dict[str, list[Study]]:
    """Each method's studies: one for each outer fold, then the final one. No signal is read."""
    splits = outer_splits(epochs, cv)
    study_of = partial(
        Study,
        subject=epochs.subject,
        fingerprint=fingerprint,
        inner=cv.inner,
        seed=cv.seed,
        metric=search.metric,
        selection=search.selection or "top",
        ensemble=bool(search.ensemble),
        pruner=None if search.pruner == "none" else search.pruner,
        aligned=aligned_sessions(epochs, cv),
        timeline=timeline_for(epochs, cv.inner),
    )
    studies: dict[str, list[Study]] = {name: [] for name in spaces}
    for split in splits:
        pools = pools_inner_folds(epochs, split, cv, search)
        for name, space in spaces.items():
            studies[name].append(study_of(method=space, split=split, pools_inner_folds=pools))
    return studies

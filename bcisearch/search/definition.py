"""All that decides a study's result, and the names that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bcisearch.eeg.epochs import EpochSet
from bcisearch.search.feasible import FittedSpace
from bcisearch.search.splits import Split, in_time, outer_splits, wholes
from bcisearch.spec import CvSpec, SearchSpec
from bcisearch.spec.space import MethodSpace, values_of
from bcisearch.text.json_values import digest

_SEARCH_VERSION = 1  # raised whenever the same study would give another result
Sessions = tuple[tuple[int, ...], ...]


def _sets_an_svms_c(space: MethodSpace) -> bool:
    """With a small C, version 0.1.0 could give an SVM a wrong bias. Its studies are not reused."""
    if "C" not in space.fixed | space.searched:
        return False
    usual = space.fixed.get("classifier", space.parameters["classifier"].default)
    return any("svm" in name for name in values_of(space.searched.get("classifier", (usual,))))


@dataclass(frozen=True)
class Study:
    """One subject, method and outer fold."""

    subject: str
    fingerprint: str
    method: FittedSpace
    split: Split
    inner: str
    seed: int
    metric: str
    selection: str
    ensemble: bool = False
    pruner: str | None = None
    aligned: Sessions = ()
    """The epochs that alignment takes as one session, each in the order of time."""
    timeline: str | None = None
    """Names the epochs' sessions and order, where the inner scheme goes by them."""

    @property
    def margins(self) -> bool:
        return self.ensemble or self.selection == "margin"

    @cached_property
    def log(self) -> str:
        """Names all that decides a trial's record. What is not in use leaves no trace."""
        method, split = self.method, self.split
        data = (self.subject, self.fingerprint, split.repeat, split.fold, split.train.tolist())
        search = (method.space.name, method.space.to_json(), self.inner, self.seed, self.metric)
        field = (self.pruner, method.sampler, method.n_trials, self.selection)
        further: dict[str, Any] = {
            "margins": self.margins,
            "seeded": method.seeded and self.seed,
            "pruned among": self.pruner and field,
            "aligned": method.aligns and self.aligned,
            "timeline": self.timeline,
            "svm bias": _sets_an_svms_c(method.space),
        }
        return digest(_SEARCH_VERSION, data, search, *(i for i in further.items() if i[1]))

    @cached_property
    def id(self) -> str:
        method, split = self.method, self.split
        further: list[Any] = ["ensemble"] if self.ensemble else []
        # Test epochs that are not simply all the others do not follow from the training ones.
        if split.partial:
            further.append(split.test.tolist())
        return digest(self.log, method.sampler, method.n_trials, self.selection, *further)


def aligned_sessions(epochs: EpochSet, cv: CvSpec) -> Sessions:
    """Alignment starts afresh with each session, or with each file where folds are files.

    So no training epoch is ever whitened by a test epoch. Empty where folds are neither.
    """
    if (whole := wholes(epochs, cv.outer)) is None:
        return ()
    order = in_time(epochs)
    groups = whole[1][order]
    return tuple(tuple(order[groups == group].tolist()) for group in sorted(set(groups.tolist())))


def why_unalignable(epochs: EpochSet, cv: CvSpec) -> str | None:
    """Why `align: running` would give an unfair score here, if it would."""
    sessions = aligned_sessions(epochs, cv)
    if not sessions:
        return (
            f"cv.outer is {cv.outer}, whose test epochs would whiten the training ones. It needs "
            "folds of whole sessions or files: runs, sessions, forward or {train, test}"
        )
    for session in sessions:
        y = epochs.y[list(session)]
        if len(y) > 4 * len(epochs.classes) and (y[1:] != y[:-1]).sum() == len(set(y)) - 1 > 0:
            return (
                "the epochs are sorted by class, so that an epoch's past would give its class away"
            )
    return None


def make_studies(
    epochs: EpochSet,
    fingerprint: str,
    spaces: dict[str, FittedSpace],
    cv: CvSpec,
    search: SearchSpec,
) -> dict[str, list[Study]]:
    """By method: the outer folds' studies, then the final one."""
    splits = outer_splits(epochs, cv)
    by_time = cv.inner in ("sessions", "forward") or cv.inner.endswith("blocks")
    shared: dict[str, Any] = {
        "inner": cv.inner,
        "seed": cv.seed,
        "metric": search.metric,
        "selection": search.selection or "top",
        "ensemble": bool(search.ensemble),
        "pruner": None if search.pruner == "none" else search.pruner,
        "aligned": aligned_sessions(epochs, cv),
        "timeline": digest(in_time(epochs).tolist(), epochs.session_of.tolist())
        if by_time
        else None,
    }
    return {
        name: [Study(epochs.subject, fingerprint, fitted, split, **shared) for split in splits]
        for name, fitted in spaces.items()
    }

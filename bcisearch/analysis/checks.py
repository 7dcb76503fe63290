"""A subject's four checks, from the store alone. None of them changes a score or a choice."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcisearch.analysis.chance import Chance, against_chance
from bcisearch.analysis.measures import read_measures
from bcisearch.analysis.order import order_check
from bcisearch.analysis.origins import Origins, assumed_origins
from bcisearch.analysis.reruns import before_cue_check, permutation_check
from bcisearch.analysis.source import source_check
from bcisearch.errors import InputError
from bcisearch.search.records import Check, StudyResult
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.files import write_csv
from bcisearch.store.reader import MethodResults, Store

CHECK_COLUMNS = ("subject", "check", "verdict", "value", "detail")


@dataclass(frozen=True)
class Verdicts:
    """What stands beside one nested score."""

    chance: Chance | None
    checks: list[Check]

    @property
    def warnings(self) -> list[Check]:
        """Without the permutation test's, which says no more than that the score is at chance."""
        return [c for c in self.checks if c.verdict == "warn" and c.name != "permutation"]

    def beyond(self, other: "Verdicts") -> list[Check]:
        """The warnings of checks that do not warn in `other`."""
        return [c for c in self.warnings if c.name not in {w.name for w in other.warnings}]


def _origins(store: Store, final: StudyResult) -> Origins | None:
    """None for a model without patterns. A user's own estimator has none, and is not imported."""
    plan = store.manifest.subjects[final.subject]
    if final.error or plan.methods[final.method].family == "estimator":
        return None
    if measured := read_measures(store, final.subject, final.method).origins:
        return measured
    try:
        view = store.model(final).describe()
    except (
        InputError,
        ImportError,
        OSError,
        KeyError,
        ValueError,
    ):  # its package is gone or changed
        return None
    return assumed_origins(view, plan.channels) if view.maps else None


def _weights(results: MethodResults) -> Counter[str]:
    """By method. In an ensemble, each method's own final model stands for its members."""
    if results.method != ENSEMBLE:
        return Counter({results.final.method: 1})
    weights: Counter[str] = Counter()
    for member in (results.final.params or {}).get("members", ()):
        weights[member["method"]] += member["weight"]
    return weights


def _source(
    store: Store, found: Mapping[str, MethodResults], method: str, chance: Chance | None
) -> Check:
    def skipped(why: str) -> Check:
        return Check("source", "skipped", None, why)

    if not store.manifest.spec.checks.source:
        return skipped("It is turned off by checks.source.")
    if chance is None:
        return skipped("There is no score yet." if method not in found else "The search failed.")
    if not chance.above:
        return skipped("The score is at chance, so the model's patterns may be noise.")
    weights = _weights(found[method])
    parts = [
        (w, origins) for m, w in weights.items() if (origins := _origins(store, found[m].final))
    ]
    known = sum(weight for weight, _ in parts)
    if known <= weights.total() / 2:
        return skipped("The chosen model has no spatial patterns.")
    plan = store.manifest.subjects[found[method].subject]
    positions = np.array([place or (np.nan, np.nan) for place in plan.positions])
    return source_check([(w / known, origins) for w, origins in parts], plan.channels, positions)


def judge(
    store: Store, subject: str, found: Mapping[str, MethodResults], method: str = BEST
) -> Verdicts:
    """`found` is `store.results(subject)`, which the caller has read already."""
    plan = store.manifest.subjects[subject]
    permutation = permutation_check(store, subject, method)
    chance = against_chance(plan.y, found[method], permutation) if method in found else None
    order = order_check(plan, store.manifest.spec.cv.outer)
    source = _source(store, found, method, chance)
    return Verdicts(chance, [order, source, before_cue_check(store, subject), permutation])


def subject_checks(store: Store, subject: str, method: str = BEST) -> list[Check]:
    """The checks `order`, `source`, `before_cue` and `permutation`, in that order.

    Parameters
    ----------
    store : Store
        A sweep, finished or not.
    subject : str
    method : str
        Whose model `source` examines. `permutation` tests only `best` and `ensemble`.
    """
    return judge(store, subject, store.results(subject), method).checks


def check_rows(store: Store) -> Iterator[tuple[Any, ...]]:
    for subject in sorted(store.manifest.subjects):
        for check in subject_checks(store, subject):
            yield subject, check.name, check.verdict, check.value, check.detail


def write_checks(store: Store) -> None:
    write_csv(store.path / "checks.csv", CHECK_COLUMNS, check_rows(store))

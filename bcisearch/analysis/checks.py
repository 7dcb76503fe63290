"""The verdicts beside a score: its standing against chance, and four checks.

They come from the store alone, and none of them changes a score or a choice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcisearch.analysis import before_cue, permutation
from bcisearch.analysis.chance import Chance, Standing, against_chance
from bcisearch.analysis.measures import Measures, read_measures
from bcisearch.analysis.order import order_check, shuffles_epochs
from bcisearch.analysis.origins import Origins, assumed_origins, scope_of
from bcisearch.analysis.source import source_check
from bcisearch.errors import InputError
from bcisearch.search.combining import members_of
from bcisearch.search.records import Check, MemberRecord, StudyResult
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.reader import MethodResults, Store
from bcisearch.store.rerun_log import RerunLog

# What restoring a model raises if its family's package is gone, or has changed.
_NOT_RESTORED = (InputError, ImportError, OSError, KeyError, ValueError)


@dataclass(frozen=True)
class Verdicts:
    """What stands beside one nested score."""

    chance: Chance | None
    """None without a score."""
    checks: list[Check]
    """`order`, `source`, `before_cue` and `permutation`."""

    @property
    def warnings(self) -> list[Check]:
        """The checks that warn, but for the permutation test, which `chance` speaks for."""
        warning = [check for check in self.checks if check.verdict == "warn"]
        return [check for check in warning if check.name != permutation.NAME]

    @property
    def headline(self) -> str:
        """All of it in a few words, such as `pass` or `WARN order; near chance`."""
        parts = []
        if self.warnings:
            parts.append("WARN " + ", ".join(check.name for check in self.warnings))
        if self.chance and self.chance.standing is not Standing.ABOVE:
            parts.append(self.chance.standing.value)
        if parts or self.chance is None:
            return "; ".join(parts)
        skipped = [check.name for check in self.checks if check.verdict == "skipped"]
        return "pass (source skipped)" if "source" in skipped else "pass"


class _FinalModels:
    """Finds where the decisions of one subject's final models come from."""

    def __init__(self, store: Store, subject: str, found: Mapping[str, MethodResults]) -> None:
        self._store = store
        self._plan = store.manifest.subjects[subject]
        self._found = found
        self._measures: dict[str, Measures] = {}

    def weighted_origins(self, method: str) -> list[tuple[float, Origins | None]]:
        """A method's one model, or each member of the ensemble, with weights that sum to one."""
        if method == ENSEMBLE and method in self._store.pooled:
            finals = [self._found[name].final for name in self._plan.methods]
            return [(v.weight, self._origins(v.study, v.member)) for v in members_of(finals)]
        return [(1.0, self._origins(self._found[method].final, None))]

    def _measured(self, final: StudyResult, member: MemberRecord | None) -> Origins | None:
        if final.method not in self._measures:
            self._measures[final.method] = read_measures(self._store, final.subject, final.method)
        measures = self._measures[final.method]
        if member is None or member.number == final.winner:
            return measures.origins
        return measures.members.get(member.number)

    def _origins(self, final: StudyResult, member: MemberRecord | None) -> Origins | None:
        """Those of a final study's winner or member; None for a model without patterns."""
        # A user's own estimator has no patterns, and must not be imported.
        if final.error or self._plan.methods[final.method].family == "estimator":
            return None
        measured = self._measured(final, member)
        if measured is not None and measured.scope is not None:
            return measured
        # An earlier release measured less or nothing, and the model itself must tell the rest.
        try:
            description = self._store.model(final, member).describe()
        except _NOT_RESTORED:
            return measured
        if measured is not None:
            return replace(measured, scope=scope_of(description))
        return assumed_origins(description, self._plan.channels) if description.maps else None

    def source(self, method: str, chance: Chance | None) -> Check:
        """The `source` check of a method whose score stands so against chance."""

        def skipped(why: str) -> Check:
            return Check("source", "skipped", None, why)

        if not self._store.manifest.spec.checks.source:
            return skipped("It is turned off by checks.source.")
        if method not in self._found:
            return skipped("There is no score yet.")
        if chance is None:
            return skipped("The search failed.")
        if chance.standing is Standing.AT:
            return skipped("The score is at chance, so the model's patterns may be noise.")

        models = self.weighted_origins(method)
        known = [(weight, origins) for weight, origins in models if origins is not None]
        known_weight = sum(weight for weight, _ in known)
        if known_weight <= 0.5:
            return skipped("The chosen model has no spatial patterns.")
        parts = [(weight / known_weight, origins) for weight, origins in known]
        positions = np.array([place or (np.nan, np.nan) for place in self._plan.positions])
        return source_check(parts, self._plan.channels, positions)


def judge_all(
    store: Store, subject: str, found: Mapping[str, MethodResults], methods: Sequence[str]
) -> dict[str, Verdicts]:
    """Each of these methods' own verdicts. `found` is `store.results(subject)`."""
    spec, plan = store.manifest.spec, store.manifest.subjects[subject]
    assignment = plan.assignment
    shuffled_folds = shuffles_epochs(plan, spec.cv.outer)
    reruns = RerunLog(store, subject).read()

    # These two are about the recording, and so the same for every method.
    order = order_check(plan, spec.cv.outer)
    early = Check(before_cue.NAME, "skipped", None, "Set checks.before_cue to true to run it.")
    if spec.checks.before_cue:
        record = before_cue.usable_record(reruns, assignment)
        early = before_cue.before_cue_check(record, shuffled_folds)

    test = None
    if spec.cv.permutations:
        test = permutation.permutation_test(store, subject, found, reruns)
    models = _FinalModels(store, subject, found)
    verdicts = {}
    for method in methods:
        tested = permutation.permutation_check(store, test, method)
        chance = None
        if method in found:
            # A test that no score can pass must not put a good score at chance.
            deciding = tested if spec.cv.permutations >= permutation.FEWEST_SHUFFLES else None
            chance = against_chance(found[method], assignment, deciding, shuffled_folds)
        verdicts[method] = Verdicts(chance, [order, models.source(method, chance), early, tested])
    return verdicts


def judge(store: Store, subject: str, method: str = BEST) -> Verdicts:
    """One method's verdicts on one subject of a sweep, finished or not."""
    return judge_all(store, subject, store.results(subject), [method])[method]


def subject_checks(store: Store, subject: str, method: str = BEST) -> list[Check]:
    """That method's checks `order`, `source`, `before_cue` and `permutation`, in this order."""
    return judge(store, subject, method).checks

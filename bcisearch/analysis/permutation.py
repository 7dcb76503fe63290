"""The `permutation` check: does the same search do as well on shuffled labels?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcisearch.analysis.chance import ALPHA, reaches, why_no_p_value
from bcisearch.eeg.assignment import Assignment
from bcisearch.search.records import Check
from bcisearch.search.rerun_records import RerunRecord, Scores, ShuffleRecord, permutation_metric
from bcisearch.spec.reserved import BEST
from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.json_values import digest

NAME = "permutation"
FEWEST_SHUFFLES = round(1 / ALPHA) - 1
"""With fewer, p cannot reach ALPHA."""
UNFINISHED = "It has not finished. Run the sweep again."
_OUTDATED = (
    "The stored shuffles did not keep runs, blocks or cues together, or were scored otherwise, so "
    "they give no p-value. Run the sweep again: only the shuffles are repeated."
)
# Once this many shuffles have done as well, and are this share of all, p is clearly large.
_ENOUGH_REACHED, _LARGE_P = 10, 0.2


@dataclass(frozen=True)
class Tally:
    """The shuffles that count so far. They count in order, whichever finished first."""

    count: int
    reached: dict[str, int]
    """By method, the shuffles that scored at least as well as the true labels."""
    finished: bool

    def p(self, method: str) -> float:
        """The share of labellings, the true one among them, that score as well."""
        return (1 + self.reached[method]) / (1 + self.count)


def count_shuffles(observed: Scores, shuffles: Mapping[int, Scores], most: int) -> Tally:
    """Compare shuffles, by number, with the true labels. One that failed counts against them."""
    known = {method: score for method, score in observed.items() if score is not None}
    reached = dict.fromkeys(known, 0)
    for number in range(most):
        enough = max(_ENOUGH_REACHED, _LARGE_P * number)
        if all(count >= enough for count in reached.values()):
            return Tally(number, reached, finished=True)
        if number not in shuffles:
            return Tally(number, reached, finished=False)
        for method, true_score in known.items():
            score = shuffles[number][method]
            if score is None or reaches(score, true_score):
                reached[method] += 1
    return Tally(most, reached, finished=True)


@dataclass
class PermutationTest:
    """One subject's test, as far as it has got."""

    assignment: Assignment
    observed: Scores
    """On the true labels."""
    most: int
    """The number of shuffles that it may take. It is zero where there are too few units."""
    basis: str | None
    """A hash of what is shuffled and how it is scored. Shuffles of another basis do not count.

    It is None where single epochs are shuffled within sessions and scored by the mean over folds.
    Release 0.2 did that for every design, and so its records count in these and in no others.
    """
    shuffles: dict[int, Scores]
    has_outdated_shuffles: bool
    is_of_new_person: bool = False
    """Whether the subject's model saw none of their labels, so that no shuffle can change it."""

    def tally(self) -> Tally:
        return count_shuffles(self.observed, self.shuffles, self.most)

    def check(self, method: str) -> Check:
        """The verdict on `best` or `ensemble`. Its value is p."""
        if self.observed[method] is None:
            return _skipped("The search failed.")
        too_few = why_no_p_value(self.assignment)
        if too_few:
            return _skipped(too_few)
        tally = self.tally()
        if not tally.finished:
            return _skipped(_OUTDATED if self.has_outdated_shuffles else UNFINISHED)

        p = tally.p(method)
        what = "searches on shuffled labels"
        if self.is_of_new_person:
            what = "shuffles of this person's labels, none of which the model has seen,"
        counted = f"{tally.reached[method]} of {tally.count} {what}"
        early = ", so the test stopped early" if tally.count < self.most else ""
        sentences = [f"{counted} scored as well{early}."]
        if not self.assignment.is_by_epoch:
            n_units = len(self.assignment.labels)
            sentences.append(f"Each of the {n_units} {self.assignment.noun} was kept whole.")
        if p <= ALPHA:
            return Check(NAME, "pass", p, " ".join(sentences))
        if self.most < FEWEST_SHUFFLES:
            sentences.append(f"No score can pass with fewer than {FEWEST_SHUFFLES} shuffles.")
        else:
            sentences.append("The score may be chance.")
        return Check(NAME, "warn", p, " ".join(sentences))


def _skipped(why: str) -> Check:
    return Check(NAME, "skipped", None, why)


def _basis(assignment: Assignment, sessions: Sequence[int] | None, is_pooled: bool) -> str | None:
    n_sessions = len(set(sessions or [0]))
    # Strata never cross sessions, but for that of whole sessions.
    strata_are_sessions = len(np.unique(assignment.strata)) == n_sessions
    if assignment.is_by_epoch and strata_are_sessions and not is_pooled:
        return None
    return digest(assignment.unit_of.tolist(), assignment.strata.tolist())


def permutation_test(
    store: Store, subject: str, found: Mapping[str, MethodResults], records: Sequence[RerunRecord]
) -> PermutationTest | None:
    """The test of a subject with these results and reruns; None until all its studies are done."""
    if BEST not in found:
        return None
    spec, plan = store.manifest.spec, store.manifest.subjects[subject]
    assignment = plan.assignment
    metric = permutation_metric(spec.search.metric, assignment)
    basis = _basis(assignment, plan.session_index, found[BEST].is_pooled(metric))
    stored = [record for record in records if isinstance(record, ShuffleRecord)]
    shuffles = {record.number: record.scores for record in stored if record.basis == basis}
    return PermutationTest(
        assignment,
        observed={method: found[method].mean(metric) for method in store.pooled},
        most=0 if why_no_p_value(assignment) else spec.cv.permutations,
        basis=basis,
        shuffles=shuffles,
        has_outdated_shuffles=bool(stored) and not shuffles,
        is_of_new_person=spec.cv.outer.across_people,
    )


def permutation_check(store: Store, test: PermutationTest | None, method: str) -> Check:
    """The verdict of a subject's test on any of the sweep's methods."""
    spec = store.manifest.spec
    if not spec.cv.permutations:
        return _skipped(
            "Set cv.permutations, for instance to 199, to test the score against chance."
        )
    if method not in store.pooled:
        if len(spec.methods) > 1:
            return _skipped(f"It tests the whole search, and so only {' and '.join(store.pooled)}.")
        method = BEST  # which the only method is
    return _skipped(UNFINISHED) if test is None else test.check(method)

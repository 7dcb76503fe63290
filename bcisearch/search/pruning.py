"""Drop hopeless trials after some inner folds, by Optuna's percentile pruner.

A grid's trials all run the first folds before any runs more, so that each is judged against all
the others, and those that share a fit still share it. A sampled trial is judged against the earlier
ones. Nothing depends on timing, and a recorded trial keeps its values, so a resumed study prunes as
it would have.

Once a grid is down to one trial, further folds cannot change its winner. Under `auto` they are not
run, provided that the score so far is good enough to compare that winner with other methods'.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

from bcisearch.maths.arrays import Array

KEPT = {"auto": 0.25, "median": 0.5}
"""The share of the trials that go on, each time that the pruner looks."""
_FEWEST_FOLDS = 3  # before the first look
_FEWEST_FOR_A_SCORE = 10  # folds, if a study is to end early


def rung_ends(n_folds: int) -> list[int]:
    """The numbers of folds after which the pruner looks, and last all of them."""
    first = max(_FEWEST_FOLDS, math.ceil(n_folds / 5))
    looks = [end for end in (first, 2 * first) if end < n_folds]
    return [*looks, n_folds]


def rung_ends_under(pruner: str | None, n_folds: int) -> list[int]:
    """As `rung_ends`, for any pruner or none. A user's own looks after every fold."""
    if pruner is None:
        return [n_folds]
    return rung_ends(n_folds) if pruner in KEPT else list(range(1, n_folds + 1))


def fair_rung_ends(pruner: str | None, counts: Array) -> list[int]:
    """As `rung_ends_under`, but with no look before every class has been tested.

    `counts` is the test epochs by fold and class. On runs of one class, the best trial so far
    would be one that always names that class.
    """
    classes_so_far = (counts.cumsum(axis=0) > 0).sum(axis=1)
    ends = rung_ends_under(pruner, len(counts))
    return [end for end in ends if classes_so_far[end - 1] == classes_so_far[-1]]


def is_decided(pruner: str, sampler: str, n_left: int, n_folds: int) -> bool:
    """Whether a study ends after `n_folds`, with `n_left` trials that have not been pruned."""
    may_end_early = pruner == "auto" and sampler == "grid"
    return may_end_early and n_left == 1 and n_folds >= _FEWEST_FOR_A_SCORE


def forecast(pruner: str, sampler: str, n_trials: int, n_folds: int) -> list[tuple[int, int]]:
    """For each rung that will be run if no scores tie: its number of folds, and of trials."""
    if pruner not in KEPT:
        return [(n_folds, n_trials)]  # what a user's own will prune cannot be known
    rungs = []
    start = 0
    for end in rung_ends(n_folds):
        rungs.append((end - start, n_trials))
        n_trials = 1 + math.floor((n_trials - 1) * KEPT[pruner])
        start = end
        if is_decided(pruner, sampler, n_trials, end):
            break
    return rungs


def least_hopeful(pruner: str, values: Sequence[float]) -> float:
    """The lowest of `values` that the pruner lets go on, when it has seen them all."""
    import optuna  # late, as a grid without a pruner never needs it

    def as_trial(value: float) -> optuna.trial.FrozenTrial:
        return optuna.trial.create_trial(value=value, intermediate_values={0: value})

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler())
    study.add_trials(as_trial(value) for value in values)
    judge = optuna.pruners.PercentilePruner(100 * KEPT[pruner], n_startup_trials=1)

    def goes_on(value: float) -> bool:
        return not judge.prune(study, as_trial(value))

    # Each question reads all the trials, so the lowest value that goes on is found by bisection.
    ordered = sorted(set(values))
    return ordered[bisect_left(ordered, True, key=goes_on)]

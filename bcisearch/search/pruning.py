"""Drop hopeless trials after some inner folds, by Optuna's percentile pruner.

A grid's trials all run the first folds before any runs more, so that each is judged against all
the others, and those that share a fit still share it. A sampled trial is judged against the earlier
ones. Nothing depends on timing, and a recorded trial keeps its values, so a resumed study prunes as
it would have.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

KEPT = {"auto": 0.25, "median": 0.5}
"""The share of the trials that go on, each time that the pruner looks."""
_FEWEST_FOLDS = 3


def rung_ends(n_folds: int) -> list[int]:
    """The numbers of folds after which the pruner looks, and last all of them."""
    first = max(_FEWEST_FOLDS, math.ceil(n_folds / 5))
    return [*(end for end in (first, 2 * first) if end < n_folds), n_folds]


def least_hopeful(pruner: str, values: Sequence[float]) -> float:
    """The lowest of `values` that the pruner lets go on, when it has seen them all."""
    import optuna
    from optuna.trial import FrozenTrial, create_trial

    def trial(value: float) -> FrozenTrial:
        return create_trial(value=value, intermediate_values={0: value})

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    judge = optuna.pruners.PercentilePruner(100 * KEPT[pruner], n_startup_trials=1)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler())
    study.add_trials(map(trial, values))
    ordered = sorted(set(values))
    return ordered[bisect_left(ordered, True, key=lambda v: not judge.prune(study, trial(v)))]

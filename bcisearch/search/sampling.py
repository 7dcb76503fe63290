"""Which trial comes next: a grid in turn, or a seeded Optuna sampler."""

import json
from collections.abc import Generator
from typing import Any

from bcisearch.errors import InputError
from bcisearch.methods.stages import Layout
from bcisearch.search.grid import make_grid, settle
from bcisearch.search.records import distribution
from bcisearch.spec.space import MethodSpace, Range

Proposals = Generator[dict[str, Any], float | None, None]
"""Yields searched parameters, and is sent each one's score, or None for a failure."""

_DRAWS_PER_TRIAL = 50
_grids: dict[tuple[str, Layout], list[dict[str, Any]]] = {}


def grid_proposals(space: MethodSpace, layout: Layout) -> Proposals:
    """Optuna's GridSampler takes quadratic time and shuffles, so the grid is walked directly."""
    key = (json.dumps(space.to_json()), layout)
    if key not in _grids:
        _grids.clear()
        _grids[key] = make_grid(space, layout).points
    for point in _grids[key]:  # noqa: UP028 (a list's iterator cannot be sent a score)
        yield point


def sampled_proposals(
    space: MethodSpace, layout: Layout, sampler: str, n_trials: int, seed: int
) -> Proposals:
    """Impossible draws, such as fmin above fmax, are pruned and do not count as trials."""
    import optuna
    from optuna.trial import TrialState

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kind = optuna.samplers.TPESampler if sampler == "tpe" else optuna.samplers.RandomSampler
    study = optuna.create_study(direction="maximize", sampler=kind(seed=seed))
    stored = space.to_json()["searched"].values()
    distributions = dict(zip(space.searched, map(distribution, stored), strict=True))
    done = 0
    for _ in range(_DRAWS_PER_TRIAL * n_trials):
        trial = study.ask(distributions)
        params = {}
        for name, d in space.searched.items():
            drawn = trial.params[name]
            if isinstance(d, Range):
                params[name] = drawn if d.integer or d.step is None else round(drawn, 12)
            else:
                params[name] = d[distributions[name].choices.index(drawn)]
        try:
            settle(space, params, layout)
        except InputError:
            study.tell(trial, state=TrialState.PRUNED)
            continue
        score = yield params
        # TPE ignores a failed trial, but steers away from a pruned one.
        study.tell(trial, score, TrialState.PRUNED if score is None else TrialState.COMPLETE)
        done += 1
        if done == n_trials:
            return

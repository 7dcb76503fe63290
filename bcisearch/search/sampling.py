"""Which trial comes next: a grid's points in turn, or those that a seeded Optuna sampler draws.

Optuna is imported late throughout, since it takes a while and a plain grid does without it.
"""

import json
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bcisearch.errors import InputError
from bcisearch.methods.seeding import seed_from, seeded
from bcisearch.methods.stages import Layout
from bcisearch.search.grid import SearchPoint, make_grid, settle
from bcisearch.spec.plugin_code import build_plugin
from bcisearch.spec.plugins import Plugin
from bcisearch.spec.space import Dimension, MethodSpace, Range
from bcisearch.text.json_values import label, plain

Proposals = Generator[SearchPoint, float | None, None]
"""Yields searched parameters, and is sent each one's score, or None for a failure."""

_DRAWS_PER_TRIAL = 50  # on average, before a space whose points are mostly impossible is given up
_last_grid: dict[tuple[str, Layout], list[SearchPoint]] = {}
"""A method's studies all walk the same grid, which is slow to list."""


def grid_proposals(space: MethodSpace, layout: Layout) -> Proposals:
    """The grid's points. Optuna's GridSampler takes quadratic time and shuffles, so is not used."""
    key = (json.dumps(space.to_json()), layout)
    points = _last_grid.get(key)
    if points is None:
        points = make_grid(space, layout).points
        _last_grid.clear()
        _last_grid[key] = points
    for point in points:  # noqa: UP028 (a list's iterator cannot be sent a score)
        yield point


def sampled_proposals(
    space: MethodSpace, layout: Layout, sampler: str, n_trials: int, seed: int
) -> Proposals:
    """The points that a sampler draws, each after it has been told the score of the one before."""
    search = OptunaSearch(space, layout, sampler, seed)
    for point in search.points(n_trials):
        score = yield point
        search.tell(score)


def make_sampler(sampler: str, seed: int) -> Any:
    """A fresh Optuna sampler: the user's, or the one of this name."""
    from optuna import samplers

    if isinstance(sampler, Plugin):
        return build_plugin(sampler, seed)
    if sampler == "tpe":
        return samplers.TPESampler(seed=seed)
    if sampler == "cmaes":
        return samplers.CmaEsSampler(seed=seed)
    if sampler == "gp":
        return samplers.GPSampler(seed=seed)
    if sampler == "qmc":
        # Unscrambled, every study would try the same points, the first of them a corner.
        return samplers.QMCSampler(scramble=True, seed=seed)
    return samplers.RandomSampler(seed=seed)


class OptunaSearch:
    """An Optuna study in memory, which proposes points and learns from their scores.

    It is rebuilt whenever a study is resumed, by telling it the recorded scores in their order.
    """

    def __init__(
        self,
        space: MethodSpace,
        layout: Layout,
        sampler: str,
        seed: int,
        pruner: Plugin | None = None,
    ) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._space, self._layout, self._seed = space, layout, seed
        self._is_grid = sampler == "grid"
        self._runs_users_code = isinstance(sampler, Plugin) or pruner is not None
        self._n_calls = 0
        self._worst: float | None = None
        self._stopped = False
        with self._calling_optuna():
            self._study = optuna.create_study(
                # Hyperband assigns its brackets by the study's name, which is otherwise random.
                study_name=f"study {seed}",
                direction="maximize",
                sampler=make_sampler(sampler, seed),
                pruner=build_plugin(pruner, seed) if pruner else None,
            )
        # A sampler that has run out of points calls `stop`, which only `optimize` would allow.
        vars(self._study)["stop"] = self._stop
        self._trial: Any = None
        self._values: list[float] = []

    def _stop(self) -> None:
        self._stopped = True

    @contextmanager
    def _calling_optuna(self) -> Iterator[None]:
        """Silence Optuna's remarks on what is experimental, and seed any user's code."""
        from optuna.exceptions import ExperimentalWarning

        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", ExperimentalWarning)
            if self._runs_users_code:
                self._n_calls += 1
                stack.enter_context(seeded(seed_from(self._seed, self._n_calls)))
            yield

    def points(self, n_trials: int) -> Iterator[SearchPoint]:
        """Up to `n_trials` points. Each must be answered by `tell` before the next is taken.

        Impossible draws, such as fmin above fmax, are not yielded and do not count.
        """
        if self._is_grid:
            for point in grid_proposals(self._space, self._layout):
                self._begin_trial()
                yield point
            return

        n_yielded = 0
        for _ in range(_DRAWS_PER_TRIAL * n_trials):
            if n_yielded == n_trials or self._stopped:
                return
            self._begin_trial()
            with self._calling_optuna():
                point = self._space.point(self._suggest)
            try:
                settle(self._space, point, self._layout)
            except InputError:
                self.tell(None)
                continue
            n_yielded += 1
            yield point

    def _begin_trial(self) -> None:
        with self._calling_optuna():
            self._trial = self._study.ask()
        self._values = []

    def _suggest(self, name: str, dimension: Dimension) -> Any:
        """The sampler's value for one parameter of the current trial."""
        trial = self._trial
        if not isinstance(dimension, Range):
            labels = [label(plain(choice)) for choice in dimension]
            return dimension[labels.index(trial.suggest_categorical(name, labels))]
        if dimension.prior:
            return dimension.quantile(trial.suggest_float(name, 0.0, 1.0))
        low, high, step, log = dimension.low, dimension.high, dimension.step, dimension.log
        if dimension.integer:
            return trial.suggest_int(name, low, high, step=step, log=log)
        value = trial.suggest_float(name, low, high, step=step, log=log)
        return value if step is None else round(value, 12)

    def should_prune(self, mean_so_far: float) -> bool:
        """Report the current trial's mean score after one more inner fold, and ask the pruner."""
        self._report(mean_so_far)
        with self._calling_optuna():
            return bool(self._trial.should_prune())

    def _report(self, mean_so_far: float) -> None:
        from optuna.pruners import WilcoxonPruner

        step = len(self._values)
        value = mean_so_far
        if step and isinstance(self._study.pruner, WilcoxonPruner):
            # It compares trials fold by fold, and so needs this fold's own score.
            value = round((step + 1) * mean_so_far - step * self._values[-1], 9)
        self._values.append(mean_so_far)
        self._trial.report(value, step)

    def tell(self, score: float | None, pruned: bool = False) -> None:
        """End the current trial. Without a score it failed, unless a user's pruner `pruned` it."""
        from optuna.samplers import TPESampler
        from optuna.trial import TrialState

        if score is not None:
            self._worst = score if self._worst is None else min(self._worst, score)
        elif not pruned and not self._values and not isinstance(self._study.sampler, TPESampler):
            # TPE steers away from a pruned trial. The others ignore it, and a Gaussian process
            # would ask for the same point for ever, so they are told that it did badly.
            score = self._worst
        state = TrialState.PRUNED if score is None else TrialState.COMPLETE
        with self._calling_optuna():
            self._study.tell(self._trial, score, state)

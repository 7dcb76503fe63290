"""The end of a study: choose its winner, refit it, and score it once on the outer-test epochs."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcisearch.maths import voting
from bcisearch.maths.metrics import all_metrics
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.stages import Array, State
from bcisearch.search.activity import watched
from bcisearch.search.choice import choose
from bcisearch.search.records import HELD_OUT, MemberRecord, StudyResult, Trial, member_stage
from bcisearch.search.trials import TrialRunner, failure_reason


@dataclass(frozen=True)
class Tried:
    """One step of a search: what the sampler proposed, and how that did."""

    point: dict[str, Any]
    """The searched parameters, under their argument names."""
    trial: Trial
    place: int
    """The trial's place in the study's log. A point that is proposed twice has one place."""


@dataclass(frozen=True)
class _Refit:
    """A trial's model, fitted on all the study's training epochs."""

    states: dict[str, State] = field(default_factory=dict)
    decisions: Array | None = None
    """On the outer-test epochs. Empty in a final study, and None after an `error`."""
    error: str | None = None


def conclude(
    runner: TrialRunner, tried: Sequence[Tried], result: StudyResult, y: Array, stored: bool
) -> tuple[StudyResult, dict[str, State]]:
    """`result` with its winner, test scores and ensemble members; and its models' states.

    `y` has the labels of all the subject's epochs. A final study that is `stored` also keeps what
    an export's probabilities are calibrated on.
    """
    study, space = runner.study, runner.space
    trials = [step.trial for step in tried]
    chosen = choose(space, trials, study.selection)
    if chosen is None:
        why = next(iter(result.failures), "no possible setting was drawn")
        return replace(result, error=f"no trial succeeded: {why}"), {}

    winner, inner_score = chosen
    result = replace(
        result,
        winner=winner,
        params=space.keyed(space.fixed | tried[winner].point),
        inner_score=inner_score,
        top_score=max(trial.score for trial in trials if trial.score is not None),
        n_features=trials[winner].n_features,
    )
    refit = _refit(runner, tried[winner].point)
    if refit.decisions is None:
        result = replace(result, error=f"the winner failed on the whole fold: {refit.error}")
    elif len(refit.decisions):
        metrics = all_metrics(y[study.split.test], refit.decisions, runner.n_classes)
        result = replace(result, decisions=refit.decisions.tolist(), metrics=metrics)
    elif space.family is Estimator:
        result = replace(result, repeats=_repeats(runner, tried[winner].point, refit))

    states = dict(refit.states)
    member_numbers = _member_numbers(tried) if study.ensemble else []
    members = []
    for number in member_numbers:
        model = refit if number == winner else _refit(runner, tried[number].point)
        members.append(_member_record(runner, number, tried[number], model))
        # A model that has been tested is never used again.
        if len(study.split.test) == 0:
            for stage, state in model.states.items():
                states[member_stage(number, stage)] = state
    if stored and study.split.fold is None:
        points = {number: tried[number].point for number in (winner, *member_numbers)}
        states[HELD_OUT] = runner.held_out(points).to_state()
    return replace(result, members=members), states


def _member_numbers(tried: Sequence[Tried]) -> list[int]:
    """The numbers of the trials that could have a vote in the ensemble, the heaviest first."""
    numbers, margins = [], []
    places = set()
    for number, step in enumerate(tried):
        # A sampler may draw a point twice, and it then votes once.
        if step.trial.margin is not None and step.place not in places:
            places.add(step.place)
            numbers.append(number)
            margins.append(step.trial.margin)
    return [numbers[index] for index in voting.weights(margins)]


def _member_record(runner: TrialRunner, number: int, step: Tried, model: _Refit) -> MemberRecord:
    space, trial = runner.space, step.trial
    assert trial.margin is not None and trial.scale is not None
    return MemberRecord(
        number=number,
        params=space.keyed(space.fixed | step.point),
        margin=trial.margin,
        scale=trial.scale,
        decisions=None if model.decisions is None else model.decisions.tolist(),
    )


def _refit(runner: TrialRunner, point: dict[str, Any]) -> _Refit:
    """Refit one point, and apply it to the outer-test epochs. A failure is returned, not raised."""
    started = time.process_time()
    refit = _Refit()
    try:
        with watched(runner.space.name, runner.space.keyed(point), rung=None):
            chain, states = runner.refit(point)
            refit = _Refit(states)
            has_test_epochs = len(runner.study.split.test) > 0
            decisions = runner.decide(chain, states) if has_test_epochs else np.zeros(0)
        refit = replace(refit, decisions=decisions)
    except Exception as error:
        refit = replace(refit, error=failure_reason(error))
    runner.seconds += time.process_time() - started
    return refit


def _repeats(runner: TrialRunner, point: dict[str, Any], first: _Refit) -> bool:
    """Whether the point, refitted once more, gives the same model."""
    started = time.process_time()
    try:
        with watched(runner.space.name, runner.space.keyed(point), rung=None):
            return runner.repeats(point, first.states)
    except Exception as error:
        failure_reason(error)  # which lets a MemoryError through
        return False
    finally:
        runner.seconds += time.process_time() - started


def arrays_only(states: dict[str, State]) -> dict[str, State]:
    """The states without a user's fitted estimator, which could be stored only as a pickle."""
    kept = {}
    for stage, state in states.items():
        kept[stage] = {
            name: value
            for name, value in state.items()
            if isinstance(value, np.ndarray | np.generic)
        }
    return kept

"""Studies across people: each person's per-epoch stages run once, and the outputs are joined."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bcisearch.driver.plan import Plan, Request
from bcisearch.methods import CSP, DFBCSP, TSM
from bcisearch.search.cache import CachePool, StageCache
from bcisearch.search.evaluation import Evaluator
from bcisearch.search.keys import Chain
from bcisearch.search.parts import StudyEpochs, part_of
from bcisearch.search.timing import time_study
from bcisearch.search.trials import layout_of
from tests.support import QUICK, estimator, same_states, subject

PEOPLE = [subject(seed, n_epochs=n) for seed, n in enumerate((20, 24, 16))]
X = np.concatenate([person.X for person in PEOPLE])
Y = np.concatenate([person.y for person in PEOPLE])
OWNER = np.repeat([0, 1, 2], [20, 24, 16])


def counted_parts(loads):
    def counted(number, part):
        def load():
            loads[number] += 1
            return part.load()

        return replace(part, load=load)

    return [counted(i, part_of(person, f"person {i}", ())) for i, person in enumerate(PEOPLE)]


def chain_of(family, **params):
    settings = family.settle(QUICK.get(family.name, {}) | params, layout_of(PEOPLE[0]))
    return Chain.of(family, settings, {})


def leaving_out(tested, parts, cache):
    """An evaluator on the other two people, whose inner folds hold out one of them each."""
    rows = np.flatnonzero(tested != OWNER)
    train = np.array([OWNER[rows] != person for person in np.unique(OWNER[rows])])
    return Evaluator(StudyEpochs(parts, rows, cache), Y[rows], train), rows, train


@pytest.mark.parametrize("cap", [0, 2**28])
@pytest.mark.parametrize("family", [CSP, TSM, DFBCSP])
def test_parts_give_what_the_estimator_gives_on_the_joined_epochs(family, cap):
    chain, tested = chain_of(family, align="running"), np.flatnonzero(OWNER == 1)[::-1]
    evaluator, rows, train = leaving_out(1, counted_parts(Counter()), StageCache(cap))
    model = estimator(family, PEOPLE[0], align="running")

    states = evaluator.refit(chain)
    assert same_states(states, model.fit(X[rows], Y[rows], OWNER[rows]).states_)
    expected = model.decision_function(PEOPLE[1].X)[::-1]
    np.testing.assert_allclose(evaluator.decide(chain, states, tested), expected, rtol=1e-9)

    decisions, _ = evaluator.cross_validate(chain)
    expected = model.fit(PEOPLE[2].X, PEOPLE[2].y).decision_function(PEOPLE[0].X)
    np.testing.assert_allclose(decisions[0][~train[0]], expected, rtol=1e-3, atol=1e-3)


def test_a_person_is_loaded_once_for_all_studies_and_no_signal_is_kept():
    loads, cache = Counter(), StageCache(2**28)
    parts = counted_parts(loads)
    for tested in range(3):
        evaluator, _, _ = leaving_out(tested, parts, cache)
        for r in (1, 2):
            evaluator.cross_validate(chain_of(CSP, r=r))
        if tested == 0:
            assert loads == {1: 1, 2: 1}
    assert loads == {0: 1, 1: 1, 2: 1}
    assert cache.used < PEOPLE[2].X.nbytes / 2


def test_people_that_do_not_all_fit_do_not_push_each_other_out():
    cache, output = StageCache(100_000), np.zeros(1225)  # six fit

    def found_in_a_study(people):
        cache.begin_study()
        found = 0
        for person in people:
            if cache.get(CachePool.PEOPLE, person) is None:
                cache.put(CachePool.PEOPLE, person, output)
            else:
                found += 1
        return found

    assert [found_in_a_study(range(10)) for _ in range(3)] == [0, 6, 6]
    assert [found_in_a_study(range(10, 20)) for _ in range(3)] == [0, 0, 6]


def test_a_dry_run_counts_the_lenders_per_epoch_stages_once_and_reads_only_the_subject():
    spec = {"methods": {"csp": {"borrow": 0.5, "band": [[8, 14], [8, 30]]}}, "cv": "1x2"}
    plan = Plan(Request(spec, dict(zip("abc", PEOPLE, strict=True))))
    plan.check(plan.names)
    cost = time_study(PEOPLE[0], plan.studies_of("a")["csp"][0], StageCache(2**30), 2**30, 0.1)
    assert cost.study > 0 and cost.once > 0
    assert cost.lenders / cost.once == pytest.approx((24 + 16) / 20)

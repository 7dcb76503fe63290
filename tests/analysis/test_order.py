from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from bcisearch.analysis.order import order_check
from bcisearch.eeg.blocks import neighbour_test
from benchmarks.recordings import twelve_sets
from tests.analysis.labels import MIXED, blocks, design
from tests.recordings import recordings


def test_the_runs_test_has_the_moments_of_all_orders():
    y = np.array([0, 0, 0, 1, 1, 2, 2])
    changes = np.count_nonzero(np.diff(list(permutations(y))), axis=1)
    kappa, p = neighbour_test(y)
    assert kappa == pytest.approx(1 - 2 / changes.mean())
    assert p == pytest.approx(stats.norm.cdf(2.5, changes.mean(), changes.std()))


@pytest.mark.parametrize("shares", [(1, 1), (4, 1), (2, 1, 1), (1, 1, 1, 1)])
def test_random_orders_are_seldom_flagged(shares):
    rng, letters = np.random.default_rng(0), np.repeat(list("abcd")[: len(shares)], shares)
    orders = (rng.permutation(np.tile(letters, 60 // len(letters))) for _ in range(300))
    texts = (" ".join(map("".join, order.reshape(3, -1))) for order in orders)
    assert sum(order_check(design(text), "5x5").verdict == "warn" for text in texts) <= 6


@pytest.mark.parametrize(
    ("text", "symptom", "fair"),
    [
        ("ab ba ab", "in blocks", "runs"),
        ("a b a b a b", "from the file", "runs"),
        ("abcabcabc", "in blocks", "3 blocks"),
        ("ababababab", "in blocks", "5 blocks"),
        ("a b | b a | a b", "from the file", "runs"),
        ("a a b b | a a b b", "from the file", "sessions"),
    ],
)
def test_the_scheme_that_is_named_passes(text, symptom, fair):
    epochs = design(blocks(text))
    found = order_check(epochs, "5x5")
    assert found.verdict == "warn" and symptom in found.detail
    named = found.detail.split("cv.outer: ")[1].rstrip(".")
    assert order_check(epochs, named).verdict == order_check(epochs, fair).verdict == "pass"
    assert order_check(epochs) == found


def test_pairs_of_classes_in_runs_of_their_own_need_whole_runs_left_out():
    other = MIXED.translate(str.maketrans("ab", "cd"))
    epochs = design(" ".join([MIXED, other] * 3))
    assert "set cv.outer: runs" in order_check(epochs, "5x5").detail
    assert order_check(epochs, "runs").verdict == "pass"


@pytest.mark.parametrize("text", ["ab", "a b", "a | b", "abc", "a a b"])
@pytest.mark.parametrize("outer", ["5x5", "runs", "2 blocks", "5 blocks", "forward", "sessions"])
def test_no_scheme_mends_one_block_a_class(text, outer):
    found = order_check(design(blocks(text, 15)), outer)
    assert found.verdict == "warn" and "This design cannot tell imagery from drift" in found.detail


def test_files_named_by_class_may_have_taken_turns():
    found = order_check(design(blocks("a a a b b b")), "runs")
    assert found.verdict == "warn" and "order of their names" in found.detail


@pytest.mark.parametrize("text", [blocks("ab"), " ".join(blocks("ab"))])
def test_sorted_epochs_without_times_are_not_said_to_be_recorded_so(text):
    found = order_check(design(text, timed=False), "5x5")
    assert found.verdict == "warn" and found.value == pytest.approx(18 / 19, abs=1e-4)
    assert "stored in one block" in found.detail and "order of recording is unknown" in found.detail


@pytest.mark.parametrize("timed", [True, False])
def test_a_sweep_that_did_not_record_it_is_timed_by_its_onsets(timed):
    epochs = design(blocks("ab"), timed)
    expected, epochs.timed = order_check(epochs), None
    assert order_check(epochs) == expected


@pytest.mark.parametrize("text", ["ab" * 30, "acbcbcac" * 8, " ".join(MIXED * 2)])
def test_taking_turns_and_a_file_an_epoch_pass(text):
    assert order_check(design(text), "5x5").verdict == "pass"


def test_a_class_that_grows_commoner_is_flagged():
    found = order_check(design("aaaab" * 8 + "abbbb" * 8), "5x5")
    assert found.verdict == "warn" and "earlier than others" in found.detail


@pytest.mark.slow
def test_the_twelve_real_sets_pass():
    recordings("data/eegmmidb"), recordings("data/bciiv2b")
    assert [order_check(e, "5x5").verdict for e in twelve_sets().values()] == ["pass"] * 12


def test_a_rare_class_that_lies_in_one_file_is_flagged():
    found = order_check(design("a" * 210 + " " + ("a" * 9 + "b") * 21), "5x5")
    assert found.verdict == "warn" and "from the file" in found.detail

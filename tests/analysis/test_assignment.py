"""The units that were given a class, as labels, files, sessions and overlaps show them."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from bcisearch.analysis.order import order_check
from bcisearch.eeg.assignment import assignment_of, infer_assignment
from bcisearch.eeg.overlap import overlap_groups
from bcisearch.search.rerun_records import permutation_metric
from benchmarks import designs
from tests.analysis.labels import MIXED, blocks, design


def units(text):
    return infer_assignment(design(text), None)


@pytest.mark.parametrize(
    ("text", "noun", "sizes", "n_strata"),
    [
        (f"{MIXED} {MIXED} | {MIXED}", "epochs", [1] * 48, 3),
        ("ab" * 20, "epochs", [1] * 40, 1),
        (" ".join(MIXED), "epochs", [1] * 16, 1),  # a file an epoch
        (blocks("abba baab"), "blocks", [10] * 8, 2),
        (blocks("abab", 2), "blocks", [2] * 4, 1),
        (blocks("a b a | b b a"), "files", [10] * 6, 2),
        (blocks("a a | b b | a a"), "sessions", [20] * 3, 1),
        (blocks("a b") + f" {MIXED}", "files", [10, 10] + [1] * 16, 2),
        ("a" * 9 + "b" * 19 + "a" * 10 + "b" * 10, "blocks", [9, 10, 9, 10, 10], 1),  # two dropped
        ("a" * 5 + "b" * 12 + "a" * 8 + "b" * 7, "blocks", [5, 12, 8, 7], 1),
        (blocks("aab") * 3, "blocks", [20, 10] * 3, 1),  # one class's blocks are longer
    ],
)
def test_the_units_of_a_design(text, noun, sizes, n_strata):
    found = units(text)
    assert (found.noun, found.sizes.tolist()) == (noun, sizes)
    assert len(set(found.strata)) == n_strata


def test_runs_with_unlike_shares_of_the_classes_are_no_blocks():
    rng = np.random.default_rng(0)
    runs = ("".join(rng.permutation(list(text * 10))) for text in ("aaaaab", "bbbbba") * 2)
    assert units(" ".join(runs)).is_by_epoch


def test_random_orders_are_seldom_taken_for_blocks():
    rng = np.random.default_rng(0)
    orders = (rng.permutation(list("ab" * 24)).reshape(3, 16) for _ in range(300))
    assert sum(not units(" ".join(map("".join, order))).is_by_epoch for order in orders) <= 6


def test_a_shuffle_keeps_units_whole_and_within_their_runs():
    epochs = designs.blocks(0)
    found, rng = assignment_of(epochs), np.random.default_rng(0)
    draws = np.array([found.shuffle(rng) for _ in range(20)]).reshape(20, 3, 4, 8)
    assert (np.ptp(draws, axis=3) == 0).all() and (draws.sum(axis=(2, 3)) == 16).all()
    assert len({draw.tobytes() for draw in draws}) > 15


@pytest.mark.parametrize("text", ["a b a b a b", "a b a a b", "a b c a b c", "a b c c"])
def test_arrangements_are_counted_up_to_the_names_of_the_classes(text):
    def problem(order):
        return frozenset(frozenset(np.flatnonzero(np.array(order) == c)) for c in set(order))

    distinct = {problem(order) for order in permutations(text.split())}
    assert units(blocks(text)).n_arrangements == len(distinct)


def test_uneven_units_count_as_fewer_and_are_compared_in_balanced_accuracy():
    uneven = units("a" * 30 + " aa aa " + blocks("b b b"))
    assert uneven.independent_counts(np.arange(64)) == (1, 3)
    assert permutation_metric("accuracy", uneven) == "balanced_accuracy"
    assert permutation_metric("accuracy", units(blocks("a b b"))) == "accuracy"


@pytest.mark.parametrize("make", [designs.windows, designs.scattered_windows])
def test_the_windows_of_a_cue_are_one_unit_however_they_are_stored(make):
    epochs = make(0)
    found = assignment_of(epochs)
    assert (found.noun, found.sizes.tolist()) == ("cues", [5] * 36)
    assert [order_check(epochs, outer).verdict for outer in ("5x5", "runs")] == ["warn", "pass"]


def test_a_continuous_recording_tells_its_overlaps_by_time():
    epochs = designs.blocks(0, n_runs=1, per_run=2, size=3)
    assert overlap_groups(epochs) is None
    timed = replace(epochs, timed=True, onsets=np.array([0, 1, 3, 10, 11.5, 13]))
    assert overlap_groups(timed) == [0, 0, 2, 3, 3, 3]


def test_padding_and_coarse_samples_are_no_overlap():
    epochs = designs.blocks(0)
    X = np.sign(epochs.X)
    X[..., :20] = X[..., -20:] = 0
    assert overlap_groups(replace(epochs, X=X)) is None


def test_cues_that_merely_follow_closely_stay_single():
    labels = design(MIXED * 2)
    assert infer_assignment(labels, [0] * 32).is_by_epoch

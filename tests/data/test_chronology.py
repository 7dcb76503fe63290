"""The natural order of names, on which study ids depend."""

import re

import numpy as np
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bcisearch.eeg.chronology import file_ranks, natural


def test_numbers_count_by_their_value():
    names = ["-2", "-1", "2", "10", "day", "day2", "day10", "day-x"]
    shuffled = ["day10", "10", "day-x", "-1", "day2", "2", "day", "-2"]
    assert sorted(shuffled, key=natural) == names


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(st.lists(st.text("012a_.-/#", max_size=6), min_size=1, max_size=6, unique=True))
def test_files_rank_as_if_their_numbers_were_padded(files):
    padded = [re.sub(r"\d+", lambda number: number[0].zfill(20), name) for name in files]
    expected = np.argsort(np.argsort(padded, kind="stable"))
    index = np.repeat(np.arange(len(files)), 2)
    assert file_ranks(files, index).tolist() == expected[index].tolist()

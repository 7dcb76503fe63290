"""Each family, with its grid of the space `all`, on a recording that CSP decodes well."""

from functools import cache

import numpy as np
import pytest

from bcisearch.data import find_subjects, load_subject
from bcisearch.methods.registry import BUILT_IN
from bcisearch.spec import DataSpec
from bcisearch.spec.space import read_space, shipped_spaces
from benchmarks.recordings import LEFT_RIGHT
from tests.recordings import recordings
from tests.support import finish, studies


@cache
def left_against_right(name):
    folder, data = recordings("data/eegmmidb").parent, DataSpec(**LEFT_RIGHT)
    return load_subject(name, find_subjects(data, folder)[name], data, folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_family_is_well_above_chance(name):
    epochs, space = left_against_right("S002"), read_space(shipped_spaces()["all"])
    grid = {name: space.methods[name].to_spec()}
    *outer, _ = studies(
        epochs, grid, cv={"outer": "1x5", "inner": "1x3"}, selection=space.selection
    )
    accuracy = np.mean([finish(epochs, study)[0].metrics["accuracy"] for study in outer])
    assert accuracy > 0.7  # guessing gets that far on 45 epochs 3 times in 1,000

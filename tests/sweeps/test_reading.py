"""The driver reads each subject's files once, where its disk has room for the signals."""

import shutil
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bcisearch import SweepError
from bcisearch.driver import recordings
from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from benchmarks.common import save
from tests.support import subject
from tests.sweeps.commands import write_spec


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "_KEPT_BYTES", 0)
    spec = write_spec(tmp_path, {"csp": {}}, names="ab")
    with closing(Plan(Request(spec), uses_disk=True)) as plan:
        yield plan


def test_the_workers_get_what_was_checked_though_the_files_are_gone(plan, tmp_path):
    plan.check(plan.names)
    shutil.rmtree(tmp_path / "data")
    plan.epochs("a").X[:] = 0  # in one worker's copy
    for name in "ab":
        assert plan.epochs(name).fingerprint() == plan.subjects[name].fingerprint


def test_without_room_a_subject_is_read_again_and_must_not_have_changed(
    plan, tmp_path, monkeypatch
):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    plan.check(plan.names)
    save(tmp_path / "data" / "b.npz", subject(99))
    assert plan.epochs("a").fingerprint() == plan.subjects["a"].fingerprint
    with pytest.raises(SweepError, match="the data of subject b changed"):
        plan.epochs("b")


def test_subjects_are_skipped_in_their_order_whichever_step_finds_their_fault():
    good = subject()
    too_slow = replace(good, X=good.X[..., :32], sfreq=16.0)  # for the power of the motor rhythms
    data = {"a": too_slow, "b": {"X": good.X, "y": []}, "c": good}
    spec = {"cv": "1x2", "methods": {"csp": {}}, "curves": {"channels": [4]}}
    plan = Plan(Request(spec, data, skip_unreadable=True))
    plan.check(plan.names)
    assert list(plan.skipped) == ["a", "b"] and "Nyquist" in plan.skipped["a"]
    assert list(plan.subjects) == ["c"]

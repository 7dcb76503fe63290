"""An export into a folder that holds models already."""

import pandas as pd
import pytest

import bcisearch
from bcisearch.export import writing
from tests.support import subject


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    """`pilot` has the subjects a and b, and `main` has b and c."""
    folder = tmp_path_factory.mktemp("sweeps")
    found = []
    for name, subjects, method in (("pilot", "ab", "csp"), ("main", "bc", "tsm")):
        spec = {"name": name, "cv": "1x2", "methods": {method: {}}, "checks": {"source": False}}
        data = {key: subject(seed) for seed, key in enumerate(subjects)}
        options = {"tracking_uri": "none", "quiet": True, "workers": 1}
        found.append(bcisearch.run(spec, folder / name, data=data, **options))
    return found


def export(sweep, out):
    notes = []
    sweep.export(out, warn=notes.append)
    return notes, pd.read_csv(out / "summary.csv").set_index("folder")


def test_it_says_what_it_replaces_and_the_summary_describes_every_model(sweeps, tmp_path):
    pilot, main = sweeps
    notes, first = export(pilot, tmp_path)
    assert notes == []
    (replaced, kept), summary = export(main, tmp_path)
    assert "replaced the models b of csp from the sweep 'pilot'" in replaced
    assert "did not write: a of csp from the sweep 'pilot'" in kept
    assert summary.sweep.to_dict() == {"a": "pilot", "b": "main", "c": "main"}
    assert summary.loc["a"].equals(first.loc["a"])
    for folder, row in summary.iterrows():
        config = bcisearch.load_model(tmp_path / folder).config
        assert (row.method, row.accuracy) == (config["method"], config["estimate"]["accuracy"])


def test_the_same_export_again_says_nothing(sweeps, tmp_path):
    _, first = export(sweeps[0], tmp_path)
    notes, second = export(sweeps[0], tmp_path)
    assert notes == [] and second.equals(first)


def test_an_export_that_is_cut_short_leaves_no_false_summary(sweeps, tmp_path, monkeypatch):
    pilot, main = sweeps
    export(pilot, tmp_path)
    write = writing.write_states

    def full_after_one(path, states):
        if path.parent.name == "c":
            raise OSError("the disk is full")
        write(path, states)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
        patch.setattr(writing, "write_states", full_after_one)
        main.export(tmp_path)
    assert not (tmp_path / "summary.csv").exists()
    assert export(main, tmp_path)[1].method.to_dict() == {"a": "csp", "b": "tsm", "c": "tsm"}


def test_an_unreadable_model_is_listed_and_another_programs_folder_is_not(sweeps, tmp_path):
    export(sweeps[0], tmp_path)
    (tmp_path / "a" / "config.yaml").write_text("format: 99\n")
    (tmp_path / "tool").mkdir()
    (tmp_path / "tool" / "config.yaml").write_text("colour: red\n")
    notes, summary = export(sweeps[1], tmp_path)
    assert sorted(summary.index) == ["a", "b", "c"] and "a of unknown origin" in notes[1]

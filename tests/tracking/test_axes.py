"""The chart's axes obey the rules by which MLflow leaves runs out. test_ui.py sees them drawn."""

from dataclasses import replace

import pytest

from bcisearch.store.reader import Store
from bcisearch.tracking.content.axes import chart_axes
from tests.tracking.support import LONG, SHORT, Tracked, edit_manifest, sync

RANGE = {"low": 0.001, "high": 1.0, "step": None, "log": True, "integer": False}


def charted(folder, searched, value, other_fixed=None):
    """A trial's values on the axes, if one subject searches so, and the other may not."""
    manifest = Store(folder).manifest
    for subject in manifest.subjects.values():
        subject.methods["csp"] = replace(subject.methods["csp"], searched={"x": searched})
    if other_fixed is not None:
        methods = manifest.subjects[SHORT].methods
        methods["csp"] = replace(methods["csp"], searched={}, fixed=other_fixed)
    return {axis.name: axis.value({"x": value}) for axis in chart_axes(manifest, "csp")[1:]}


@pytest.mark.parametrize(
    ("searched", "value", "other_fixed", "expected"),
    [
        ([1, 2.5, 1e-5], 2.5, None, {"x": "2.5"}),
        (["motor", None], None, None, {"x": "None"}),
        (RANGE, 0.37, None, {"x": "0.37"}),
        ([2.5, None], 2.5, None, {"x.text": "2.5\u200b"}),
        ([2.5, None], None, None, {"x.text": "None"}),
        ([1, 2], 1, {"x": "auto"}, {"x.text": "1\u200b"}),
        (RANGE, 0.37, {}, {"x.rough": "0.5\u200b"}),
        ([[k, 40] for k in range(31)], [7, 40], None, {"x.low": "7", "x.high": "40"}),
        ([f"name{k}" for k in range(31)], "name0", None, {}),
    ],
)
def test_an_axis_has_only_numbers_or_a_few_texts(original, searched, value, other_fixed, expected):
    assert charted(original, searched, value, other_fixed) == expected


def test_runs_that_are_there_get_a_new_axis(copy):
    def mix(manifest):
        manifest["subjects"][SHORT]["methods"]["csp"]["searched"]["r"].append(None)

    before = Tracked(copy).ids()
    edit_manifest(copy, mix)
    assert sync(copy) == []
    params = Tracked(copy).runs()[f"{LONG} · csp · trial 0"].data.params
    assert (params["r"], params["r.text"]) == ("1", "1\u200b")
    assert Tracked(copy).ids() == before

"""Spaces: how they are read, and how they are cut to a recording."""

import pytest

from bcisearch import InputError, spaces
from bcisearch.methods.registry import BUILT_IN
from bcisearch.methods.stages import Layout
from bcisearch.search.feasible import fit_space
from bcisearch.search.grid import make_grid
from bcisearch.spec import SearchSpec, load_spec
from bcisearch.spec.space import read_space, shipped_spaces, space_of, values_of
from tests.support import subject

SIX = Layout(100.0, 0.0, ("C3", "Cz", "C4", "P3", "Pz", "P4"), 300)
LARGE = Layout(100.0, 0.0, subject(channels=118, n_epochs=2).channels, 350)


def read(**methods):
    return next(iter(space_of(*load_spec({"methods": methods})).methods.values()))


def fit(entry, layout=SIX, **search):
    return fit_space(read(m={"family": "csp"} | entry), layout, SearchSpec(**search))


def test_a_scalar_is_fixed_a_list_is_a_choice_and_a_band_or_channel_list_is_one_value():
    space = read(csp={"t1": 0.5, "band": [8, 13], "channels": ["C3", "C4"], "r": [2, 1, 2]})
    assert space.fixed == {"t1": 0.5, "band": (8, 13), "channels": ("C3", "C4")}
    assert space.searched == {"r": (2, 1)}
    space = read(
        csp={"band": [[8, 13], [7, 30]], "channels": ["all", ["C3", "C4"]], "t2": [None, 2]}
    )
    assert space.searched == {
        "band": ((8, 13), (7, 30)),
        "channels": ("all", ("C3", "C4")),
        "t2": (None, 2),
    }


def test_ranges_with_steps_have_round_values_and_survive_being_written_out():
    space = read(
        csp_tsm={
            "lambda": {"low": 0.01, "high": 0.995, "step": 0.01},
            "r": {"low": 1, "high": 8, "log": True},
        }
    )
    assert values_of(space.searched["lam"]) == tuple(k / 100 for k in range(1, 100))
    assert read(csp_tsm=space.to_spec()) == space


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "cps: {}",
            r"line 2: methods.cps: unknown family 'cps'. Did you mean 'csp'\? Allowed: csp, cstfp",
        ),
        ("mine:\n    family: tscps", r"line 3: methods.mine.family: .*Did you mean 'tscsp'"),
        (
            "csp:\n    shrinkge: 1",
            r"line 3: methods.csp.shrinkge: .*Did you mean 'shrinkage'.*Allowed: .*normalize",
        ),
        (
            "csp:\n    r: [1, 2.5]",
            r"line 3: methods.csp.r: r must be a whole number from 1 to 1000, not 2.5",
        ),
        ("csp: {normalize: tr}", "must be one of none, trace, not 'tr'"),
        ("csp: {band: [30, 7]}", "0 <= low < high"),
        ("csp: {channels: moter}", "all or motor or a list of channel names"),
        ("csp: {r: []}", "the list is empty"),
        ("csp: {r: {low: 1, hi: 3}}", "Did you mean 'high'"),
        ("csp: {r: {low: 3, high: 1}}", "from a lower number to a higher"),
        ("csp: {band: {low: 7, high: 30}}", "takes no range"),
        ("csp: {C: {low: 1, high: 9, step: 1, log: true}}", "takes no step"),
        ("fbcsp: {band: [7, 30]}", "Did you mean 'bands'"),
        ("best: {family: csp}", "Use another name"),
    ],
)
def test_a_fault_names_its_line_and_what_is_allowed(tmp_path, text, message):
    (tmp_path / "spec.yaml").write_text(f"methods:\n  {text}\n")
    with pytest.raises(InputError, match=message):
        space_of(*load_spec(tmp_path / "spec.yaml"))


def test_a_space_is_a_shipped_name_or_a_file_beside_the_spec(tmp_path):
    (tmp_path / "mine.yaml").write_text("selection: smooth\nmethods: {tsm: }\n")
    (tmp_path / "spec.yaml").write_text("space: mine.yaml\n")
    space = space_of(*load_spec(tmp_path / "spec.yaml"))
    assert (list(space.methods), space.selection) == (["tsm"], "smooth")
    assert space_of(*load_spec({})) == read_space(shipped_spaces()["default"])
    with pytest.raises(InputError, match="Did you mean 'quick'"):
        space_of(*load_spec({"space": "quik"}))


def test_ranges_are_cut_to_the_recording_with_a_note():
    fitted = fit(
        {
            "r": {"low": 1, "high": 10},
            "t1": [0, 1, 5],
            "fmax": {"low": 30, "high": 90, "step": 10},
            "t2": 9,
        }
    )
    assert {name: values_of(d) for name, d in fitted.space.searched.items()} == {
        "r": (1, 2, 3),
        "t1": (0, 1),
        "fmax": (30, 40, 50),
    }
    assert fitted.space.fixed == {"t2": 3}
    assert "r is cut to 1 to 3" in " ".join(fitted.notes) and len(fitted.notes) == 4


def test_an_end_past_the_epoch_moves_onto_it_but_a_start_past_it_is_an_error():
    assert fit({"t2": [2, 3.5, 4]}).space.searched == {"t2": (2, 3)}
    with pytest.raises(InputError, match="t1 lies outside what the epochs hold"):
        fit({"t1": 5})


def test_motor_drops_out_without_known_positions_but_is_an_error_alone():
    nameless = Layout(100.0, 0.0, ("a", "b", "c", "d"), 300)
    fitted = fit({"channels": ["motor", "all"]}, nameless)
    assert fitted.space.fixed == {"channels": "all"} and '"motor" left out' in fitted.notes[0]
    with pytest.raises(InputError, match="10-05 names"):
        fit({"channels": "motor"}, nameless)


def test_a_grid_leaves_out_what_is_impossible_or_repeats_a_model():
    fitted = fit(
        {"channels": ["all", "motor"], "r": [1, 2], "fmin": [8, 20], "fmax": [13, 30], "C": [1, 2]}
    )
    points = make_grid(fitted.space, SIX).points
    assert len(points) == 3 * 3  # three bands; r = 2 is too much for the three motor channels
    assert any("C is searched but changes nothing" in note for note in fitted.notes)
    with pytest.raises(InputError, match="no setting is possible: t1 must lie before t2"):
        fit({"t1": [2, 2.5], "t2": 1})
    with pytest.raises(InputError, match="no setting is possible: fmin must lie below fmax"):
        fit({"fmin": {"low": 31, "high": 40}})


def test_auto_enumerates_where_the_budget_allows_or_the_fits_are_shared():
    cheap = {"t1": [0, 0.5], "r": [1, 2, 3], "classifier": ["lda", "slda"]}
    assert (fit(cheap, trials=2).sampler, fit(cheap, trials=2).n_trials) == ("grid", 12)
    assert fit({"t1": [0, 0.5, 1]}, trials=2).sampler == "tpe"
    assert fit({"t1": {"low": 0, "high": 1}}).sampler == "tpe"
    assert fit({}, sampler="tpe").n_trials == 1


def test_a_grid_too_large_or_without_steps_is_refused_unlisted():
    fine = {"low": 0, "high": 0.999, "step": 0.001}
    with pytest.raises(InputError, match="1,000,000,000 points, and the limit is 250,000"):
        fit({"t1": fine, "shrinkage": fine, "fmin": fine}, sampler="grid")
    with pytest.raises(InputError, match="a grid needs a step for t1"):
        fit({"t1": {"low": 0, "high": 1}}, sampler="grid")


def test_the_shipped_spaces_hold_the_papers_grids():
    def sizes(name):
        methods = read_space(shipped_spaces()[name]).methods
        return {
            m: fit_space(s, LARGE, SearchSpec(sampler="grid")).n_trials for m, s in methods.items()
        }

    assert sizes("higashi2013") == {
        "csp": 40,
        "csp_exh": 40 * 48 * 49 // 2,
        "csssp": 320,
        "fbcsp": 40,
        "dfbcsp": 200,
        "cstfp": 50,
    }
    assert sizes("higashi2012") == {"csp": 10, "tscsp1": 50, "tscsp2": 50}
    assert sizes("kumar2017")["csp_tsm"] == 1
    assert list(sizes("all")) == list(BUILT_IN)
    assert all(spaces().values())

import json
import time

import pytest
import yaml
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from bcisearch.errors import InputError
from bcisearch.spec import DataSpec, Spec, load_spec, read_yaml
from bcisearch.spec.labels import label_text

TEXT = """\
name: left-right  # für später
data:
  files:
    - eeg/{subject}/*R04.edf
  subjects: [010, 1.10, 1e3, no]
  classes: {left: T1, right: [2.0, "3"]}
  window: [-0.5, 4]
cv: {outer: 5 x 5, inner: 2×10, seed: 3}
search:
  metric: kappa
methods:
  csp:
    shrinkage: 1e-3
    r: {low: 1, high: 10}
  tscsp:
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("spec") / "spec.yaml"


def load(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return load_spec(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \t\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_spec_is_read_as_meant(encoding, newline, path):
    spec, document = load(path, TEXT.replace("\n", newline), encoding)
    assert spec.data.subjects == ("010", "1.10", "1e3", "no")
    assert spec.data.classes == {"left": ("T1",), "right": ("2", "3")}
    assert (str(spec.cv.outer), str(spec.cv.inner), spec.data.window) == ("5x5", "2x10", (-0.5, 4))
    assert spec.methods == {"csp": {"shrinkage": 0.001, "r": {"low": 1, "high": 10}}, "tscsp": {}}
    assert document.where("methods", "csp", "r") == "spec.yaml, line 14: methods.csp.r"


def test_defaults_and_short_forms(path):
    spec, document = load_spec({"cv": "runs", "data": {"classes": ["T1", 2], "files": "a.edf"}})
    assert (spec.name, str(spec.cv.outer), str(spec.cv.inner)) == ("sweep", "runs", "runs")
    assert (spec.data.files, spec.data.classes) == (("a.edf",), {"T1": ("T1",), "2": ("2",)})
    assert document.where("methods", "csp", 0) == "spec: methods.csp[0]"
    assert load(path, "data:\nsearch:\n")[0] == Spec(name="spec")
    with pytest.raises(ValidationError, match="frozen"):
        spec.name = "other"


def test_anchors_and_merges(path):
    spec, _ = load(path, "methods:\n  a: &base {r: 1, t1: 0}\n  b: {<<: *base, r: 2}\n")
    assert spec.methods["b"] == {"r": 2, "t1": 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data:\n  windw: [0, 4]", "line 2: data.windw: .*Did you mean 'window'.*Allowed: files,"),
        ("name: a\nwindow: [0, 4]", "line 2: window: .*belongs under data"),
        ("\nsearch: {metric: acuracy}", "line 2: search.metric: .*'accuracy'.*kappa, auc"),
        ("cv: {outer: 5}", "cv.outer: expected repeats x folds"),
        ("cv: 5x1", "2 to 1000 folds"),
        ("cv: {seed: true}", "expected a number, got true"),
        ("search: {trials: 1.5}", "expected a whole number, got 1.5"),
        ("search: {trials: 1e9}", "less than or equal to 1000000"),
        ("search:\n  trials: 1,000", "thousands separator"),
        ("data: {window: [0,5, 3,5]}", r"expected \[start, end\]"),
        ("data: {window: [4, 0]}", "start must come before"),
        ("data: {resample: nan}", "finite"),
        ("data: {classes: {a: 1}}", "two or more classes"),
        ("data: {classes: {a: 1, b: 1.0}}", "'1' is in both classes"),
        ("data:\n  classes:\n    a: 1\n    b:", "line 4: data.classes.b: expected"),
        ("data: {subjects: [a, a]}", "listed twice"),
        ("data: {files: a, bids: b}", "only one of files and bids"),
        ("space: default\nmethods: {csp: }", "either space or methods"),
        ("methods: [csp]", "line 1: methods: expected keys with values"),
        ("name: a\ncv: runs\nname: b", "line 3: the key 'name' is already given on line 1"),
        ("data:\n\tfiles: a", "line 2: .*not tabs"),
        ("data:\n  files: [eeg/{subject}/a.edf]", "line 2: .*in quotes"),
        ("data:\n  files: *.edf", "line 2: .*in quotes"),
        ('data:\n  files: "C:\\data\\s.edf"', "line 2: .*single quotes"),
        ("name: !!python/name:os.getcwd", "tag .* is not supported"),
        ("name: a\x07", "control character 0x07"),
        ("", "found nothing"),
        ("- a", "expected the keys name, data"),
    ],
)
def test_faults_are_placed_and_explained(text, message, path):
    with pytest.raises(InputError, match=f"^spec.yaml.*{message}"):
        load(path, text)


def test_a_name_in_a_legacy_code_page_is_not_guessed(path):
    with pytest.raises(InputError, match=r"line 2: .*Save the file as UTF-8"):
        load(path, "cv: runs\nname: левая", "cp1251")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"none.yaml: cannot be read"):
        load_spec(tmp_path / "none.yaml")


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 10}]\n" for i in range(12))
MERGES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{i + 1}: &a{i + 1} {{<<: [{f'*a{i},' * 10}]}}\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (BOMB, "50,000 values"),
        (MERGES, "50,000 values"),
        ("a: &a [*a]", "20 levels"),
        ("a: &a {<<: *a}", "20 levels"),
        ("[" * 100_000, "20 levels"),
        ("#" * 300_000, "256 KiB"),
    ],
    ids=["aliases", "merges", "cycle", "merge cycle", "nesting", "size"],
)
def test_limits_are_met_quickly(text, limit, path):
    started = time.process_time()
    with pytest.raises(InputError, match=f"limit of {limit}"):
        load(path, text)
    assert time.process_time() - started < 2


def test_label_spellings():
    same = [2, 2.0, "2", " 2.000000000000000 ", "02", "2,0", "2.0e+00", b"2"]
    assert set(map(label_text, same)) == {"2"}
    assert [label_text(v) for v in ("-1.0", 0.5, "1e3", "T1", "S  1")] == [
        "-1",
        "0.5",
        "1e3",
        "T1",
        "S 1",
    ]


NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=8)
SPECS = st.fixed_dictionaries(
    {"name": NAMES},
    optional={
        "data": st.fixed_dictionaries(
            {},
            optional={
                "bids": st.fixed_dictionaries({"root": NAMES, "run": st.lists(NAMES)}),
                "subjects": st.lists(NAMES, min_size=1, unique=True),
                "classes": st.lists(NAMES, min_size=2, max_size=2, unique=True).map(
                    lambda names: dict(zip(names, (1, ["a", 2.5]), strict=True))
                ),
                "window": st.tuples(st.floats(-5, 0), st.floats(1e-9, 9)).map(list),
                "resample": st.floats(1e-3, 1e5),
            },
        ),
        "cv": st.sampled_from(["runs", "3 X 4", {"inner": "runs", "seed": 7}]),
        "search": st.fixed_dictionaries({"trials": st.integers(1, 10**6)}),
    },
)


@seed(0)
@settings(max_examples=80, deadline=None, database=None)
@given(content=SPECS, encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
def test_any_spec_survives_json_and_yaml(path, content, encoding):
    spec, _ = load_spec(content)
    dumped = spec.model_dump(mode="json")
    assert Spec.model_validate(json.loads(json.dumps(dumped))) == spec
    assert DataSpec.model_validate(spec.data.model_dump(mode="json")) == spec.data
    text = yaml.safe_dump(dumped, allow_unicode=True, sort_keys=False)
    assert load(path, text, encoding)[0] == spec


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(
    at=st.integers(0, len(TEXT)),
    cut=st.integers(0, 12),
    junk=st.text("[]{}:,-?&*!|>'\"%@#\\\n\t <~.0e", max_size=5).map(str.encode)
    | st.binary(max_size=4),
)
def test_any_typo_gives_a_spec_or_a_message(path, at, cut, junk):
    content = TEXT.encode()
    path.write_bytes(content[:at] + junk + content[at + cut :])
    try:
        spec, _ = load_spec(path)
    except InputError as error:
        assert str(error).startswith("spec.yaml")
    else:
        assert Spec.model_validate(spec.model_dump(mode="json")) == spec


@seed(0)
@settings(max_examples=100, deadline=None, database=None)
@given(number=st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**20), 10**20))
def test_numbers_are_read_as_python_writes_them(path, number):
    path.write_text(f"a: {number!r}")
    value = read_yaml(path).data["a"]
    assert (value, type(value)) == (number, type(number))

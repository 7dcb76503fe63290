import pytest

from bcisearch.data import find_subjects
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec


def find(base, names, **keys):
    for name in names:
        (base / name).parent.mkdir(parents=True, exist_ok=True)
        (base / name).touch()
    found = find_subjects(DataSpec(**keys), base)
    return {s: [path.relative_to(base).as_posix() for path in paths] for s, paths in found.items()}


def test_subject_may_come_twice_and_must_agree(tmp_path):
    names = ["S2/S2R1.edf", "S1/S1R2.edf", "S1/S1R1.edf", "S1/S10R1.edf", "S1/._S1R1.edf"]
    found = find(tmp_path / "odd [folder]", names, files="{subject}\\{subject}R*.edf")
    assert list(found.items()) == [("S1", ["S1/S1R1.edf", "S1/S1R2.edf"]), ("S2", ["S2/S2R1.edf"])]


def test_subjects_in_file_names_at_any_depth(tmp_path):
    names = ["s1_run_1.npz", "x/y/s10_run_1.npz"]
    assert list(find(tmp_path, names, files="**/{subject}_*.npz")) == ["s1", "s10"]
    assert list(find(tmp_path, names, files="**/{subject}[._]*npz")) == ["s1", "s10"]
    assert find(tmp_path, names, files="**/{subject}_*", subjects="s1") == {"s1": names[:1]}


def test_listed_subjects_may_hold_the_separator(tmp_path):
    found = find(tmp_path, ["s_1_a.npz", "s_2_a.npz"], files="{subject}_*.npz", subjects=["s_2"])
    assert found == {"s_2": ["s_2_a.npz"]}


def test_odd_names_stay_text(tmp_path):
    subjects = ["010", "=1+1", "[x]", "o'k", "被験者"]
    names = [f"{subject}/a.edf" for subject in subjects]
    assert list(find(tmp_path, names, files="{subject}/*.edf", subjects=subjects)) == subjects


def test_no_placeholder_means_one_subject(tmp_path):
    assert find(tmp_path, ["b.edf", "a.edf"], files="*.edf") == {"subject": ["a.edf", "b.edf"]}
    assert list(find(tmp_path, [], files="*.edf", subjects="me")) == ["me"]


def test_an_absolute_pattern_ignores_the_base(tmp_path):
    find(tmp_path, ["S1/a.edf"], files="*/*.edf")
    data = DataSpec(files=f"{tmp_path}/{{subject}}/*.edf")
    assert find_subjects(data, tmp_path / "elsewhere") == {"S1": [tmp_path / "S1/a.edf"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"files": "{subject}/*.gdf"}, "no file matches.*holds: S001"),
        ({"files": "{sub}/*.edf"}, "placeholders are {subject}, {session}, {class}, not {sub}"),
        ({"files": "*/{subject}*.edf"}, "S1 cannot be told from S10"),
        ({"files": ["{subject}/a.edf", "S001/a.edf"]}, "every pattern or in none"),
        ({"files": "{subject}/a.edf", "subjects": ["S01"]}, "Did you mean 'S001'"),
        ({"files": "{subject}/a.edf", "subjects": ["../x"]}, "unknown subject '../x'"),
        ({"files": "*/a.edf", "subjects": ["a", "b"]}, "need {subject}"),
        ({}, "files, bids or moabb"),
    ],
)
def test_faults(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        find(tmp_path, ["S001/a.edf"], **keys)

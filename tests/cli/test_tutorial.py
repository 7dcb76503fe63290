"""The tutorial's commands run, and print what it shows."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bcisearch

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


def words(text):
    """Without the numbers, whose last digits depend on the processor, or the tables' rules."""
    return " ".join(re.sub(r"-?\d[\d.]*|─+", "", text).split())


def run(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_the_tutorial(physionet, tmp_path):
    for number in (4, 8, 12):
        for path in physionet.glob(f"S00[1-5]/*R{number:02d}.edf"):
            (tmp_path / "eeg" / path.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copy(path, tmp_path / "eeg" / path.parent.name)
    said = ""
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
        if kind == "yaml":
            (tmp_path / block.split()[1]).write_text(block)
        elif kind == "sh":
            said = "".join(run(tmp_path, "-m", *shlex.split(line)) for line in block.splitlines())
        elif kind == "python":
            assert "left" in run(tmp_path, "-c", block)
        else:
            for line in block.splitlines():
                assert words(line.removesuffix("...")) in words(said)
    searched = bcisearch.load_sweep(tmp_path / "later").predictions
    expected = searched.query("subject == 'S002' and method == 'ensemble'")
    found = bcisearch.load_model(tmp_path / "best/S002").predict_file(
        tmp_path / "eeg/S002/S002R12.edf"
    )
    assert found.scores == pytest.approx(list(expected.score), rel=1e-5)

"""Labels that the BCI competitions published later, in a second file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bcisearch.data.messages import blame, name_list
from bcisearch.data.readers.companions import find_companion
from bcisearch.data.readers.mat_variables import load
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import UNLABELLED, Recording
from bcisearch.errors import InputError

VARIABLES = ("true_y", "classlabel")


def fill_labels(
    recording: Recording,
    rows: Sequence[int],
    names: Mapping[int, str],
    source: SourceFile,
    usual: str,
) -> None:
    """Label the cues at `rows` from a file with one code for each; `names` spells the codes.

    The file is the one in `data.label_files`, or else one called `usual` near the recording.
    """
    cues = recording.cues
    if not any(cues[row].label == UNLABELLED for row in rows):
        return
    is_named = bool(source.data.label_files) and source.training
    path = find_companion(source, "label_files") if is_named else _nearby(source.path, usual)
    if path is None:
        return
    with blame(f"its label file {path.name}"):
        codes = read_codes(path)
        if codes is None:
            raise InputError(f"holds neither {' nor '.join(VARIABLES)}")
        if len(codes) != len(rows):
            raise InputError(f"has {len(codes)} labels for {len(rows)} cues")
        for number, (row, code) in enumerate(zip(rows, codes, strict=True), 1):
            if code not in names:
                raise InputError(f"label {number} is {code:g}, not one of {name_list(names)}")
            cue, label = cues[row], names[int(code)]
            if cue.label not in (UNLABELLED, label):
                raise InputError(
                    f"says {label} for cue {number}, where the recording says {cue.label}. "
                    "Is it another subject's?"
                )
            cues[row] = cue._replace(label=label)
    if not is_named:
        recording.notes.append(f"missing labels are taken from {path.name}")


def read_codes(path: Path) -> list[float] | None:
    """The codes in a .mat file of labels; None if it is not one."""
    content = load(path, list(VARIABLES))
    found = [content[name] for name in VARIABLES if name in content]
    return np.ravel(found[0]).astype(float).tolist() if found else None


def _nearby(path: Path, name: str) -> Path | None:
    """The label file of this name beside a recording, or in a `true_labels` folder near it."""
    here = path.absolute().parent
    for folder in (here, here / "true_labels", here.parent / "true_labels"):
        if (folder / name).is_file() and read_codes(folder / name) is not None:
            return folder / name
    return None

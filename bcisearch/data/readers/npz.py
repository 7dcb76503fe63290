"""NumPy's .npz and .npy files. Headers are checked first, and nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.limits import check_bytes
from bcisearch.data.messages import blame
from bcisearch.data.readers.arrays import from_arrays
from bcisearch.data.readers.companions import find_companion, labels_beside
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError


def read(source: SourceFile) -> Recording:
    """What `numpy.savez` saved; or what `numpy.save` did, with any labels in a second file."""
    data = source.data
    if source.path.suffix.lower() == ".npz":
        return from_arrays(_archive(source.path), data, training=source.training)
    arrays = {"X": _single(source.path)}
    if arrays["X"].ndim < 2:
        raise InputError("holds no signal. A file of labels goes in data.label_files")
    label_file = find_companion(source, "label_files") if data.label_files else None
    label_file = label_file or labels_beside(source.path)
    if label_file is not None:
        with blame(f"its label file {label_file.name}"):
            arrays["y"] = _single(label_file)
    return from_arrays(arrays, data.model_copy(update={"variables": None}))


def _single(path: Path) -> NDArray[Any]:
    """The array in an .npy file."""
    with path.open("rb") as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            raise InputError("is not an .npy file. If it is a pickle, that is never loaded")
        file.seek(0)
        _check_header(file, "its array", path.stat().st_size)
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _archive(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays in an .npz file. All headers are checked before any array is read."""
    if not zipfile.is_zipfile(path):
        raise InputError("is truncated, or is not an .npz archive")
    with zipfile.ZipFile(path) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        check_bytes("its arrays", sum(member.file_size for member in members.values()))
        for name, member in members.items():
            with archive.open(member) as file:
                _check_header(file, name, member.file_size)
        arrays = {}
        for name, member in members.items():
            with archive.open(member) as file:
                arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _check_header(file: IO[bytes], name: str, available: int) -> None:
    """Refuse an array that is a pickle, is too large, or needs more than `available` bytes."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} is a pickle, which could run code and is never loaded. "
            "Save it as numbers or as text, for example with .astype(str)"
        )
    size = math.prod(shape) * max(dtype.itemsize, 1)
    check_bytes(name, size)
    if size > available:
        raise InputError(f"is truncated: {name} claims {size:,} bytes and has {available:,}")

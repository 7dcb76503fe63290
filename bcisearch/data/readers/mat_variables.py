"""The variables of a MATLAB file, v5 to v7.3, once their sizes have been checked."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import pymatreader

from bcisearch.data.limits import check_bytes
from bcisearch.errors import InputError

_COMPRESSED = 15


def load(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    """The variables of a file whose sizes have been checked."""
    with path.open("rb") as file:
        header = file.read(128)
    if header[126:] not in (b"IM", b"MI"):
        raise InputError("is truncated, or is not a MATLAB file of version 5 to 7.3")
    order = "<" if header[126:] == b"IM" else ">"
    is_hdf5 = struct.unpack(f"{order}H", header[124:126]) == (0x200,)
    check_bytes("its arrays", _hdf5_size(path) if is_hdf5 else _v5_size(path, order))
    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which are not used
        content = pymatreader.read_mat(path, variable_names=names)
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _v5_size(path: Path, order: str) -> int:
    total, at, end = 0, 128, path.stat().st_size
    with path.open("rb") as file:
        while at + 8 <= end:
            file.seek(at)
            kind, size = struct.unpack(f"{order}II", file.read(8))
            at += 8 + size
            if at > end:
                raise InputError(f"is truncated: it describes {at:,} bytes and has {end:,}")
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
                size = struct.unpack(f"{order}II", start)[1]
            total += size
            if not size:
                break
    return max(total, sum(math.prod(shape) for _, shape, _ in pymatreader.whosmat(path)))


def _hdf5_size(path: Path) -> int:
    import h5py

    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)

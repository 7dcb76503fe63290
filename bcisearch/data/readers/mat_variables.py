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

_HEADER_BYTES = 128
_COMPRESSED = 15


def load(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    """A file's variables, or just those in `names`. Their sizes are checked first."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if header[126:] not in (b"IM", b"MI"):
        raise InputError("is truncated, or is not a MATLAB file of version 5 to 7.3")
    order = "<" if header[126:] == b"IM" else ">"
    is_hdf5 = struct.unpack(f"{order}H", header[124:126]) == (0x200,)
    check_bytes("its arrays", _hdf5_size(path) if is_hdf5 else _v5_size(path, order))
    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which are not used
        content = pymatreader.read_mat(path, variable_names=names)
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _v5_size(path: Path, order: str) -> int:
    """The bytes that a version 5 to 7 file takes once unpacked. `order` is its byte order."""
    total = 0
    at, end = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while at + 8 <= end:
            file.seek(at)
            kind, size = struct.unpack(f"{order}II", file.read(8))
            at += 8 + size
            if at > end:
                raise InputError(f"is truncated: it describes {at:,} bytes and has {end:,}")
            if kind == _COMPRESSED:  # its first eight bytes, unpacked, give its real size
                tag = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
                _, size = struct.unpack(f"{order}II", tag)
            total += size
            if not size:
                break
    # A cell array may claim far more cells than it stores.
    n_elements = sum(math.prod(shape) for _, shape, _ in pymatreader.whosmat(path))
    return max(total, n_elements)


def _hdf5_size(path: Path) -> int:
    """The bytes that a version 7.3 file takes once unpacked."""
    import h5py  # only these files need it

    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)

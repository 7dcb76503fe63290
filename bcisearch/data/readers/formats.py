"""Which reader a file needs: by its ending, and by its first bytes where endings are shared."""

from pathlib import Path

from bcisearch.data.patterns import FOLDERS
from bcisearch.errors import InputError

_ENDINGS_OF_READER = {
    "mne_files": ".edf .bdf .gdf .vhdr .ahdr .set .fif .fif.gz",
    "table": ".csv .tsv .txt .xlsx",
    "npz": ".npz .npy",
    "matlab": ".mat",
    "xdf": ".xdf",
    "mne_vendors": ".cnt .cdt .dat .eeg .mff .raw .egi .nxe .nedf .lay .data .mefd .ns2 .ns3 .ds "
    ".sqd .con",
}
_READERS: dict[str, str] = {}
for _module, _endings in _ENDINGS_OF_READER.items():
    _READERS |= dict.fromkeys(_endings.split(), _module)
# Endings that many programs use, and the formats with them that can be read.
_SHARED_ENDINGS = {
    ".eeg": "Nihon Kohden, BrainVision with its .vhdr",
    ".dat": "BCI2000, Curry with its .dap, Persyst with its .lay",
    ".data": "Nicolet with its .head",
    ".raw": "EGI",
}
SUFFIXES = tuple(_READERS)
# Parts of a recording, and the endings of the file that is read in their place.
_PARTS = {
    ".vmrk": ".vhdr",
    ".amrk": ".ahdr",
    ".fdt": ".set",
    ".evt": ".cnt",
    ".csve": ".csv",
    ".head": ".data",
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo", ".dap", ".rs3"), ".cdt or .dat"),
    **dict.fromkeys((".21e", ".pnt", ".log"), ".eeg"),
}
_ADVICE = {
    **dict.fromkeys((".xls", ".ods"), "Save it as .xlsx or .csv"),
    **dict.fromkeys((".zip", ".gz", ".bz2", ".7z", ".rar", ".tar"), "Unpack it first"),
    **dict.fromkeys(
        (".pkl", ".pickle", ".joblib", ".pt"),
        "A pickle could run code and is never loaded. Save the arrays with numpy.savez",
    ),
}


def suffix_of(path: Path) -> str:
    """The ending that tells a file's format."""
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def head_of(path: Path) -> bytes:
    """A file's first bytes."""
    with path.open("rb") as file:
        return file.read(256)


def beside(path: Path, *suffixes: str) -> Path | None:
    """The first file there is of the same name with one of these endings."""
    for suffix in suffixes:
        for other in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if other.is_file():
                return other
    return None


def reader_of(path: Path) -> str:
    """The module that reads a file. The error says what to do with one that none reads."""
    suffix = suffix_of(path)
    if not (path.is_dir() if suffix in FOLDERS else path.is_file()):
        raise InputError("there is no such file")
    if suffix in _PARTS:
        raise InputError(f"name the {_PARTS[suffix]} file beside it")
    if suffix not in _READERS:
        advice = _ADVICE.get(suffix, f"Known endings: {' '.join(SUFFIXES)}")
        raise InputError(f"unknown file type {suffix!r}. {advice}")
    if path.is_dir():
        return _READERS[suffix]
    head = head_of(path)
    if not head:
        raise InputError("is empty")
    header = beside(path, ".vhdr", ".ahdr", ".lay") if suffix in (".eeg", ".dat") else None
    if header is not None:
        raise InputError(f"name the {header.suffix} file beside it")
    if suffix not in _SHARED_ENDINGS or _has_its_formats_sign(path, head):
        return _READERS[suffix]
    if suffix in (".dat", ".data") and b"\0" not in head:
        return "table"
    raise InputError(f"is none of the {suffix} files that can be read: {_SHARED_ENDINGS[suffix]}")


def _has_its_formats_sign(path: Path, head: bytes) -> bool:
    """Whether a file with a shared ending starts like, or has the companion of, a known format."""
    suffix = suffix_of(path)
    if suffix == ".eeg":
        return head.startswith((b"EEG-", b"QI-", b"DAE-"))
    if suffix == ".dat":
        return b"HeaderLen" in head or beside(path, ".dap") is not None
    if suffix == ".data":
        return beside(path, ".head") is not None
    egi_version = int.from_bytes(head[:4])
    return 2 <= egi_version <= 7


def is_recording(path: Path) -> bool:
    """Whether a file in a folder is worth opening. A shared ending must have its format's sign."""
    if suffix_of(path) not in _SHARED_ENDINGS:
        return suffix_of(path) in _READERS
    try:
        return reader_of(path) != "table"
    except (InputError, OSError):
        return False

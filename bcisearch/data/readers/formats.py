"""Which reader a file needs: by its ending, and by its first bytes where endings are shared."""

from pathlib import Path

from bcisearch.data.messages import name_list
from bcisearch.data.patterns import FOLDERS
from bcisearch.errors import InputError

_MODULES = {
    "mne_files": ".edf .bdf .gdf .vhdr .ahdr .set .fif .fif.gz",
    "table": ".csv .tsv .txt .xlsx",
    "npz": ".npz .npy",
    "matlab": ".mat",
    "xdf": ".xdf",
    "mne_vendors": ".cnt .cdt .dat .eeg .mff .raw .egi .nxe .nedf .lay .data .mefd .ns2 .ns3 .ds "
    ".sqd .con",
}
_READERS = {suffix: module for module, own in _MODULES.items() for suffix in own.split()}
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
    others = (path.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper()))
    return next(filter(Path.is_file, others), None)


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
    if not (head := head_of(path)):
        raise InputError("is empty")
    if suffix in (".eeg", ".dat") and (header := beside(path, ".vhdr", ".ahdr", ".lay")):
        raise InputError(f"name the {header.suffix} file beside it")
    signs = {
        ".eeg": head.startswith((b"EEG-", b"QI-", b"DAE-")),
        ".dat": b"HeaderLen" in head or beside(path, ".dap"),
        ".data": beside(path, ".head"),
        ".raw": head[:4] in [version.to_bytes(4) for version in range(2, 8)],
    }
    if suffix in signs and not signs[suffix]:
        if suffix in (".dat", ".data") and b"\0" not in head:
            return "table"
        kinds = {
            ".eeg": ["Nihon Kohden", "BrainVision with its .vhdr"],
            ".dat": ["BCI2000", "Curry with its .dap", "Persyst with its .lay"],
            ".data": ["Nicolet with its .head"],
            ".raw": ["EGI"],
        }
        raise InputError(
            f"is none of the {suffix} files that can be read: {name_list(kinds[suffix])}"
        )
    return _READERS[suffix]


def is_recording(path: Path) -> bool:
    """Whether a file in a folder is worth opening. A shared ending must have its format's sign."""
    if suffix_of(path) not in (".eeg", ".dat", ".data", ".raw"):
        return suffix_of(path) in _READERS
    try:
        return reader_of(path) != "table"
    except (InputError, OSError):
        return False

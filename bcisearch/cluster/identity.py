"""Which code a process runs, and on which libraries."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bcisearch._version import __version__

_COMPUTING = ("numpy", "scipy", "scikit-learn", "optuna")


@cache
def code_digest() -> str:
    """A hash of the package's source, the same for a clone and a wheel, on any system."""
    package = Path(__file__).parents[1]
    names = [path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")]
    digest = hashlib.sha256()
    for name in sorted(names):
        if ".ipynb_checkpoints" not in name:
            source = (package / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(source)}\n".encode() + source)
    return digest.hexdigest()[:8]


@cache
def software() -> dict[str, str]:
    """The versions that a study's numbers depend on."""
    libraries = {name: version(name) for name in _COMPUTING}
    return {"bcisearch": __version__, "python": platform.python_version(), **libraries}

"""What is measured on a subject's signals while a worker holds them, since the store keeps none."""

import io
from dataclasses import dataclass, fields
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bcisearch.analysis.origins import Origins
from bcisearch.analysis.power import ClassPower
from bcisearch.store.reader import Store

FILE = "measures.npz"
"""It lies beside a method's figures."""
_PARTS = {"origins": Origins, "power": ClassPower}


@dataclass(frozen=True)
class Measures:
    origins: Origins | None = None
    power: ClassPower | None = None

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {
            f"{name}.{key}": value
            for name, part in vars(self).items()
            for key, value in (vars(part) if part else {}).items()
        }
        file = io.BytesIO()
        np.savez(file, **arrays)
        return file.getvalue()


def read_measures(store: Store, subject: str, method: str) -> Measures:
    """Empty until the method's figures are drawn, and in a sweep from before they were taken."""
    path = store.figures_path(store.manifest.subjects[subject].methods[method].id) / FILE
    parts: dict[str, Any] = {}
    try:
        with np.load(path, allow_pickle=False) as stored:
            for name, kind in _PARTS.items():
                keys = [f"{name}.{field.name}" for field in fields(kind)]
                if set(keys) <= set(stored.files):
                    parts[name] = kind(*(stored[key] for key in keys))
    except (OSError, ValueError, EOFError, BadZipFile):
        return Measures()
    return Measures(**parts)

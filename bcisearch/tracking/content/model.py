"""The files of a registered export: all that MLflow needs to serve it on another machine."""

import io
import platform
import zipfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml
from mlflow.models import ModelSignature
from mlflow.types import Schema, TensorSpec

from bcisearch.export.config import ARRAYS, CONFIG, PICKLE, ExportConfig

_PACKAGE = Path(__file__).parents[2]
_REQUIREMENTS = (
    "mlflow",
    "mne",
    "numpy",
    "pandas",
    "pydantic",
    "pyyaml",
    "scikit-learn",
    "scipy",
    "threadpoolctl",
)
"""What a prediction imports. Never bcisearch: on a package index that name is not ours."""
_LOADER = '''"""Load an export with the installed bcisearch, or else with the copy here."""

import sys
from importlib.util import find_spec
from pathlib import Path

if find_spec("bcisearch") is None:
    sys.path.append(str(Path(__file__).with_name("bcisearch.zip")))

from bcisearch.tracking.pyfunc import _load_pyfunc
'''


@cache
def _source() -> bytes:
    """Our modules as one file that Python imports from: one upload, in place of hundreds."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in sorted(_PACKAGE.rglob("*.py")):
            # Without a date, so that the same code gives the same file.
            entry = zipfile.ZipInfo(path.relative_to(_PACKAGE.parent).as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _signature(config: ExportConfig) -> ModelSignature:
    """Any number of epochs in, and a class name for each out."""
    epochs = (-1, len(config.needed_channels), config.preprocessing.n_times)
    return ModelSignature(
        inputs=Schema([TensorSpec(np.dtype(float), epochs)]),
        outputs=Schema([TensorSpec(np.dtype(str), (-1,))]),
    )


def model_files(config: ExportConfig, export: Path, run: str) -> dict[str, bytes | Path]:
    """The content of an MLflow model's folder, by path. `run` is the id of the run that has it."""
    python = platform.python_version()
    pins = [f"{package}=={version(package)}" for package in _REQUIREMENTS]
    pickled = {}
    if config.pickle:
        pins = list(dict.fromkeys([*pins, *config.pickle.requirements]))
        pickled[f"export/{PICKLE}"] = export / PICKLE
    flavor = {
        "loader_module": "bcisearch_loader",
        "code": "code",
        "data": "export",
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "python_version": python,
    }
    description = {
        "flavors": {"python_function": flavor},
        "mlflow_version": version("mlflow"),
        "run_id": run,
        "signature": _signature(config).to_dict(),
        # The model checks its own input. MLflow's check would refuse float32 and MNE's Epochs.
        "is_signature_from_type_hint": True,
    }
    virtualenv = {
        "python": python,
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    conda = {
        "name": "mlflow-env",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python}", "pip", {"pip": pins}],
    }
    return {
        "MLmodel": yaml.safe_dump(description).encode(),
        "python_env.yaml": yaml.safe_dump(virtualenv).encode(),
        "conda.yaml": yaml.safe_dump(conda).encode(),
        f"export/{CONFIG}": export / CONFIG,
        f"export/{ARRAYS}": export / ARRAYS,
        **pickled,
        "requirements.txt": "".join(f"{pin}\n" for pin in pins).encode(),
        "code/bcisearch_loader.py": _LOADER.encode(),
        "code/bcisearch.zip": _source(),
    }

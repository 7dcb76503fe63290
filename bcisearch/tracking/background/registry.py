"""Exports as versions of registered models, one model a subject."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

import yaml
from mlflow import MlflowClient, MlflowException

from bcisearch._version import __version__
from bcisearch.export.config import ARRAYS, CONFIG, read_config
from bcisearch.tracking.background.sync import Mirror
from bcisearch.tracking.content.runs import SWEEP_TAG, safe_key, text
from bcisearch.tracking.destinations.remote import connect
from bcisearch.tracking.destinations.uris import DATABASE

_EXPORT_TAG = "bcisearch.export"


def _model_name(client: MlflowClient, name: str, sweep: str) -> str:
    """The sweep's registered model, made if need be. Another sweep's is left alone."""
    for candidate in (name, f"{name}-{sweep[:8]}", f"{name}-{sweep}"):
        try:
            if client.get_registered_model(candidate).tags.get(SWEEP_TAG) == sweep:
                return candidate
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            client.create_registered_model(candidate, {SWEEP_TAG: sweep})
            return candidate
    raise MlflowException(f"other models have taken the name {name}")


def _upload(client: MlflowClient, run: str, export: Path) -> None:
    flavor = {"loader_module": "bcisearch.tracking.pyfunc", "data": "export"}
    with tempfile.TemporaryDirectory(prefix="bcisearch-") as name:
        folder = Path(name)
        (folder / "export").mkdir()
        for file in (CONFIG, ARRAYS):
            shutil.copyfile(export / file, folder / "export" / file)
        description = {"flavors": {"python_function": flavor}, "run_id": run}
        (folder / "MLmodel").write_text(yaml.safe_dump(description))
        (folder / "requirements.txt").write_text(f"bcisearch=={__version__}\n")
        client.log_artifacts(run, name, "model")


def _version(client: MlflowClient, experiment: str, name: str, subject: str, export: Path) -> str:
    config, export = read_config(export)
    identity = hashlib.sha256((export / CONFIG).read_bytes()).hexdigest()  # covers the arrays
    condition = f"tags.`{_EXPORT_TAG}` = '{identity}'"
    for version in client.search_model_versions(condition):
        if version.name == name:
            return str(version.version)
    tags = {_EXPORT_TAG: identity, "subject": text(subject), "method": text(config["method"])}
    earlier = client.search_runs([experiment], condition)  # left by an attempt that was cut short
    title = f"{text(subject, 100)} · export of {text(config['method'], 100)}"
    run = next(iter(earlier), None) or client.create_run(
        experiment, tags=tags | {"level": "export"}, run_name=title
    )
    number = run.info.run_id
    client.set_terminated(number)
    _upload(client, number, export)
    estimate = {f"nested_{key}": config["estimate"][key] for key in ("accuracy", "kappa", "auc")}
    tags |= {key: str(value) for key, value in estimate.items() if value is not None}
    source = f"{run.info.artifact_uri}/model"
    return str(client.create_model_version(name, source, number, tags).version)


def register(mirror: Mirror, exports: Mapping[str, Path]) -> None:
    experiment, manifest = mirror.current_experiment(), mirror.store.manifest
    os.chdir(mirror.folder)
    client = connect(mirror.uri or f"sqlite:///{DATABASE}")
    for subject, export in exports.items():
        wanted = f"{safe_key(manifest.spec['name'])}-{safe_key(subject)}"
        name = _model_name(client, wanted, manifest.id)
        version = _version(client, experiment, name, subject, export)
        mirror.tell("result", subject=subject, model=f"models:/{name}/{version}")

"""Exports as versions of registered models, one model a subject."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mlflow import MlflowClient, MlflowException

from bcisearch.errors import InputError
from bcisearch.export.config import CONFIG, read_config
from bcisearch.tracking.background.sync import Mirror
from bcisearch.tracking.content.model import model_files
from bcisearch.tracking.content.runs import SWEEP_TAG, safe_key, text
from bcisearch.tracking.destinations.client import Client

_EXPORT_TAG = "bcisearch.export"


def _registered(name: str) -> Callable[[MlflowClient | Client], Any]:
    def find(client: MlflowClient | Client) -> Any:
        try:
            return client.get_registered_model(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    return find


def _model_name(client: Client, name: str, sweep: str) -> str:
    """The sweep's registered model, made if need be. Another sweep's is left alone."""

    def is_ours(candidate: str) -> bool:
        find = _registered(candidate)
        model = find(client) or client.once(
            lambda mlflow: mlflow.create_registered_model(candidate, {SWEEP_TAG: sweep}), find
        )
        return bool(model.tags.get(SWEEP_TAG) == sweep)

    for candidate in filter(is_ours, (name, f"{name}-{sweep[:8]}", f"{name}-{sweep}")):
        return candidate
    raise MlflowException(f"other models have taken the name {name}")


def _version(client: Client, experiment: str, name: str, subject: str, export: Path) -> str:
    config, export = read_config(export)
    identity = hashlib.sha256((export / CONFIG).read_bytes()).hexdigest()  # covers the arrays
    condition = f"tags.`{_EXPORT_TAG}` = '{identity}'"

    def find_version(mlflow: MlflowClient | Client) -> Any:
        return next((v for v in mlflow.search_model_versions(condition) if v.name == name), None)

    def find_run(mlflow: MlflowClient | Client) -> Any:
        return next(iter(mlflow.search_runs([experiment], condition)), None)

    if version := find_version(client):
        return str(version.version)
    tags = {_EXPORT_TAG: identity, "subject": text(subject), "method": text(config.method)}
    title = f"{text(subject, 100)} · export of {text(config.method, 100)}"
    run = find_run(client) or client.once(
        lambda mlflow: mlflow.create_run(experiment, None, tags | {"level": "export"}, title),
        find_run,
    )
    number, source = run.info.run_id, f"{run.info.artifact_uri}/model"
    client.set_terminated(number)
    for file, content in model_files(config, export, number).items():
        client.upload(number, f"model/{file}", content)
    estimate = {f"nested_{m}": getattr(config.estimate, m) for m in ("accuracy", "kappa", "auc")}
    tags |= {key: str(value) for key, value in estimate.items() if value is not None}
    version = client.once(
        lambda mlflow: mlflow.create_model_version(name, source, number, tags), find_version
    )
    return str(version.version)


def register(mirror: Mirror, exports: Mapping[str, Path]) -> None:
    experiment, manifest = mirror.current_experiment(), mirror.store.manifest
    client = Client(mirror.client_uri(), mirror.patience)
    unfitted = [
        subject for subject, export in exports.items() if read_config(export)[0].user_estimators
    ]
    for subject, export in exports.items():
        if subject in unfitted:
            continue
        wanted = f"{safe_key(manifest.spec.name)}-{safe_key(subject)}"
        name = _model_name(client, wanted, manifest.id)
        version = _version(client, experiment, name, subject, export)
        mirror.tell("result", subject=subject, model=f"models:/{name}/{version}")
    if unfitted:
        raise InputError(
            f"{len(unfitted)} of {len(exports)} exports are written but not registered: they use "
            "an `estimator` of yours, and so hold no fitted model. Choose another with --method, "
            f"or use `bcisearch predict --trust-code`. They are: {', '.join(unfitted)}"
        )

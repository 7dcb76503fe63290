"""Exports as versions of registered models, one model a subject."""

import hashlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from mlflow import MlflowClient, MlflowException
from mlflow.entities import Run as MlflowRun
from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from bcisearch.errors import InputError
from bcisearch.export.config import CONFIG, read_config
from bcisearch.tracking.background.messages import Registered
from bcisearch.tracking.background.sync import Mirror
from bcisearch.tracking.content.model import model_files
from bcisearch.tracking.content.runs import safe_key, text
from bcisearch.tracking.destinations.client import Client
from bcisearch.tracking.destinations.protocol import SWEEP_TAG

_EXPORT_TAG = "bcisearch.export"
"""On a model's version, and on the run that holds its files: the hash of the export."""
_TAGGED_METRICS = ("accuracy", "kappa", "auc")


def register(mirror: Mirror, exports: Mapping[str, Path]) -> None:
    """Register each subject's export, and tell the parent of each."""
    experiment_id = mirror.current_experiment()
    manifest = mirror.store.manifest
    client = Client(mirror.client_uri(), mirror.retrier)
    unfitted = []
    for subject, export in exports.items():
        config, _ = read_config(export)
        if config.user_estimators and config.pickle is None:
            unfitted.append(subject)
            continue
        wanted_name = f"{safe_key(manifest.spec.name)}-{safe_key(subject)}"
        name = _model_name(client, wanted_name, manifest.id)
        version = _model_version(client, experiment_id, name, subject, export)
        mirror.tell(Registered(subject, f"models:/{name}/{version.version}"))
    if unfitted:
        raise InputError(
            f"{len(unfitted)} of {len(exports)} exports are written but not registered: they use "
            "an `estimator` of yours, and so hold no fitted model. Add --pickle, or choose "
            f"another with --method. They are: {', '.join(unfitted)}"
        )


def _model_name(client: Client, wanted: str, sweep_id: str) -> str:
    """The name of the sweep's registered model, made if need be. Another sweep's is left alone."""
    for name in (wanted, f"{wanted}-{sweep_id[:8]}", f"{wanted}-{sweep_id}"):
        model = _find_model(client, name) or _create_model(client, name, sweep_id)
        if model.tags.get(SWEEP_TAG) == sweep_id:
            return name
    raise MlflowException(f"other models have taken the name {wanted}")


def _create_model(client: Client, name: str, sweep_id: str) -> RegisteredModel:
    return client.create_once(
        create=lambda mlflow: mlflow.create_registered_model(name, {SWEEP_TAG: sweep_id}),
        find=partial(_find_model, name=name),
    )


def _find_model(client: MlflowClient | Client, name: str) -> RegisteredModel | None:
    try:
        return client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def _model_version(
    client: Client, experiment_id: str, name: str, subject: str, export: Path
) -> ModelVersion:
    """The version of a model that is this export. If there is none, it is uploaded and made."""
    config, folder = read_config(export)
    # The config holds a hash of the arrays, so this covers them too.
    export_hash = hashlib.sha256((folder / CONFIG).read_bytes()).hexdigest()
    is_this_export = f"tags.`{_EXPORT_TAG}` = '{export_hash}'"

    def find_version(mlflow: MlflowClient | Client) -> ModelVersion | None:
        versions = mlflow.search_model_versions(is_this_export)
        return next((version for version in versions if version.name == name), None)

    def find_run(mlflow: MlflowClient | Client) -> MlflowRun | None:
        runs = mlflow.search_runs([experiment_id], is_this_export)
        return runs[0] if runs else None

    existing = find_version(client)
    if existing:
        return existing

    # A version only points at files, so a run of its own holds them.
    tags = {_EXPORT_TAG: export_hash, "subject": text(subject), "method": text(config.method)}
    run_tags = tags | {"level": "export"}
    run_name = f"{text(subject, 100)} · export of {text(config.method, 100)}"
    run = find_run(client) or client.create_once(
        create=lambda mlflow: mlflow.create_run(experiment_id, tags=run_tags, run_name=run_name),
        find=find_run,
    )
    run_id = run.info.run_id
    client.set_terminated(run_id)
    for file, content in model_files(config, folder, run_id).items():
        client.upload(run_id, f"model/{file}", content)

    for metric in _TAGGED_METRICS:
        estimate = getattr(config.estimate, metric)
        if estimate is not None:
            tags[f"nested_{metric}"] = str(estimate)
    source = f"{run.info.artifact_uri}/model"
    return client.create_once(
        create=lambda mlflow: mlflow.create_model_version(name, source, run_id, tags),
        find=find_version,
    )

"""MLflow's client, for a server or a database, with every call carried through passing faults."""

import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import sqlalchemy
from mlflow import MlflowClient
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from bcisearch.tracking.destinations.retries import Patience
from bcisearch.tracking.destinations.uris import (
    credentials,
    is_database,
    is_http,
    public_uri,
    sqlite_path,
)


class Client:
    """Has the methods of `MlflowClient`. Use them only for what may be sent twice."""

    def __init__(self, uri: str, patience: Patience) -> None:
        if is_http(uri):
            user, password = credentials(uri)
            if user:
                os.environ.update(MLFLOW_TRACKING_USERNAME=user, MLFLOW_TRACKING_PASSWORD=password)
            uri = public_uri(uri) or uri
        elif is_database(uri) and not sqlite_path(uri):
            # MLflow would go on trying for minutes.
            engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
            patience(engine.connect).close()
        self._patience = patience
        self._mlflow = MlflowClient(uri, uri)
        self.in_doubt = False
        """Whether something was created at a second attempt: the first may yet be carried out."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._mlflow, name)
        return lambda *values, **named: self._patience(partial(method, *values, **named))

    def once(
        self, create: Callable[[MlflowClient], Any], find: Callable[[MlflowClient], Any]
    ) -> Any:
        """Create something. After a fault, take what `find` gives, if it gives anything."""

        def arrived() -> Any:
            self.in_doubt = True
            return find(self._mlflow)

        return self._patience(partial(create, self._mlflow), arrived)

    def artifact_sizes(self, run: str, seconds: float) -> dict[str, int]:
        listed = self._patience(partial(self._mlflow.list_artifacts, run), seconds=seconds)
        return {file.path: file.file_size or 0 for file in listed}

    def remove(self, run: str, name: str, seconds: float) -> None:
        store = get_artifact_repository(
            self.get_run(run).info.artifact_uri, self._mlflow.tracking_uri
        )
        self._patience(partial(store.delete_artifacts, name), seconds=seconds)

    def upload(
        self, run: str, name: str, content: bytes | Path, seconds: float | None = None
    ) -> None:
        """Store one artifact. `name` may begin with folders."""
        place = PurePosixPath(name)
        with tempfile.TemporaryDirectory(prefix="bcisearch-") as folder:
            path = Path(folder, place.name)
            if isinstance(content, bytes):
                path.write_bytes(content)
            else:
                shutil.copyfile(content, path)
            inside = "/".join(place.parent.parts) or None
            self._patience(
                partial(self._mlflow.log_artifact, run, str(path), inside), seconds=seconds
            )

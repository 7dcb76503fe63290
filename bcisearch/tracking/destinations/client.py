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

from bcisearch.tracking.destinations.retries import Retrier
from bcisearch.tracking.destinations.uris import (
    credentials,
    is_database,
    is_http,
    public_uri,
    sqlite_path,
)


class Client:
    """An `MlflowClient` whose calls are repeated after a passing fault.

    It has all of that class's methods. Use them for what may be sent twice, and `create_once` for
    the rest. Where a method takes `seconds`, its request is repeated for just so long.
    """

    def __init__(self, uri: str, retrier: Retrier) -> None:
        if is_http(uri):
            # In the URI, the credentials would show in MLflow's messages.
            user, password = credentials(uri)
            if user:
                os.environ.update(MLFLOW_TRACKING_USERNAME=user, MLFLOW_TRACKING_PASSWORD=password)
            uri = public_uri(uri) or uri
        elif is_database(uri) and not sqlite_path(uri):
            # Fail soon if it is not there. MLflow would go on trying for minutes.
            engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
            retrier.send(engine.connect).close()
        self._retrier = retrier
        self._mlflow = MlflowClient(tracking_uri=uri, registry_uri=uri)
        self.in_doubt = False
        """Whether something was created at a second attempt: the first may yet be carried out."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._mlflow, name)

        def with_retries(*args: Any, **kwargs: Any) -> Any:
            return self._retrier.send(partial(method, *args, **kwargs))

        return with_retries

    def create_once(
        self, create: Callable[[MlflowClient], Any], find: Callable[[MlflowClient], Any]
    ) -> Any:
        """What `create` makes. After a fault, what `find` gives, if it gives anything."""

        def find_outcome() -> Any:
            self.in_doubt = True
            return find(self._mlflow)

        return self._retrier.send(partial(create, self._mlflow), find_outcome)

    def artifact_sizes(self, run_id: str, seconds: float) -> dict[str, int]:
        """The size of each of a run's artifacts, by name."""
        files = self._retrier.send(partial(self._mlflow.list_artifacts, run_id), seconds=seconds)
        return {file.path: file.file_size or 0 for file in files}

    def remove_artifact(self, run_id: str, name: str, seconds: float) -> None:
        """Delete one artifact, for which MLflow's client has no method."""
        artifact_uri = self.get_run(run_id).info.artifact_uri
        repository = get_artifact_repository(artifact_uri, self._mlflow.tracking_uri)
        self._retrier.send(partial(repository.delete_artifacts, name), seconds=seconds)

    def upload(
        self, run_id: str, name: str, content: bytes | Path, seconds: float | None = None
    ) -> None:
        """Store one artifact. `name` may begin with folders."""
        place = PurePosixPath(name)
        artifact_folder = "/".join(place.parent.parts) or None
        # MLflow takes an artifact only as a file, and names it as that file.
        with tempfile.TemporaryDirectory(prefix="bcisearch-") as folder:
            path = Path(folder, place.name)
            if isinstance(content, bytes):
                path.write_bytes(content)
            else:
                shutil.copyfile(content, path)
            request = partial(self._mlflow.log_artifact, run_id, str(path), artifact_folder)
            self._retrier.send(request, seconds=seconds)

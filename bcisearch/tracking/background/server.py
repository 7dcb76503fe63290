"""MLflow's web application, served by this one process on loopback."""

import errno
import os
import socket
from pathlib import Path
from typing import Any

from werkzeug.serving import make_server

from bcisearch.errors import InputError, SweepError
from bcisearch.tracking.background.messages import Leaderboard
from bcisearch.tracking.background.sync import Mirror
from bcisearch.tracking.content.views import view_url
from bcisearch.tracking.destinations.uris import ARTIFACTS, is_database, is_http, public_uri

_HOST, _USUAL_PORT = "127.0.0.1", 5000
# Left alone, the UI starts in its GenAI mode, and opens a chat panel over the metric columns.
_PREFERENCES = """<script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = "true";
</script><style>[data-assistant-ui] { display: none !important }</style>"""


def serve(mirror: Mirror, port: int | None) -> None:
    """Tell the parent the leaderboard's URL, and serve it unless an MLflow server already does."""
    if is_http(mirror.uri):
        experiment_id = mirror.find_experiment()
        if experiment_id is None:
            raise SweepError(f"the sweep is not there. `bcisearch report {mirror.folder}` adds it")
        url = view_url(f"{public_uri(mirror.uri)}/", experiment_id)
        mirror.tell(Leaderboard(url, is_served_by_child=False))
        return
    if mirror.uri is not None and not is_database(mirror.uri):
        raise InputError(f"this sweep is tracked at {public_uri(mirror.uri)}: browse it there")
    listener = _listen(port)  # first, so that a taken port is reported at once
    port = listener.getsockname()[1]
    experiment_id = mirror.current_experiment()
    application = _application(mirror.client_uri(), (mirror.folder / ARTIFACTS).as_uri())
    server = make_server(_HOST, port, application, threaded=True, fd=listener.fileno())
    url = view_url(f"http://{_HOST}:{port}/", experiment_id)
    mirror.tell(Leaderboard(url, is_served_by_child=True))
    server.serve_forever()


def _listen(port: int | None) -> socket.socket:
    """A socket on this port. Without one, on the usual port or else on any that is free."""
    try:
        return socket.create_server((_HOST, port or _USUAL_PORT))
    except OSError as error:
        if port is None:
            return socket.create_server((_HOST, 0))
        why = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
        raise InputError(
            f"port {port} {why}. Name another with --port, or leave that out to get a free one"
        ) from None


def _application(uri: str, artifacts: str) -> Any:
    """MLflow's Flask application, without the assistant, gateway and jobs of `mlflow server`."""
    os.environ.update(
        _MLFLOW_SERVER_FILE_STORE=uri,
        _MLFLOW_SERVER_REGISTRY_STORE=uri,
        _MLFLOW_SERVER_ARTIFACT_ROOT=artifacts,
        MLFLOW_ENABLE_AI_GATEWAY="false",
    )
    # Imported late: they read those variables as they are imported.
    from mlflow.server import app
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores(uri, uri, artifacts)
    page = Path(app.static_folder or "", "index.html").read_text(encoding="utf-8")
    page = page.replace("</head>", f"{_PREFERENCES}</head>")
    app.view_functions["serve"] = lambda: page
    return app

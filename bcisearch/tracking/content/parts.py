"""What the runs of every level are made of."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.runs import Run, safe_key, text

NOTE = DESCRIPTION_TAG
NESTED = (
    "`accuracy`, `balanced_accuracy`, `kappa` and `auc` are nested: they are measured on epochs "
    "that the search never saw. `tuned_score` is the search's own top score, and is too high."
)


def method_metric(method: str) -> str:
    """On a subject's `best` run, the key of one method's nested accuracy."""
    return f"accuracy.{safe_key(method)}"


def session_metric(session: str) -> str:
    """On a result, the key of its accuracy on one session's test epochs."""
    return f"session.{safe_key(session)}"


def run_name(*parts: str) -> str:
    return " · ".join(text(part, 100) for part in parts)


def cell(value: Any) -> Any:
    """A list becomes the shortest JSON, `[8,14]`: a chart's axis has room for few characters."""
    if not isinstance(value, list):
        return value
    items = [int(v) if isinstance(v, float) and v.is_integer() else v for v in value]
    return json.dumps(items, ensure_ascii=False, separators=(",", ":"))


def as_params(params: Mapping[str, Any] | None) -> dict[str, str]:
    return {safe_key(key): text(cell(value)) for key, value in (params or {}).items()}


def base_tags(level: str, subject: str | None, method: str, error: str | None) -> dict[str, str]:
    tags = {"level": level, "subject": subject, "method": method, "error": error}
    present = {key: text(value, 2000) for key, value in tags.items() if value is not None}
    return present | {"bcisearch.method": safe_key(method)}


def new_run(
    key: str, parent: str | None, name: str, start: float, end: float, tags: dict[str, str]
) -> Run:
    return Run(key, parent, name, int(start * 1000), int(end * 1000), "error" in tags, tags)


def rank(run: Run, block: int, accuracy: float | None) -> None:
    """MLflow's table sorts by one key: this one puts the means first, and failures on top."""
    run.tags["bcisearch.rank"] = f"{block}{0 if accuracy is None else 2 - accuracy:.6f}"


def add_table(run: Run, path: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    run.artifacts[path] = json.dumps({"columns": columns, "data": rows}).encode()
    tables = [{"path": name, "type": "table"} for name in run.artifacts if name.endswith(".json")]
    run.tags["mlflow.loggedArtifacts"] = json.dumps(tables)


def rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)

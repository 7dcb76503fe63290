"""What the runs of every level are made of: names, tags, parameters and tables."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from bcisearch.tracking.content.runs import Run, safe_key, text

NESTED = (
    "`accuracy`, `balanced_accuracy`, `kappa` and `auc` are nested: they are measured on epochs "
    "that the search never saw. `tuned_score` is the search's own top score, and is too high."
)
"""The description of every run that has a nested score begins so."""
LONGEST_REASON = 2000
"""The most characters of an error that go into a tag."""


def method_metric(method: str) -> str:
    """On a subject's `best` run, the key of one method's nested accuracy."""
    return f"accuracy.{safe_key(method)}"


def session_metric(session: str) -> str:
    """On a result, the key of its accuracy on one session's test epochs."""
    return f"session.{safe_key(session)}"


def run_name(*parts: str) -> str:
    """A name like `S001 · csp · final`."""
    return " · ".join(text(part, 100) for part in parts)


def compact(value: Any) -> Any:
    """A parameter's value, with a list as the shortest JSON: a chart's axis has little room."""
    if not isinstance(value, list):
        return value
    items = [int(item) if isinstance(item, float) and item.is_integer() else item for item in value]
    return json.dumps(items, ensure_ascii=False, separators=(",", ":"))


def as_params(params: Mapping[str, Any] | None) -> dict[str, str]:
    """A configuration as a run's parameters."""
    return {safe_key(key): text(compact(value)) for key, value in (params or {}).items()}


def base_tags(level: str, subject: str | None, method: str, error: str | None) -> dict[str, str]:
    """The tags that every run has. `level` is mean, curve, result, study or trial."""
    given = {"level": level, "subject": subject, "method": method, "error": error}
    tags = {key: text(value, LONGEST_REASON) for key, value in given.items() if value is not None}
    tags["bcisearch.method"] = safe_key(method)  # for the views, whose filters cannot quote a name
    return tags


def new_run(
    key: str, parent: str | None, name: str, start: float, end: float, tags: dict[str, str]
) -> Run:
    """A run that lasted from `start` to `end` in seconds. It failed if its tags have an error."""
    return Run(key, parent, name, int(start * 1000), int(end * 1000), "error" in tags, tags)


def rank(run: Run, block: int, accuracy: float | None) -> None:
    """Put a run on the leaderboard, where the means are block 0 and the results block 1.

    MLflow sorts by one tag, as text. Within a block, failures come first and then the best.
    """
    place_in_block = 0 if accuracy is None else 2 - accuracy
    run.tags["bcisearch.rank"] = f"{block}{place_in_block:.6f}"


def add_table(run: Run, path: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Give a run a JSON artifact that MLflow's pages show as a table."""
    run.artifacts[path] = json.dumps({"columns": columns, "data": rows}).encode()
    tables = [{"path": name, "type": "table"} for name in run.artifacts if name.endswith(".json")]
    run.tags["mlflow.loggedArtifacts"] = json.dumps(tables)


def rounded(value: float | None) -> float | None:
    """A score as a table shows it."""
    return None if value is None else round(value, 6)

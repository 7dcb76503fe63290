"""Turn the files in dashboards/ into an experiment's saved views."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

from bcisearch.spec.shipped import shipped
from bcisearch.store.manifest import Manifest
from bcisearch.store.reader import Store
from bcisearch.text.json_values import digest
from bcisearch.tracking.content.axes import chart_axes, searched_keys
from bcisearch.tracking.content.parts import NOTE, method_metric, session_metric
from bcisearch.tracking.content.runs import safe_key, text

TAG = "mlflow.sharedViewState.bcisearch-"
_MOST_LINKS = _MOST_SESSIONS = 25
_CAUTION = (
    "`accuracy`, `kappa` and `auc` are nested estimates. `tuned_score` and `inner_score` are what "
    "the search saw, and are too high."
)


def view_url(server: str, experiment: str, view: str = "leaderboard", charts: bool = False) -> str:
    query = {"viewStateShareKey": f"bcisearch-{view}", "workflowType": "machine_learning"}
    mode = {"compareRunsMode": "CHART"} if charts else {}
    return f"{server}#/experiments/{experiment}/runs?{urlencode(query | mode)}"


def parameters_view(method: str) -> str:
    name = safe_key(method)
    return f"parameters-{name if name.isascii() else digest(method)[:8]}"


def _filled(node: Any, values: Mapping[str, Any]) -> Any:
    """`{name}` in a text becomes its value. In a list, `$name` becomes that list's items."""
    if isinstance(node, str):
        return node.format_map(values)
    if isinstance(node, dict):
        return {key: _filled(value, values) for key, value in node.items()}
    if not isinstance(node, list):
        return node
    items: list[Any] = []
    for item in node:
        spliced = isinstance(item, str) and item.startswith("$")
        items += values[item[1:]] if spliced else [_filled(item, values)]
    return items


def _view(file: str, **values: Any) -> dict[str, Any]:
    view: dict[str, Any] = _filled(
        json.loads((shipped("dashboards") / f"{file}.json").read_bytes()), values
    )
    state = view["state"]
    # MLflow applies a width only to a column whose place it is told.
    state["columnOrder"] = ["attributes.`Run Name`", *state["selectedColumns"]]
    widths = dict.fromkeys(state["selectedColumns"], view["columnWidth"])
    state["columnWidths"] = widths | state["columnWidths"]
    return view


def _tested_sessions(manifest: Manifest) -> list[str]:
    """The sessions that get a score, of the subjects that have several."""
    tested: dict[str, None] = {}
    for plan in manifest.subjects.values():
        if len(plan.sessions) > 1:
            tested |= dict.fromkeys(manifest.spec.cv.outer.tested_sessions(plan.sessions))
    return list(tested)


def _views(store: Store) -> Iterator[tuple[str, dict[str, Any]]]:
    manifest = store.manifest
    methods = list(manifest.spec.methods)
    metrics = [method_metric(method) for method in (*methods, *store.pooled[1:])]
    columns = [f"metrics.`{key}`" for key in metrics]
    yield "leaderboard", _view("leaderboard")
    yield "subjects", _view("subjects", method_metrics=metrics, method_columns=columns)
    if sessions := _tested_sessions(manifest)[:_MOST_SESSIONS]:
        columns = [f"metrics.`{session_metric(session)}`" for session in sessions]
        yield "sessions", _view("sessions", session_columns=columns)
    level = "study" if manifest.spec.tracking.trial_runs == "none" else "trial"
    for method in methods:
        searched = [safe_key(key) for key in searched_keys(manifest, method)]
        if searched:
            view = _view(
                "parameters",
                method=text(method, 100),
                method_key=safe_key(method),
                level=level,
                axes=[axis.name for axis in chart_axes(manifest, method)],
                param_columns=[f"params.`{key}`" for key in searched],
            )
            yield parameters_view(method), view


def experiment_tags(store: Store, experiment: str) -> dict[str, str]:
    """The views, and a description that links to them: only a link can open a view's charts."""
    tags, links = {"mlflow.experimentKind": "custom_model_development"}, []
    for place, (key, view) in enumerate(_views(store)):
        # The menu lists the newest first. Fixed times keep an unchanged view unchanged.
        created = 1_767_225_600_000 - place
        envelope = {"name": view["name"], "createdAt": created, "state": json.dumps(view["state"])}
        tags[TAG + key] = json.dumps(envelope)
        name = re.sub(r"[^\w ]|_", lambda match: f"&#{ord(match.group())};", view["name"])
        links.append(f"[{name}]({view_url('', experiment, key, view['opensCharts'])})")
    return tags | {NOTE: f"{' · '.join(links[:_MOST_LINKS])}\n\n{_CAUTION}"}

"""An experiment's saved views, made from the templates in dashboards/."""

import json
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from bcisearch.spec.shipped import shipped
from bcisearch.store.manifest import Manifest
from bcisearch.store.reader import Store
from bcisearch.text.json_values import digest
from bcisearch.tracking.content.axes import chart_axes, searched_keys
from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG
from bcisearch.tracking.content.parts import method_metric, session_metric
from bcisearch.tracking.content.runs import safe_key, text

TAG = "mlflow.sharedViewState.bcisearch-"
"""MLflow keeps a view as a tag of the experiment. Ours are named by this and the view's key."""
_MOST_LINKS = _MOST_SESSIONS = 25
_CREATED = 1_767_225_600_000
"""The first view's time of creation, in milliseconds. It is fixed, so that no sync changes it."""
_CAUTION = (
    "`accuracy`, `kappa` and `auc` are nested estimates. `tuned_score` and `inner_score` are what "
    "the search saw, and are too high."
)

_View = dict[str, Any]
"""A filled template: its `name`, whether it `opensCharts`, and the `state` that MLflow reads."""


def view_url(server: str, experiment: str, view: str = "leaderboard", charts: bool = False) -> str:
    """The address that opens a view's table, or its charts."""
    query = {"viewStateShareKey": f"bcisearch-{view}", "workflowType": "machine_learning"}
    if charts:
        query["compareRunsMode"] = "CHART"
    return f"{server}#/experiments/{experiment}/runs?{urlencode(query)}"


def experiment_tags(store: Store, experiment: str) -> dict[str, str]:
    """The views, and a description that links to them: only a link can open a view's charts."""
    tags = {"mlflow.experimentKind": "custom_model_development"}
    links = []
    for place, (key, view) in enumerate(_views(store).items()):
        created = _CREATED - place  # MLflow's menu lists the newest first
        saved = {"name": view["name"], "createdAt": created, "state": json.dumps(view["state"])}
        tags[TAG + key] = json.dumps(saved)
        url = view_url("", experiment, key, view["opensCharts"])
        links.append(f"[{_markdown_text(view['name'])}]({url})")
    tags[DESCRIPTION_TAG] = f"{' · '.join(links[:_MOST_LINKS])}\n\n{_CAUTION}"
    return tags


def _markdown_text(name: str) -> str:
    """A name with every sign as a character reference, so that none is taken for Markdown."""
    return re.sub(r"[^\w ]|_", lambda match: f"&#{ord(match.group())};", name)


def _views(store: Store) -> dict[str, _View]:
    """The sweep's views by key, in the order of the menu."""
    manifest = store.manifest
    views = {"leaderboard": _view("leaderboard")}

    compared = [*manifest.spec.methods, *store.pooled[1:]]  # `best` is the row's own accuracy
    metrics = [method_metric(method) for method in compared]
    columns = [f"metrics.`{metric}`" for metric in metrics]
    views["subjects"] = _view("subjects", method_metrics=metrics, method_columns=columns)

    sessions = _tested_sessions(manifest)[:_MOST_SESSIONS]
    if sessions:
        columns = [f"metrics.`{session_metric(session)}`" for session in sessions]
        views["sessions"] = _view("sessions", session_columns=columns)

    for method in manifest.spec.methods:
        if searched_keys(manifest, method):
            name = safe_key(method)
            key = name if name.isascii() else digest(method)[:8]
            views[f"parameters-{key}"] = _parameters_view(manifest, method)
    return views


def _tested_sessions(manifest: Manifest) -> list[str]:
    """The sessions that get a score, of the subjects that have several."""
    tested: dict[str, None] = {}
    for plan in manifest.subjects.values():
        if len(plan.sessions) > 1:
            tested |= dict.fromkeys(manifest.spec.cv.outer.tested_sessions(plan.sessions))
    return list(tested)


def _parameters_view(manifest: Manifest, method: str) -> _View:
    """The view of a method's trials. Where they have no runs, it shows each study's choice."""
    return _view(
        "parameters",
        method=text(method, 100),
        method_key=safe_key(method),
        level="study" if manifest.spec.tracking.trial_runs == "none" else "trial",
        axes=[axis.name for axis in chart_axes(manifest, method)],
        param_columns=[f"params.`{safe_key(key)}`" for key in searched_keys(manifest, method)],
    )


def _view(template_name: str, **values: Any) -> _View:
    """A template of dashboards/, filled with these values."""
    template = json.loads((shipped("dashboards") / f"{template_name}.json").read_bytes())
    view: _View = _filled(template, values)
    state = view["state"]
    # MLflow applies a width only to a column whose place it is told.
    state["columnOrder"] = ["attributes.`Run Name`", *state["selectedColumns"]]
    usual_widths = dict.fromkeys(state["selectedColumns"], view["columnWidth"])
    state["columnWidths"] = usual_widths | state["columnWidths"]
    return view


def _filled(node: Any, values: Mapping[str, Any]) -> Any:
    """JSON in which `{name}` in a text is its value, and `$name` in a list is that list's items."""
    if isinstance(node, str):
        return node.format_map(values)
    if isinstance(node, dict):
        return {key: _filled(value, values) for key, value in node.items()}
    if not isinstance(node, list):
        return node
    items: list[Any] = []
    for item in node:
        if isinstance(item, str) and item.startswith("$"):
            items.extend(values[item.removeprefix("$")])
        else:
            items.append(_filled(item, values))
    return items

"""The table of what was searched."""

from collections import Counter
from typing import Any

from bcisearch.report.table_formats import Table
from bcisearch.report.words import setting_text
from bcisearch.store.manifest import Manifest, MethodPlan
from bcisearch.text.formatting import NONE, counted, listed, value_text


def _dimension_text(dimension: Any, key: str) -> str:
    if isinstance(dimension, list):
        return ", ".join(setting_text(choice, key) for choice in dimension)
    return value_text(dimension)


def _searched_text(plan: MethodPlan, key: str) -> str:
    """A searched parameter with its values, and with its condition if it has one."""
    text = f"{key}: {_dimension_text(plan.searched[key], key)}"
    clauses = []
    for decider, values in plan.conditions.get(key, {}).items():
        alternatives = [setting_text(value, decider) for value in values]
        clauses.append(f"{decider} is {listed(alternatives, 'or')}")
    return f"{text} (when {listed(clauses)})" if clauses else text


def _searched_and_fixed(plan: MethodPlan) -> tuple[str, str]:
    searched = [_searched_text(plan, key) for key in plan.searched]
    fixed = [f"{key}: {setting_text(value, key)}" for key, value in plan.fixed.items()]
    return "; ".join(searched) or NONE, "; ".join(fixed) or NONE


def space_table(manifest: Manifest) -> Table:
    """Each method's space as it was searched. It is cut to the data, so subjects can differ."""
    rows = []
    for method in manifest.spec.methods:
        plans = [subject.methods[method] for subject in manifest.subjects.values()]
        family = f"{plans[0].family} v{plans[0].version}"
        variants = Counter(map(_searched_and_fixed, plans))
        for (searched, fixed), count in variants.items():
            name = method if len(variants) == 1 else f"{method} ({counted(count, 'subject')})"
            rows.append([name, family, searched, fixed])
    return Table(
        name="spaces",
        caption="The search spaces. Times are in seconds from the cue, and bands in Hz.",
        header=["Method", "Family", "Searched", "Fixed"],
        rows=rows,
        note="Other parameters keep their defaults, which the command “bcisearch methods” lists.",
        n_names=4,
    )

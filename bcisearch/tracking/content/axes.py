"""The axes of the chart "Parameters of METHOD", chosen so that it draws every trial.

MLflow's chart silently leaves out a run if one of its axes mixes numbers with text, has more than
30 different texts, or names a parameter that the run lacks. A parameter that would do any of these
is charted by a second parameter, which holds the same value in a form that the chart takes.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from bcisearch.store.manifest import Manifest, MethodPlan
from bcisearch.text.formatting import is_number
from bcisearch.tracking.content.parts import compact
from bcisearch.tracking.content.runs import safe_key, text

_MOST_TEXTS = 30
_UNUSED = "unused"
_INVISIBLE = "\u200b"
"""A space of no width. After a number, it makes the chart take that number for text."""
_JAVASCRIPT_NUMBER = re.compile(
    r"\s*([+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|Infinity)|0[xX][\da-fA-F]+|0[bB][01]+|0[oO][0-7]+)?"
    r"\s*",
    re.ASCII,
)
"""All that the chart's `Number(text)` reads as a number."""


class Form(StrEnum):
    """How an axis shows its parameter. All but the first are the ending of the axis's name."""

    PLAIN = "plain"
    TEXT = "text"
    """Every value as text, and `unused` where a trial has none."""
    ROUGH = "rough"
    """As `TEXT`, with a number rounded to 1, 2 or 5 times a power of ten."""
    LOW = "low"
    HIGH = "high"
    """One end of a pair of numbers, such as a band."""


@dataclass(frozen=True)
class Axis:
    """One axis of the chart: a key of the spec, or `subject`, in one form."""

    key: str
    form: Form = Form.PLAIN

    @property
    def name(self) -> str:
        """The MLflow parameter that the axis draws."""
        if self.form is Form.PLAIN:
            return safe_key(self.key)
        return f"{safe_key(self.key)}.{self.form}"

    def value(self, params: Mapping[str, Any]) -> str:
        """That parameter's value for a trial.

        It depends on the axis's name and the trial alone, as MLflow never changes a parameter.
        """
        if self.key not in params:
            return _UNUSED
        value = params[self.key]
        if self.form in (Form.LOW, Form.HIGH):
            low, high = value
            return text(low if self.form is Form.LOW else high)
        if self.form is Form.ROUGH and is_number(value):
            value = f"{_roughly(value):g}"
        shown = text(compact(value))
        if self.form is not Form.PLAIN and _JAVASCRIPT_NUMBER.fullmatch(shown):
            return shown + _INVISIBLE
        return shown


def _roughly(number: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    if number == 0:
        return 0
    decade = math.copysign(10 ** math.floor(math.log10(abs(number))), number)
    return min((step * decade for step in (1, 2, 5, 10)), key=lambda near: abs(near - number))


def searched_keys(manifest: Manifest, method: str) -> list[str]:
    """The keys that a method searches on any subject."""
    keys: dict[str, Any] = {}
    for subject in manifest.subjects.values():
        keys |= subject.methods[method].searched
    return list(keys)


def chart_axes(manifest: Manifest, method: str) -> list[Axis]:
    """The subject's axis and those of the searched keys, but for any that would lose trials."""
    plans = [subject.methods[method] for subject in manifest.subjects.values()]
    axes = _axes_of_choices("subject", list(manifest.subjects), is_optional=False)
    for key in searched_keys(manifest, method):
        axes += _axes_of_key(key, plans)
    return axes


def _axes_of_key(key: str, plans: Sequence[MethodPlan]) -> list[Axis]:
    """The axes for one key. Its values can differ by subject, as a space is cut to the data."""
    choices: list[Any] = []
    has_range = False
    is_optional = False
    for plan in plans:
        if key in plan.conditions:
            is_optional = True
        if isinstance(plan.searched.get(key), list):
            choices += plan.searched[key]
        elif key in plan.searched:
            has_range = True
        elif key in plan.fixed:
            choices.append(plan.fixed[key])
        else:
            is_optional = True
    if not has_range:
        return _axes_of_choices(key, choices, is_optional)
    if is_optional or not all(is_number(choice) for choice in choices):
        return [Axis(key, Form.ROUGH)]
    return [Axis(key)]


def _axes_of_choices(key: str, choices: Sequence[Any], is_optional: bool) -> list[Axis]:
    """The axes for a key with these values. `is_optional`: a trial may have none of them."""
    texts = {text(compact(choice)) for choice in choices}
    numbers = {shown for shown in texts if _JAVASCRIPT_NUMBER.fullmatch(shown)}
    if is_optional:
        texts.add(_UNUSED)
    if numbers == texts:
        return [Axis(key)]
    if len(texts) <= _MOST_TEXTS:
        return [Axis(key, Form.TEXT if numbers or is_optional else Form.PLAIN)]
    if not is_optional and all(_is_pair_of_numbers(choice) for choice in choices):
        return [Axis(key, Form.LOW), Axis(key, Form.HIGH)]
    return []


def _is_pair_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(is_number, value))

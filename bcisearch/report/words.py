"""Scores, verdicts and settings in the report's words."""

from collections.abc import Mapping
from typing import Any

from bcisearch.analysis import permutation
from bcisearch.maths.metrics import METRICS
from bcisearch.results.outcome import Missing, Score
from bcisearch.search.records import Check
from bcisearch.text.formatting import p_text, value_text

_FLAGS = {
    "order": "may be drift",
    "source": "may be an artifact",
    "before_cue": "decodable before the cue",
}
_UNSET = {"t1": "start of epoch", "t2": "end of epoch"}


def score_text(score: Score, metric: str) -> str:
    """The score without its unit, or the word for why there is none."""
    return score.value if isinstance(score, Missing) else METRICS[metric].text(score)


def check_text(check: Check) -> str:
    """The verdict, and its value."""
    if check.value is None:
        return check.verdict
    if check.name == permutation.NAME:
        return f"{check.verdict} (p {p_text(check.value, equals=True)})"
    return f"{check.verdict} ({check.value:.0%})"


def flag_text(check: Check) -> str:
    """What a check's warning means for the score that it stands beside."""
    return _FLAGS[check.name]


def setting_text(value: Any, key: str) -> str:
    """A parameter's value. In place of a spec's `null` it says what that stands for."""
    return _UNSET.get(key, "not set") if value is None else value_text(value)


def settings_text(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={setting_text(value, key)}" for key, value in params.items())

"""The description of an experiment or a run, which holds our text and whatever its user typed."""

import re
from collections.abc import Mapping

DESCRIPTION_TAG = "mlflow.note.content"
_OUR_TEXT_TAG = "mlflow.note.bcisearch"
"""The part of the description that we wrote. MLflow's pages hide tags that begin with `mlflow.`."""
_LONGEST_TAG = 8000
"""The most that MLflow takes for a run's tag. It takes more for an experiment's."""
_TEXT_OF_EARLY_RELEASES = re.compile(
    r"\[Leaderboard\]\(#\S+\)( · \[[^\]]*\]\(#\S+\))*\s+`accuracy`, .*? are too high\."
    r"|`accuracy`, `balanced_accuracy`, .*? is too high\."
    r"( The parameters and .*? choice\.| The members are .*? epochs\.)?"
    r"(\n\n\*\*The check \S+ warns:\*\* `[^`]*`)*"
)
"""Releases 0.1 and 0.2 did not record which part was theirs."""


def with_description_kept(wanted: Mapping[str, str], held: Mapping[str, str]) -> dict[str, str]:
    """The tags to write over those `held`, such that nothing typed into the description is lost.

    Our new text takes the place of our last. If that was changed or removed, it follows the user's.
    The description comes before the record of our text, and must be written first.
    """
    tags = dict(wanted)
    if DESCRIPTION_TAG not in wanted:
        return tags
    ours = wanted[DESCRIPTION_TAG]
    current = held.get(DESCRIPTION_TAG, "")
    previous = _previous_text(current, held.get(_OUR_TEXT_TAG), ours)
    if previous:
        description = current.replace(previous, ours, 1)
    elif current.strip():
        description = f"{current}\n\n{ours}"
    else:
        description = ours
    if current and len(description) > _LONGEST_TAG:
        del tags[DESCRIPTION_TAG]  # there is no room for both, and the user's text comes first
        return tags
    return tags | {DESCRIPTION_TAG: description, _OUR_TEXT_TAG: ours}


def _previous_text(description: str, recorded: str | None, ours: str) -> str | None:
    """The text of ours that a description holds, if any."""
    # After a kill between the two tags, the description has our new text and the record the old.
    candidates = [ours]
    if recorded:
        candidates.append(recorded)
    elif early := _TEXT_OF_EARLY_RELEASES.search(description):
        candidates.append(early.group())
    present = [candidate for candidate in candidates if candidate in description]
    return max(present, key=len, default=None)  # one may be the beginning of the other

"""A first spec for a folder of recordings."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from bcisearch.data.loading import load_subject
from bcisearch.data.messages import name_list, tally
from bcisearch.errors import InputError
from bcisearch.inspection.draft import Draft
from bcisearch.inspection.labels import event_labels
from bcisearch.spec import DataSpec

_USUAL_FOLDS = 5
_PLAIN_WORD = re.compile(r"(?i)(?!(null|true|false)$)[a-z][\w-]*", re.ASCII)
_REMARKS = {
    "sessions": "in the order of recording",
    "classes": "name: event label; the names are yours to choose",
    "window": "seconds from the cue",
    "stride": "seconds from one epoch to the next, since the files have no cues",
    "resample": "Hz; the files' rates differ",
}


def starter_spec(
    paths: Iterable[str | Path],
    data: DataSpec | None = None,
    warn: Callable[[str], object] | None = None,
) -> str:
    """A first spec for some recordings, ready to run where the classes are evident.

    Parameters
    ----------
    paths : iterable of str or Path
        Recordings, or folders that hold them.
    data : DataSpec, optional
        Settings that the files need, such as `sfreq`.
    warn : callable, optional
        Is given each thing that you should check. They are also written as comments.

    Returns
    -------
    str
        YAML. Its paths are absolute, so it runs from any folder.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from bcisearch import starter_spec
    >>> X = np.random.default_rng(0).normal(size=(40, 3, 200))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/S1.npz", X=X, y=["left", "right"] * 20, sfreq=100)
    ...     text = starter_spec([folder])
    >>> "classes: {left: left, right: right}" in text
    True
    """
    draft = Draft(paths, data or DataSpec())
    n_folds = _usable_folds(_try_out(draft)) if draft.has_classes else _USUAL_FOLDS
    draft.messages += [each.text for each in draft.order_verdicts() if each.verdict == "warn"]
    if warn:
        for message in draft.messages:
            warn(message)
    lines = [
        *_heading_lines(draft),
        *_data_lines(draft),
        _cv_line(draft, n_folds),
        "space: default",
    ]
    return "\n".join(lines) + "\n"


def _try_out(draft: Draft) -> int:
    """Load one subject as a sweep would, and keep its warnings. Gives the smallest class's size."""
    subject = next(iter(draft.subjects))
    files = draft.found[subject]
    try:
        epochs = load_subject(subject, files, draft.data, files[0].parent)
    except InputError as error:
        draft.messages.append(f"this spec needs an edit before it runs: {error}")
        return draft.fewest_epochs
    draft.messages += epochs.notes
    for reason, count in epochs.dropped.items():
        draft.messages.append(f"{subject}: {count} epochs left out: {reason}")
    return min(draft.fewest_epochs, *Counter(epochs.y.tolist()).values())


def _usable_folds(n_epochs: int) -> int:
    """The most folds, up to the usual five, that a class of so many epochs fills twice over."""
    for n_folds in range(_USUAL_FOLDS, 2, -1):
        n_training = n_epochs - math.ceil(n_epochs / n_folds)
        if n_training >= n_folds:
            return n_folds
    return 2


def _heading_lines(draft: Draft) -> list[str]:
    """The comments on what was found and what to check, and the sweep's name."""
    comments = [
        f"Subjects ({len(draft.subjects)}): {name_list(draft.subjects)}",
        f"Events: {tally(event_labels(draft.files))}",
    ]
    comments += [
        f"Passed: {each.text}" for each in draft.order_verdicts() if each.verdict == "pass"
    ]
    comments += [f"Check: {message}" for message in draft.messages]
    lines = ["# " + _ascii(" ".join(comment.split())) for comment in comments]
    first = draft.paths[0]
    name = first.resolve().name if first.is_dir() else first.parent.name
    return [*lines, f"name: {_yaml(name or 'sweep')}"]


def _data_lines(draft: Draft) -> list[str]:
    """The `data` section, with the keys that the user must fill in as comments."""
    lines = ["data:"]
    for key in DataSpec.model_fields:
        if key not in draft.settings:
            continue
        value = draft.settings[key]
        if key == "files" and isinstance(value, tuple):
            lines.append("  files:  # a subject's files are pooled")
            lines += [f"    - {_yaml(pattern)}" for pattern in value]
        elif key in _REMARKS:
            lines.append(f"  {key}: {_yaml(value)}  # {_REMARKS[key]}")
        else:
            lines.append(f"  {key}: {_yaml(value)}")
    if not draft.has_classes:
        lines.append("  # classes: {left: LABEL, right: LABEL}")
    if not all(file.sfreq for file in draft.files):
        lines.append("  # sfreq: RATE  # fill in: the files do not store their rate in Hz")
    return lines


def _cv_line(draft: Draft, n_folds: int) -> str:
    """The `cv` section: shuffled folds, unless those would be unfair."""
    shuffled = f"5x{n_folds}"
    fair = draft.fair_scheme()
    if fair:
        remark = "shuffled outer folds would let drift pass for imagery"
    elif len(draft.sessions) > 1:
        remark = "repeats x folds; outer: sessions or forward tests on another session"
    else:
        remark = "repeats x folds, or runs"
    return f"cv: {{outer: {fair or shuffled}, inner: {shuffled}, seed: 0}}  # {remark}"


def _yaml(value: object) -> str:
    """A value as YAML on one line."""
    if isinstance(value, dict):
        entries = [f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value:.10g}"
    if _PLAIN_WORD.fullmatch(value):
        return value
    return _ascii(json.dumps(value, ensure_ascii=False))


def _ascii(text: str) -> str:
    """The text with YAML's escapes for all but ASCII, which survives any shell's redirection."""

    def escape(character: re.Match[str]) -> str:
        code = ord(character[0])
        return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"

    return re.sub(r"[^ -~]", escape, text)

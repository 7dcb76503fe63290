"""A first spec for a folder of recordings."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from bcisearch.data.loading import load_subject
from bcisearch.data.recording import listed, tally
from bcisearch.errors import InputError
from bcisearch.inspection.draft import Draft
from bcisearch.spec import DataSpec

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
    folds = _try_out(draft) if draft.has_classes else 5
    draft.messages += [text for verdict, text in draft.order_verdicts() if verdict == "warn"]
    if warn:
        for message in draft.messages:
            warn(message)
    return _render(draft, folds)


def _try_out(draft: Draft) -> int:
    """Load one subject as a sweep would. Gives a number of folds that its epochs can fill."""
    subject = next(iter(draft.subjects))
    files = draft.found[subject]
    try:
        epochs = load_subject(subject, files, draft.data, files[0].parent)
    except InputError as error:
        draft.messages.append(f"this spec needs an edit before it runs: {error}")
        fewest = draft.fewest_epochs
    else:
        draft.messages += epochs.notes
        draft.messages += [
            f"{subject}: {n} epochs left out: {why}" for why, n in epochs.dropped.items()
        ]
        fewest = min(draft.fewest_epochs, *Counter(epochs.y.tolist()).values())
    return next((k for k in (5, 4, 3) if fewest - math.ceil(fewest / k) >= k), 2)


def _yaml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value:.10g}"
    if re.fullmatch(r"(?i)(?!(null|true|false)$)[a-z][\w-]*", value, re.ASCII):
        return value
    # ASCII escapes survive any shell's redirection, whatever its code page.
    escaped = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[^ -~]", lambda c: _escape(ord(c[0])), escaped)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def _comment(text: str) -> str:
    return "# " + re.sub(r"[^ -~]", lambda c: _escape(ord(c[0])), " ".join(text.split()))


def _render(draft: Draft, folds: int) -> str:
    first, settings = draft.paths[0], draft.settings
    name = first.resolve().name if first.is_dir() else first.parent.name
    passed = [text for verdict, text in draft.order_verdicts() if verdict == "pass"]
    lines = [
        _comment(f"Subjects ({len(draft.subjects)}): {listed(draft.subjects)}"),
        _comment(f"Events: {tally(label for file in draft.files for _, label in file.events)}"),
        *(_comment(f"Passed: {text}") for text in passed),
        *(_comment(f"Check: {message}") for message in draft.messages),
        f"name: {_yaml(name or 'sweep')}",
        "data:",
    ]
    for key in (key for key in DataSpec.model_fields if key in settings):
        value = settings[key]
        if key == "files" and isinstance(value, tuple):
            lines.append("  files:  # a subject's files are pooled")
            lines += [f"    - {_yaml(pattern)}" for pattern in value]
        else:
            lines.append(
                f"  {key}: {_yaml(value)}" + (f"  # {_REMARKS[key]}" if key in _REMARKS else "")
            )
    if not draft.has_classes:
        lines.append("  # classes: {left: LABEL, right: LABEL}")
    if not all(file.sfreq for file in draft.files):
        lines.append("  # sfreq: RATE  # fill in: the files do not store their rate in Hz")
    splits = f"5x{folds}"
    if fair := draft.fair_scheme():
        remark = "shuffled outer folds would let drift pass for imagery"
    elif len(draft.sessions) > 1:
        remark = "repeats x folds; outer: sessions or forward tests on another session"
    else:
        remark = "repeats x folds, or runs"
    lines += [
        f"cv: {{outer: {fair or splits}, inner: {splits}, seed: 0}}  # {remark}",
        "space: default",
    ]
    return "\n".join(lines) + "\n"

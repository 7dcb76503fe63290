"""Designs, written as text."""

from types import SimpleNamespace

MIXED = "abbabaabbaababba"


def design(text, timed=True):
    """Classes as letters, with a space between files and a bar between sessions."""
    files = [(k, file) for k, session in enumerate(text.split("|")) for file in session.split()]
    rows = [
        (ord(letter) - ord("a"), number, session, 6.5 * i if timed else i)
        for number, (session, file) in enumerate(files)
        for i, letter in enumerate(file)
    ]
    y, file_index, session_index, onsets = map(list, zip(*rows, strict=True))
    names = [f"run{number}" for number in range(len(files))]
    return SimpleNamespace(
        y=y,
        files=names,
        file_index=file_index,
        session_index=session_index,
        onsets=onsets,
        timed=timed,
    )


def blocks(text, length=10):
    return "".join(c * length if c.isalpha() else c for c in text)

"""One spelling for each event label."""

import re
import unicodedata

_WHOLE = re.compile(r"\+?(?P<sign>-?)0*(?P<digits>[0-9]+)(?:[.,]0*)?")
_REAL = re.compile(r"[-+]?[0-9]+(\.[0-9]+|(\.[0-9]*)?[eE][-+][0-9]{1,2})")


def label_text(value: object) -> str:
    """An event's label in the one spelling by which files and specs are matched.

    `1`, `1.0` and `"1.000"` give `1`, and `Stimulus/S  1` gives `Stimulus/S 1`.
    """
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = unicodedata.normalize("NFC", text)
    text = " ".join(text.replace("\0", " ").split())
    if _REAL.fullmatch(text) and not _WHOLE.fullmatch(text):
        text = repr(float(text))  # which may be whole after all, as 1e+03 is
    whole = _WHOLE.fullmatch(text)
    if whole is None:
        return text
    if whole["digits"] == "0":
        return "0"  # without a sign
    return whole["sign"] + whole["digits"]

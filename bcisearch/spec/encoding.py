"""Text as editors, shells and spreadsheets save it."""

import codecs

from bcisearch.errors import InputError

LEGACY = "cp1252"
"""The code page that is assumed for text that is not Unicode."""
# The mark of UTF-32 begins with that of UTF-16, and so comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes) -> tuple[str, str]:
    """The text, with `\\n` line ends and no byte-order mark, and the encoding it was read in.

    `LEGACY` is a guess: a file does not say which code page it is in.
    """
    evident = _evident_encoding(content)
    encoding = evident or "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if evident:
            raise InputError(f"is not valid {evident} text at byte {error.start}") from None
        encoding = LEGACY
        text = content.decode(LEGACY, errors="replace")
    # A last Ctrl-Z is the end-of-file mark of old Windows tools.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text, encoding


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the bytes give away; else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of every ASCII character is zero.
    head = content[:400]
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"

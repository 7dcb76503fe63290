"""A table, and its Markdown and LaTeX forms, in which names stay text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

_LATEX = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    # After a row's \\, LaTeX would read these as its options.
    **{c: f"{{{c}}}" for c in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "-": "-{}",
    "−": "$-$",
    "–": "--",
    "†": r"\dag{}",
    "±": r"$\pm$",
}


@dataclass(frozen=True)
class Table:
    """A table of text. Its first `n_names` columns hold names, and the rest numbers."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[Sequence[str]] = ()
    note: str = ""
    n_names: int = 1
    shades: Sequence[Sequence[float]] = field(default=())
    """For the page: by row and column of numbers, how strong the score is, from 0 to 1."""
    deviations: Sequence[Sequence[str]] = field(default=())
    """Likewise, what follows the number after a ±, or nothing."""

    @property
    def full_rows(self) -> Sequence[Sequence[str]]:
        """The rows, with each deviation after its number."""
        if not self.deviations:
            return self.rows
        rows = []
        for row, deviations in zip(self.rows, self.deviations, strict=True):
            names, numbers = row[: self.n_names], row[self.n_names :]
            pairs = zip(numbers, deviations, strict=True)
            rows.append([*names, *(f"{cell} ± {sd}" if sd else cell for cell, sd in pairs)])
        return rows


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def markdown_text(text: str) -> str:
    """The text on one line, escaped so that it is read as neither Markdown nor HTML."""
    text = _one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text)


def latex_text(text: str) -> str:
    """The text on one line, escaped so that LaTeX prints it as it is."""
    return "".join(_LATEX.get(c, c) for c in _one_line(text))


def markdown(table: Table) -> str:
    """A pipe table, between its caption and its note."""

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |"

    sides = [":--" if k < table.n_names else "--:" for k in range(len(table.header))]
    lines = [markdown_text(table.caption), "", line(table.header), line(sides)]
    lines += map(line, (*table.full_rows, *table.footer))
    if table.note:
        lines += ["", markdown_text(table.note)]
    return "\n".join([*lines, ""])


def latex(table: Table) -> str:
    """A `table` float for the booktabs package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    sides = "".join("l" if k < table.n_names else "r" for k in range(len(table.header)))
    caption = latex_text(f"{table.caption} {table.note}".strip())
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, table.full_rows),
    ]
    if table.footer:
        lines += [r"\midrule", *map(line, table.footer)]
    lines += [r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join([*lines, ""])

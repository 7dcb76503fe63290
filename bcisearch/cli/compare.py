"""The command that sets two sweeps side by side."""

import textwrap
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from bcisearch.cli.output import print_table
from bcisearch.text.formatting import fixed, p_text

if TYPE_CHECKING:
    from bcisearch.analysis.statistics import Comparison
    from bcisearch.maths.metrics import Metric


def _score_cells(first: float, second: float, metric: "Metric") -> list[str]:
    return [metric.text(first), metric.text(second), metric.text(first - second, signed=True)]


def _test_text(test: "Comparison", metric: "Metric") -> str:
    text = f"A − B is {metric.text(test.difference, signed=True)}"
    if test.interval is not None:
        low, high = (metric.text(end, signed=True) for end in test.interval)
        text += f" (95% CI {low} to {high})"
    text += f". A is higher for {test.higher} of {test.n} subjects, and B for {test.lower}."
    text += f" Wilcoxon's signed-rank test: p {p_text(test.p, equals=True)}"
    if test.d_z is not None:
        text += f", dz = {fixed(test.d_z, 2)}"
    return f"{text}."


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="A sweep's folder.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another's.")],
    method: Annotated[str, typer.Option(help="A method of both, best or ensemble.")] = "best",
    method_b: Annotated[str | None, typer.Option(help="B's method, if it is another.")] = None,
    metric: Annotated[
        str | None, typer.Option(help="Default: the one that both searched by, or else accuracy.")
    ] = None,
) -> None:
    """Set two sweeps' nested scores side by side, by subject, with a paired test."""
    # Late, so that --help is quick.
    from bcisearch.results.comparing import Side, compare_sweeps
    from bcisearch.store.reader import Store

    first, second = Side.of(Store(a), method), Side.of(Store(b), method_b or method)
    found = compare_sweeps(first, second, metric)
    rows = []
    for pair in found.pairs:
        folds = "same" if pair.same_folds else "differ"
        words = [pair.person, folds, first.verdict(pair.person), second.verdict(pair.person)]
        rows.append([*words, *_score_cells(pair.first, pair.second, found.metric)])
    means = fmean(p.first for p in found.pairs), fmean(p.second for p in found.pairs)
    rows.append(["mean", "", "", "", *_score_cells(*means, found.metric)])

    print(f"A: {first.method} in {a}\nB: {second.method} in {b}\n")
    header = ["subject", "folds", "checks of A", "checks of B", "A", "B", "A − B"]
    print_table(f"{found.metric.label}, nested", header, rows, left=4)
    lines = [] if found.test is None else [_test_text(found.test, found.metric)]
    for line in [*lines, *found.notes]:
        print(textwrap.fill(line, 100, break_on_hyphens=False))

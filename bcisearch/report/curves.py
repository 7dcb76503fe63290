"""The report's tables of the curves."""

from collections.abc import Iterable, Iterator

from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY, METRICS
from bcisearch.report.table_formats import Table
from bcisearch.results.curves import BITS, BITS_A_MINUTE, MEANINGS, Curve
from bcisearch.results.summary import CohortMean
from bcisearch.text.formatting import NONE

_MOST_CHANNELS = 20
_LACKING = (
    "A mean is given only where every subject has a score. The warnings say why one has none, and "
    "curves.csv has each subject's."
)


def _cell(mean: CohortMean, measure: str) -> str:
    if mean.comparable_mean is None:
        return NONE
    if measure in METRICS:
        return METRICS[measure].text(mean.comparable_mean)
    return f"{mean.comparable_mean:.2f}"


def _scores_table(curve: Curve, pause: float) -> Table:
    """A row for each point, with each method's mean and the bit rates of the leading column."""
    summary = curve.summary
    metric = BALANCED_ACCURACY if summary.unequal else ACCURACY
    leading = summary.pooled[-1]
    columns = {method: (method, metric.name) for method in summary.columns}
    columns[f"{leading}: bits a decision"] = (leading, BITS)
    columns[f"{leading}: bits a minute"] = (leading, BITS_A_MINUTE)

    rows = [[f"{value:g}"] for value in curve.values]
    for method, measure in columns.values():
        for row, mean in zip(rows, curve.means(method, measure), strict=True):
            row.append(_cell(mean, measure))
    note = f"The bits are Wolpaw's, with a pause of {pause:g} s assumed after each decision."
    if any(NONE in row for row in rows):
        note += f" {_LACKING}"
    caption = f"The curve {curve.name}: mean nested {metric.title} (%) and bit rates."
    return Table(f"curve-{curve.name}", caption, [MEANINGS[curve.name], *columns], rows, note=note)


def _channels_table(curve: Curve) -> Table:
    rows = []
    for value, shares in curve.channel_shares().items():
        texts = [f"{name} {share:.0%}" for name, share in shares.items()]
        if len(texts) > _MOST_CHANNELS:
            texts = [*texts[:_MOST_CHANNELS], f"and {len(texts) - _MOST_CHANNELS} more"]
        rows.append([f"{value:g}", ", ".join(texts)])
    caption = "How often each channel was kept: its share of the outer folds, over all subjects."
    return Table("kept-channels", caption, ["Channels", "Kept"], rows, n_names=2)


def curve_tables(curves: Iterable[Curve], pause: float) -> dict[str, list[Table]]:
    """The tables of each curve, by its name."""
    tables = {}
    for curve in curves:
        tables[str(curve.name)] = [_scores_table(curve, pause)]
        if curve.name == "channels":
            tables[curve.name].append(_channels_table(curve))
    return tables


def curve_notes(curves: Iterable[Curve]) -> Iterator[tuple[str, str]]:
    """Each thing that a reader must know of a point, with the subject that it concerns."""
    for curve in curves:
        for results in curve.points:
            for name, subject in results.subjects.items():
                for note in dict.fromkeys(subject.notes.values()):
                    yield f"{results.point}: {note}", name

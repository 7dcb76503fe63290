"""report.html: one file that needs no network, written as a stream."""

from dataclasses import dataclass
from statistics import fmean, stdev

from jinja2 import Environment, PackageLoader, StrictUndefined

from bcisearch import formatting
from bcisearch.analysis import statistics
from bcisearch.records import BEST
from bcisearch.report import gallery, methods_text
from bcisearch.report.summary import Summary, summarise
from bcisearch.report.tables import cell_text, make_tables, write_table_files
from bcisearch.store.files import replacing
from bcisearch.store.reader import Store

_UNEQUAL = 0.6  # a class of this share makes accuracy alone misleading


@dataclass(frozen=True)
class Headline:
    """`best` in one metric, over the subjects that have it."""

    metric: str
    n: int
    mean: float | None
    sd: float | None


def _headline(summary: Summary, metric: str) -> Headline:
    values = list(summary.scores(BEST, metric).values())
    mean, sd = fmean(values) if values else None, stdev(values) if len(values) > 1 else None
    return Headline(metric, len(values), mean, sd)


def _other_metrics(summary: Summary) -> list[str]:
    """Those shown beside the accuracy."""
    unequal = any(s.counts and max(s.counts) >= _UNEQUAL * sum(s.counts) for s in summary.subjects)
    balanced = unequal or summary.metric == "balanced_accuracy"
    return [*(["balanced_accuracy"] if balanced else []), "kappa", "auc"]


def write_report(store: Store) -> None:
    """Write report.html and the folder `tables`."""
    summary, folder = summarise(store), store.path / "tables"
    tables = make_tables(summary)
    write_table_files(folder, summary, tables)
    environment = Environment(
        loader=PackageLoader("bcisearch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        score=cell_text,
        value=formatting.value_text,
        counted=formatting.counted,
        metric_label=formatting.metric_label,
    )
    comparisons, others = tables.comparisons, _other_metrics(summary)
    parts = environment.get_template("report.html").generate(
        spec=store.manifest.spec,
        version=store.manifest.versions.get("bcisearch", ""),
        summary=summary,
        metric_name=formatting.METRIC_NAMES[summary.metric],
        others=others,
        means={metric: _headline(summary, metric) for metric in ("accuracy", *others)},
        tables=tables,
        needed=statistics.subjects_needed(max(1, len(comparisons))),
        n_significant=sum(c.p_holm < statistics.ALPHA for c in comparisons),
        gallery=gallery.make_gallery(store, summary, folder / "figures.csv"),
        budget=f"{gallery.BUDGET / 1e6:g} MB",
        paragraph=methods_text.methods_paragraph(store.manifest, summary, len(comparisons)),
        spaces=methods_text.space_table(store.manifest),
        outer=methods_text.splits_text(store.manifest.spec["cv"]["outer"]),
    )
    with replacing(store.path / "report.html") as file:
        file.writelines(part.encode(errors="replace") for part in parts)

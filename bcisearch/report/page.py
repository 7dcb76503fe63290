"""report.html: one file that needs no network, written as a stream."""

from dataclasses import dataclass
from statistics import fmean, stdev

from jinja2 import Environment, PackageLoader, StrictUndefined

from bcisearch.analysis import schemes, statistics
from bcisearch.maths.metrics import METRICS
from bcisearch.report import cohort, gallery, methods_text
from bcisearch.report.breakdowns import check_text
from bcisearch.report.summary import Summary, summarise
from bcisearch.report.tables import cell_text, make_tables, write_table_files
from bcisearch.spec.reserved import BEST
from bcisearch.store.files import replacing
from bcisearch.store.reader import Store
from bcisearch.text import formatting


@dataclass(frozen=True)
class Headline:
    """One method in one metric, over the subjects that have it."""

    metric: str
    n: int
    mean: float | None
    sd: float | None


def _headline(summary: Summary, metric: str, method: str = BEST) -> Headline:
    values = list(summary.scores(method, metric).values())
    mean, sd = fmean(values) if values else None, stdev(values) if len(values) > 1 else None
    return Headline(metric, len(values), mean, sd)


def _other_metrics(summary: Summary) -> list[str]:
    """Those shown beside the accuracy."""
    balanced = summary.unequal or summary.metric == "balanced_accuracy"
    return [*(["balanced_accuracy"] if balanced else []), "kappa", "auc"]


def write_report(store: Store) -> None:
    """Write report.html and the folders `tables` and `figures`."""
    summary, manifest, folder = summarise(store), store.manifest, store.path / "tables"
    by_count = sorted(manifest.subjects.values(), key=lambda plan: -len(plan.sessions))
    tables = make_tables(summary, list({name: None for plan in by_count for name in plan.sessions}))
    write_table_files(folder, summary, tables)
    cohort_pictures = cohort.write_cohort(store, summary)
    environment = Environment(
        loader=PackageLoader("bcisearch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        score=cell_text,
        verdict=check_text,
        listed=formatting.listed,
        p=formatting.p_text,
        value=formatting.value_text,
        counted=formatting.counted,
        metric_label=lambda name: METRICS[name].label,
    )
    others = _other_metrics(summary)
    parts = environment.get_template("report.html").generate(
        spec=manifest.spec,
        version=manifest.versions.get("bcisearch", ""),
        summary=summary,
        metric_name=METRICS[summary.metric].title,
        others=others,
        means={metric: _headline(summary, metric) for metric in ("accuracy", *others)},
        ensemble=[_headline(summary, "accuracy", method) for method in summary.pooled[1:]],
        tables=tables,
        subjects_needed=statistics.subjects_needed,
        alpha=statistics.ALPHA,
        cohort=cohort_pictures,
        gallery=gallery.make_gallery(store, summary, folder / "figures.csv"),
        budget=f"{gallery.BUDGET / 1e6:g} MB",
        paragraph=methods_text.methods_paragraph(manifest, summary, tables),
        spaces=methods_text.space_table(manifest),
        outer=schemes.splits_text(manifest, manifest.spec.cv.outer),
        question=schemes.question(manifest),
        aligned=schemes.aligned_methods(manifest),
        alignment=schemes.ALIGNMENT,
    )
    with replacing(store.path / "report.html") as file:
        file.writelines(part.encode(errors="replace") for part in parts)

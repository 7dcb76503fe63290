"""report.html: one file that needs no network, written as a stream."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from bcisearch.analysis import schemes, statistics
from bcisearch.maths.metrics import ACCURACY, METRICS
from bcisearch.report import gallery, words
from bcisearch.report.cohort import write_cohort
from bcisearch.report.curves import curve_notes, curve_tables
from bcisearch.report.findings import Kind, find_all
from bcisearch.report.methods_text import methods_paragraph
from bcisearch.report.space_table import space_table
from bcisearch.report.table_files import write_table_files
from bcisearch.report.tables import make_tables
from bcisearch.results.curves import read_curves
from bcisearch.results.summary import Summary
from bcisearch.store.files import replacing
from bcisearch.store.manifest import Manifest
from bcisearch.store.reader import Store
from bcisearch.text import formatting


@cache
def page_template() -> Template:
    """The page's template, with the filters that turn results into words."""
    environment = Environment(
        loader=PackageLoader("bcisearch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        score=words.score_text,
        verdict=words.check_text,
        flag=words.flag_text,
        setting=words.setting_text,
        listed=formatting.listed,
        p=formatting.p_text,
        counted=formatting.counted,
    )
    return environment.get_template("report.html")


def _session_order(manifest: Manifest) -> list[str]:
    """All sessions' names. The subject with the most sets their order."""
    names = []
    for plan in sorted(manifest.subjects.values(), key=lambda plan: -len(plan.sessions)):
        names += plan.sessions
    return list(dict.fromkeys(names))


def write_report(store: Store, summary: Summary) -> None:
    """Write report.html and the folders `tables` and `figures`."""
    manifest, folder = store.manifest, store.path / "tables"
    tables = make_tables(summary, _session_order(manifest))
    write_table_files(folder, summary, tables)
    findings = find_all(store, summary)
    curves = read_curves(store, summary).values()
    for note, subject in curve_notes(curves):
        findings.add(Kind.CURVES, note, subject)
    cohort_pictures = write_cohort(store, summary, findings)

    parts = page_template().generate(
        spec=manifest.spec,
        version=manifest.versions.get("bcisearch", ""),
        summary=summary,
        findings=findings,
        search_metric=METRICS[summary.metric],
        other_metrics=[METRICS[name] for name in summary.metrics if name != ACCURACY.name],
        tables=tables,
        curves=curve_tables(curves, manifest.spec.curves.pause),
        borrowing=schemes.borrowing(manifest),
        subjects_needed=statistics.subjects_needed,
        alpha=statistics.ALPHA,
        cohort=cohort_pictures,
        gallery=gallery.make_gallery(store, summary, folder / "figures.csv"),
        budget=f"{gallery.BUDGET / 1e6:g} MB",
        paragraph=methods_paragraph(manifest, summary, tables),
        spaces=space_table(manifest),
        outer=schemes.splits_text(manifest, manifest.spec.cv.outer),
        question=schemes.question(manifest),
        aligned=schemes.aligned_methods(manifest),
        alignment=schemes.ALIGNMENT,
    )
    with replacing(store.path / "report.html") as file:
        file.writelines(part.encode(errors="replace") for part in parts)

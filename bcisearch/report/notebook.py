"""A sweep and its report, as a notebook shows them."""

from dataclasses import dataclass
from html import escape
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bcisearch.analysis import schemes
from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY, METRICS
from bcisearch.results.outcome import Missing, Score
from bcisearch.results.summary import summarise
from bcisearch.results.trouble import check_warnings, failure_notes
from bcisearch.store.reader import Store

_MOST_NOTES = 6


def sweep_html(store: Store) -> str:
    """The scores and the verdicts, in plain HTML that takes the notebook's own style."""
    summary = summarise(store)
    metric = METRICS[summary.metric]
    if metric is ACCURACY and summary.unequal:
        metric = BALANCED_ACCURACY

    def score_text(score: Score | None) -> str:
        if score is None:
            return "–"
        return score.value if isinstance(score, Missing) else metric.text(score)

    environment = Environment(
        loader=PackageLoader("bcisearch.report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["score"] = score_text
    notes = [*check_warnings(summary), *failure_notes(summary)]
    if len(notes) > _MOST_NOTES:
        notes = [*notes[:_MOST_NOTES], f"The report has {len(notes) - _MOST_NOTES} more warnings."]
    return environment.get_template("notebook.html").render(
        name=store.manifest.spec.name,
        path=store.path,
        summary=summary,
        metric=metric,
        question=schemes.question(store.manifest),
        alignment=schemes.ALIGNMENT if schemes.aligned_methods(store.manifest) else "",
        notes=notes,
    )


@dataclass(frozen=True)
class InlineReport:
    """report.html in a frame, which keeps its style and the notebook's apart."""

    path: Path
    height: int
    """In pixels."""

    def _repr_html_(self) -> str:
        page = self.path.read_text(encoding="utf-8")
        # In such a frame a link to "#checks" would lead to the notebook's own address.
        page = page.replace(' href="#', ' href="about:srcdoc#')
        style = f"width: 100%; height: {self.height:d}px; border: 1px solid #ccc; background: white"
        return f'<iframe title="Report" sandbox style="{style}" srcdoc="{escape(page)}"></iframe>'

"""The figures of the whole cohort, in the folder `figures`."""

from bcisearch.analysis.statistics import compare_with
from bcisearch.figures.catalogue import OF_COHORT
from bcisearch.figures.cohort import Choice, CohortInputs
from bcisearch.figures.files import Drawn, sweeps_draw
from bcisearch.report.findings import Findings
from bcisearch.report.gallery import Picture
from bcisearch.results.curves import read_curves
from bcisearch.results.summary import Summary
from bcisearch.store.files import write_bytes
from bcisearch.store.folder import COHORT, FAILED, FIGURES
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer

_FORMATS = ("png", "svg")


def cohort_inputs(store: Store, summary: Summary) -> CohortInputs:
    """What the cohort's figures are drawn from."""
    scores = summary.compared_scores()
    choices = {}
    for subject in summary.subjects:
        if subject.leader is not None and subject.params is not None:
            choices[subject.name] = Choice(subject.leader, subject.params)
    return CohortInputs(
        store,
        summary.metric,
        scores={method: dict(own) for method, own in scores.items() if own},
        against_baseline=compare_with(summary.baseline, scores),
        choices=choices,
        guessing=summary.chance_level(summary.metric),
        curves=read_curves(store, summary),
        method=summary.pooled[-1],
    )


def write_cohort(store: Store, summary: Summary, findings: Findings) -> dict[str, Picture]:
    """Write each figure that applies as PNG and SVG, and remove the others. Returns the former."""
    drawn = Drawn()
    if sweeps_draw():
        drawn.draw(OF_COHORT, cohort_inputs(store, summary), _FORMATS)
    folder, pictures = store.path / FIGURES, {}
    for name in OF_COHORT:
        for suffix in _FORMATS:
            path = folder / f"{name}.{suffix}"
            if name in drawn.captions:
                write_bytes(path, drawn.files.pop(path.name))
            else:
                path.unlink(missing_ok=True)
        if name in drawn.captions:
            pictures[name] = Picture(name, folder / f"{name}.png", drawn.captions[name])
        if name + FAILED in drawn.captions:
            findings.not_drawn(name, drawn.captions[name + FAILED])
    Writer(store.path).store_figures(COHORT, drawn.with_index())
    return pictures

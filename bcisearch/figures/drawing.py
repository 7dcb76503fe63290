"""The figures of one method on one subject, drawn by a worker."""

from collections.abc import Iterator

from bcisearch.analysis import measures
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.catalogue import FAILED, failure_notice
from bcisearch.figures.job import FigureJob


def draw_figures(epochs: EpochSet, job: FigureJob) -> Iterator[dict[str, bytes]]:
    """Yield, once, the PNG files by name: those that apply, and a notice for each that failed.

    With them goes the file of what was measured on the signals.
    """
    from bcisearch.figures import learned, maps, search
    from bcisearch.figures.inputs import Unit

    unit, files = Unit(epochs, job), {}
    for draw in (
        maps.patterns,
        maps.reach,
        learned.responses,
        learned.windows,
        maps.sources,
        learned.cleaning,
        learned.selection,
        learned.features,
        search.confusion,
        search.parameters,
        search.importance,
        search.stability,
        maps.filters,
    ):
        try:
            if sheet := draw(unit):
                files[draw.__name__] = sheet.png()
        except Exception as error:
            files[draw.__name__ + FAILED] = failure_notice(draw.__name__, error)
    try:
        files[measures.FILE] = unit.measures().to_bytes()
    except Exception as error:
        files["measures" + FAILED] = failure_notice("measures", error)
    yield files

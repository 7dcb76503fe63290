"""A worker's task for one method on one subject: measure the signals, and draw the figures."""

from collections.abc import Iterator

from bcisearch.analysis import measures
from bcisearch.analysis.origins import measured_origins
from bcisearch.analysis.power import class_power
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures import measuring
from bcisearch.figures.catalogue import OF_SUBJECT
from bcisearch.figures.files import Drawn
from bcisearch.figures.inputs import Fitted, SearchInputs, SubjectInputs
from bcisearch.figures.job import FigureJob
from bcisearch.maths.metrics import METRICS
from bcisearch.methods import Family


def _measures(epochs: EpochSet, job: FigureJob, fitted: Fitted | None) -> measures.Measures:
    """What the check `source` and the figures `reach` and `power` need."""
    origins = None
    if fitted is not None and fitted.description.maps:
        origins = measured_origins(fitted.description, epochs, fitted.aligned)
    members = measures.measure_members(epochs, job.family, job.results.final, job.states)
    return measures.Measures(origins, class_power(epochs), members)


def _restored(epochs: EpochSet, job: FigureJob) -> tuple[Family, Fitted] | tuple[None, None]:
    model = job.model(epochs)
    if model is None:
        return None, None
    return model, Fitted.of(model, job.results.method, epochs.channels, epochs.positions)


def _measure(epochs: EpochSet, job: FigureJob, drawn: Drawn) -> SubjectInputs:
    """Add the files of what is measured to `drawn`. A step that fails costs only its figures."""
    model, fitted, origins, examples = None, None, None, measuring.Examples()
    try:
        model, fitted = _restored(epochs, job)
        measured = _measures(epochs, job, fitted)
        drawn.files[measures.FILE], origins = measured.to_bytes(), measured.origins
    except Exception as error:
        drawn.note_failure("measures", error)
    if model is not None and fitted is not None:
        try:
            examples = measuring.measure_examples(model, fitted, epochs)
            drawn.files[measuring.FILE] = examples.to_bytes()
        except Exception as error:
            drawn.note_failure("features", error)
    return SubjectInputs(
        models=[] if fitted is None else [fitted],
        epoch_span=(epochs.tmin, epochs.tmin + epochs.X.shape[2] / epochs.sfreq),
        classes=epochs.classes,
        y=epochs.y,
        channels=epochs.channels,
        positions=epochs.positions,
        folds=job.results.folds,
        search=SearchInputs(job.plan, job.results, job.trials, METRICS[job.metric]),
        origins=origins,
        examples=examples,
    )


def draw_figures(epochs: EpochSet, job: FigureJob) -> Iterator[dict[str, bytes]]:
    """Yield, once, the content of the method's folder of figures, by file name."""
    drawn = Drawn()
    inputs = _measure(epochs, job, drawn)
    if job.draws:
        drawn.draw(OF_SUBJECT, inputs)
    yield drawn.with_index()

"""A worker's task for one method on one subject: measure the signals, and draw the figures."""

import gc
from collections.abc import Hashable, Iterator
from dataclasses import replace

from bcisearch.analysis import measures
from bcisearch.analysis.origins import measured_origins
from bcisearch.analysis.power import class_power
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures import measuring
from bcisearch.figures.catalogue import OF_SUBJECT, Basis
from bcisearch.figures.files import Drawn
from bcisearch.figures.inputs import Fitted, SearchInputs, SubjectInputs
from bcisearch.figures.job import FigureJob
from bcisearch.maths.metrics import METRICS
from bcisearch.methods import Family

_STUDIES_KEPT = 4
_drawn_by_study: dict[Hashable, Drawn] = {}


def _measures(epochs: EpochSet, job: FigureJob, fitted: Fitted | None) -> measures.Measures:
    """What the check `source` and the figures `reach` and `power` need."""
    origins = None
    if fitted is not None and fitted.description.maps:
        origins = measured_origins(fitted.description, epochs, fitted.aligned)
    members = measures.measure_members(
        epochs, job.family, job.stored.results.final, job.stored.states
    )
    return measures.Measures(origins, class_power(epochs), members)


def _restored(epochs: EpochSet, job: FigureJob) -> tuple[Family, Fitted] | tuple[None, None]:
    model = job.model(epochs)
    if model is None:
        return None, None
    return model, Fitted.of(model, job.stored.results.method, epochs.channels, epochs.positions)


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
    return replace(
        _unmeasured(epochs, job),
        models=[] if fitted is None else [fitted],
        origins=origins,
        examples=examples,
    )


def _unmeasured(epochs: EpochSet, job: FigureJob) -> SubjectInputs:
    """The inputs without the model, and without anything that is measured with it."""
    return SubjectInputs(
        models=[],
        epoch_span=(epochs.tmin, epochs.tmin + epochs.X.shape[2] / epochs.sfreq),
        classes=epochs.classes,
        y=epochs.y,
        channels=epochs.channels,
        positions=epochs.positions,
        folds=job.stored.results.folds,
        search=SearchInputs(job.plan, job.stored.results, job.stored.trials, METRICS[job.metric]),
        origins=None,
        examples=measuring.Examples(),
    )


def _draw(basis: Basis, inputs: SubjectInputs) -> Drawn:
    drawn = Drawn()
    drawn.draw({name: kind for name, kind in OF_SUBJECT.items() if kind.basis is basis}, inputs)
    return drawn


def _of_final_study(job: FigureJob, inputs: SubjectInputs) -> Drawn:
    """A cohort's people have one final study, so a worker draws its figures once for them all."""
    key = (
        job.stored.results.final.id,
        inputs.positions.tobytes(),
        inputs.epoch_span,
        bool(inputs.models),
    )
    if key not in _drawn_by_study:
        if len(_drawn_by_study) == _STUDIES_KEPT:
            oldest = next(iter(_drawn_by_study))
            del _drawn_by_study[oldest]
        _drawn_by_study[key] = _draw(Basis.FINAL_STUDY, inputs)
    return _drawn_by_study[key]


def draw_figures(epochs: EpochSet, job: FigureJob) -> Iterator[Drawn]:
    """Yield, once, the job's files for the method's folder of figures, and all captions so far."""
    drawn = Drawn()
    if job.earlier is None:
        inputs = _measure(epochs, job, drawn)
        if job.draws:
            drawn.add(_of_final_study(job, inputs))
            drawn.add(_draw(Basis.SIGNALS, inputs))
    else:
        inputs = _unmeasured(epochs, job)
        drawn.captions |= job.earlier
    if job.with_folds:
        if job.draws:
            drawn.add(_draw(Basis.OUTER_FOLDS, inputs))
        drawn.files = drawn.with_index()
    gc.collect()  # a figure is a cycle of references, and holds its pixels until then
    yield drawn

"""A subject's figures from a sweep's folder alone."""

import gc

import numpy as np

from bcisearch.analysis.measures import read_measures
from bcisearch.errors import InputError
from bcisearch.figures.catalogue import OF_SUBJECT
from bcisearch.figures.files import Drawn, sweeps_draw
from bcisearch.figures.inputs import OWN_ESTIMATOR, Fitted, SearchInputs, SubjectInputs
from bcisearch.figures.measuring import Examples, read_examples
from bcisearch.figures.plot import NotAvailable
from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import METRICS
from bcisearch.store.manifest import SubjectPlan
from bcisearch.store.reader import MethodResults, Store
from bcisearch.store.writer import Writer


def _positions(plan: SubjectPlan) -> Array:
    return np.array([place or (np.nan, np.nan) for place in plan.positions], dtype=float)


def _models(store: Store, results: MethodResults) -> list[Fitted]:
    """The final model, or the final ensemble's members but for a user's own estimators."""
    plan, final = store.manifest.subjects[results.subject], results.final
    if final.error:
        raise NotAvailable(f"the final study failed: {final.error}")
    try:
        if final.method in plan.methods:
            found = [(final.method, store.model(final), 1.0)]
        else:
            voters, ensemble = store.members(results.subject), store.ensemble(results.subject)
            found = [
                (study.method, member.model, member.weight)
                for (study, _, _), member in zip(voters, ensemble.members, strict=True)
            ]
        models = [
            Fitted.of(model, method, plan.channels, _positions(plan), weight)
            for method, model, weight in found
            if plan.methods[method].family != "estimator"
        ]
    except (InputError, ImportError, OSError, KeyError, ValueError) as error:
        # The package that has its family is gone or has changed, or its file is damaged.
        raise NotAvailable(f"the model cannot be restored: {error}") from None
    if not models:
        raise NotAvailable(OWN_ESTIMATOR)
    return models


def subject_inputs(store: Store, results: MethodResults) -> SubjectInputs:
    """What one method's figures on one subject are drawn from.

    Under `best`, the model and the search are those of the method chosen on all epochs.
    """
    subject, method = results.subject, results.final.method
    plan = store.manifest.subjects[subject]
    try:
        models, why_no_model = _models(store, results), ""
    except NotAvailable as reason:
        models, why_no_model = [], str(reason)

    search, origins, examples = None, None, Examples()
    own = store.method_results(subject, method) if method in plan.methods else None
    if own is not None:
        metric = METRICS[store.manifest.spec.search.metric]
        search = SearchInputs(plan.methods[method], own, store.trials(own.final), metric)
        origins = read_measures(store, subject, method).origins
        examples = read_examples(store.figures_path(plan.methods[method].id))
    return SubjectInputs(
        models=models,
        epoch_span=(plan.tmin, plan.tmin + plan.n_times / plan.sfreq),
        why_no_model=why_no_model,
        classes=plan.classes,
        y=np.array(plan.y),
        channels=plan.channels,
        positions=_positions(plan),
        folds=results.folds,
        search=search,
        origins=origins,
        examples=examples,
    )


def draw_outdated(store: Store) -> None:
    """Draw the figures that a sweep left undrawn, or that a release before 0.3 drew.

    The caller holds the folder's lock. An old picture stays if the store lacks the data for a new.
    """
    if not sweeps_draw():
        return
    for subject, plan in store.manifest.subjects.items():
        for method, unit in plan.methods.items():
            captions = store.captions(unit.id)
            if captions is None or any(captions.get(name) for name in OF_SUBJECT):
                continue  # it still awaits its worker, or is up to date
            results = store.method_results(subject, method)
            if results is not None:
                drawn = Drawn()
                drawn.draw(OF_SUBJECT, subject_inputs(store, results))
                for name, text in captions.items():
                    if text or name in OF_SUBJECT:
                        drawn.captions.setdefault(name, text)
                Writer(store.path).store_figures(unit.id, drawn.with_index())
                gc.collect()  # a figure is a cycle of references, and holds its pixels until then

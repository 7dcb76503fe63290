"""Fit an export again from its config."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch import data as readers
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.export.building import assemble, unfitted_models
from bcisearch.export.config import ExportConfig, Preprocessing, Training, read_config
from bcisearch.export.model import Model
from bcisearch.export.training_data import (
    Examples,
    Reread,
    in_training_unit,
    is_in_memory,
    names_subjects,
    new_persons_epochs,
    other_peoples_epochs,
    own_epochs,
)
from bcisearch.export.user_code import changed_estimators, estimator_recipes, supply
from bcisearch.methods import Family
from bcisearch.search.trials import layout_of

_NEWCOMERS_WEIGHT = 5  # the epochs of the cohort that one of a new person's counts as


def refit(
    path: str | Path,
    data: Any = None,
    *,
    estimator: Any = None,
    trust_code: bool = False,
    add: Any = None,
    first: int | None = None,
    objects: Sequence[Any] = (),
) -> Model:
    """Fit an export's model again from its config.yaml alone. An ensemble keeps its weights.

    On other epochs than the sweep's, the model has no estimate and is not calibrated.

    Parameters
    ----------
    path
        The subject's folder in an export, or its config.yaml.
    data
        By default the files that the config names are read. This is the folder that they have
        moved to, or other epochs in any form that `run` takes. A model that learned from several
        people takes a mapping from their names.
    estimator
        For an export of your own scikit-learn classifier: that classifier; or where an ensemble
        has several, a mapping from the methods' names to them.
    trust_code
        Import the classifier by the path that the config names. This runs its code.
    add
        For the model of a cohort: a new person's labelled epochs, or the path of their recording,
        or a list of paths. They join the cohort's, and each counts as five of those.
    first
        Use only so many of the earliest epochs in `add`.
    objects
        The Python objects that were values under your classifier's `params`, such as its steps.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> more, _ = bcisearch.simulate(0, channels=8, draw=1)
    >>> bcisearch.refit(sweep.export("best")[epochs.subject], more).classes
    ['left', 'right']
    """
    config, _ = read_config(path)
    recipes = estimator_recipes(config, estimator, trust_code)
    for change in changed_estimators(config, recipes):
        warnings.warn(change, stacklevel=2)
    models = unfitted_models(config)
    for model, decoder in zip(models, config.decoders, strict=True):
        if decoder.method in recipes:
            supply(model, decoder, recipes[decoder.method], objects)
    if first is not None and (add is None or first < 2):
        raise InputError("`first` is the number of epochs to take from `add`, and at least 2")
    if config.is_of_cohort:
        config = _fit_cohort(models, config, data, add, first)
    elif add is None:
        config = _fit_subject(models, config, data)
    else:
        raise InputError(
            f"`add` is for the model of a cohort, and this is {config.subject}'s own. "
            "Pass all the epochs to fit on as `data`"
        )
    for model in models:
        model.classes_ = np.array(list(config.classes))
    return Model(config.to_dict(), assemble(config, models))


def _fit_subject(models: Sequence[Family], config: ExportConfig, data: Any) -> ExportConfig:
    """Fit as the subject's final study did. Returns the config of the fitted models."""
    reread = own_epochs(config, data)
    epochs, are_the_sweeps = reread.epochs, reread.are_the_sweeps
    others = other_peoples_epochs(config, data)
    if are_the_sweeps or others:
        # Where any method borrows, a sweep converts every subject to the first one's unit.
        epochs = in_training_unit(epochs, config)
    # Alignment starts afresh where the sweep's folds made it.
    own = Examples.of(epochs, config, config.training.cv_spec.outer.whole_groups(epochs))
    if are_the_sweeps or not is_in_memory(data):
        own = own.earliest(config.training.first_epochs)
    lenders = _examples(others, config)
    for model in models:
        model.set_params(sfreq=epochs.sfreq, tmin=epochs.tmin)
        _fit(model, own, lenders)
    if are_the_sweeps and _are_unchanged(others):
        return config
    return _for_other_epochs(config, epochs)


def _fit_cohort(
    models: Sequence[Family], config: ExportConfig, data: Any, add: Any, first: int | None
) -> ExportConfig:
    """Fit on the whole cohort, and on the new person if there is one. Returns the config."""
    if is_in_memory(data) and not names_subjects(data):
        raise InputError(
            "for a cohort's model, `data` is the cohort's folder or a mapping from its subjects' "
            "names. Pass a new person's epochs as `add`"
        )
    subjects = other_peoples_epochs(config, data)
    by_person = defaultdict(list)
    for other, examples in zip(
        config.training.others.values(), _examples(subjects, config), strict=True
    ):
        by_person[other.person].append(examples)
    count = config.training.first_epochs
    people = [Examples.joined(sessions).earliest(count) for sessions in by_person.values()]
    if add is None:
        everyone = Examples.joined(people)
        for model in models:
            _fit(model, everyone)
        return config if _are_unchanged(subjects) else _unmeasured(config)

    new_epochs = in_training_unit(new_persons_epochs(config, add), config)
    newcomer = Examples.of(new_epochs, config).earliest(first)
    if len(np.unique(newcomer.y)) < len(config.classes):
        raise InputError("the epochs to add must include every class. Give more of them")
    # Repeating the epochs weighs them in any family, and in a pipeline that takes no weights.
    everyone = Examples.joined([*people, *[newcomer] * _NEWCOMERS_WEIGHT])
    for model in models:
        _fit(model, everyone)
    return _unmeasured(config)


def _examples(subjects: Sequence[Reread], config: ExportConfig) -> list[Examples]:
    return [Examples.of(in_training_unit(subject.epochs, config), config) for subject in subjects]


def _are_unchanged(subjects: Sequence[Reread]) -> bool:
    """Whether these other people's epochs are the ones that the sweep had."""
    return all(subject.are_the_sweeps for subject in subjects)


def _fit(model: Family, own: Examples, lenders: Sequence[Examples] = ()) -> None:
    X, y, sessions = own.for_alignment() if model.align == "running" else (own.X, own.y, None)
    if model.borrow:
        model.fit(X, y, sessions, [lender.for_alignment() for lender in lenders])
    elif sessions is not None:
        model.fit(X, y, sessions)
    else:
        model.fit(X, y)  # a family of the user's own may know no further argument


def _unmeasured(config: ExportConfig) -> ExportConfig:
    """The config without what was measured on the sweep's epochs, which says nothing of others."""
    return config.without("calibration", "estimate", "checks", "learned")


def _for_other_epochs(config: ExportConfig, epochs: EpochSet) -> ExportConfig:
    """The config of a subject's model that was fitted on other epochs than its sweep's."""
    amplitude = readers.amplitude(epochs.X)
    preprocessing = Preprocessing.of(layout_of(epochs), amplitude, epochs.preparation)
    training = Training(channels=list(epochs.channels), data=config.training.data)
    if config.training.aligned_by:
        training = training.model_copy(update={"aligned_by": config.training.aligned_by})
    changes = {"preprocessing": preprocessing, "training": training}
    return _unmeasured(config).model_copy(update=changes)

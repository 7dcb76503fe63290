"""The figures of an exported model."""

from typing import Any

from matplotlib.figure import Figure

from bcisearch.data import montage
from bcisearch.errors import InputError, unknown
from bcisearch.export.config import ExportConfig
from bcisearch.figures.catalogue import OF_MODEL
from bcisearch.figures.inputs import OWN_ESTIMATOR, Fitted, ModelInputs
from bcisearch.figures.plot import NotAvailable
from bcisearch.figures.rendering import render
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble
from bcisearch.methods.estimator import Estimator


def _inputs(config: ExportConfig, estimator: Family | Ensemble) -> ModelInputs:
    positions = montage.positions(config.channels)
    for row, channel in enumerate(config.channels):
        positions[row] = config.training.positions.get(channel, positions[row])
    if isinstance(estimator, Ensemble):
        fitted = [member.model for member in estimator.members]
    else:
        fitted = [estimator]
    models = [
        Fitted.of(model, decoder.method, config.channels, positions, decoder.weight)
        for model, decoder in zip(fitted, config.decoders, strict=True)
        if decoder.family != Estimator.name
    ]
    epochs = config.preprocessing
    return ModelInputs(
        models, (epochs.tmin, epochs.tmin + epochs.n_times / epochs.sfreq), OWN_ESTIMATOR
    )


def plot_model(config: ExportConfig, estimator: Family | Ensemble, name: str, ax: Any) -> Figure:
    """One of the figures that need the fitted model alone."""
    if name not in OF_MODEL:
        raise InputError(unknown("figure of a model", name, OF_MODEL))
    try:
        plot = OF_MODEL[name].plot(_inputs(config, estimator))
    except NotAvailable as reason:
        raise InputError(f"there is no figure {name!r}, because {reason}") from None
    return render(plot, ax)

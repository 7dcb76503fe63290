"""From an export's config to its estimators."""

from collections.abc import Sequence

from bcisearch.errors import InputError
from bcisearch.export.config import ExportConfig
from bcisearch.methods import Family, get_family
from bcisearch.methods.ensemble import Ensemble, Member


def unfitted_models(config: ExportConfig) -> list[Family]:
    """An unfitted model for each of the config's decoders.

    Nothing that the config names is imported until one of them is fitted.
    """
    layout = config.layout
    models = []
    for decoder in config.decoders:
        family = get_family(decoder.family)
        if decoder.family_version > family.version:
            raise InputError(f"this export needs a newer version of the family {family.name}")
        model = family.from_stored(
            decoder.params,
            random_state=config.seed,
            sfreq=layout.sfreq,
            tmin=layout.tmin,
            channel_names=layout.channels,
        )
        models.append(model)
    return models


def assemble(config: ExportConfig, fitted: Sequence[Family]) -> Family | Ensemble:
    """The export's estimator, from a fitted model for each of its decoders."""
    if not config.is_ensemble:
        return fitted[0]
    members = [
        Member(model, decoder.weight, decoder.scale)
        for model, decoder in zip(fitted, config.members, strict=True)
    ]
    return Ensemble(members)

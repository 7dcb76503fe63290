"""From an export's config to its estimators."""

from collections.abc import Mapping, Sequence
from typing import Any

from bcisearch.errors import InputError
from bcisearch.methods import Family, get_family
from bcisearch.methods.ensemble import Ensemble, Member
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.stages import Layout

Config = Mapping[str, Any]


def entries(config: Config) -> list[Config]:
    """Each model's `family` and `params`: the members of an ensemble, or else the config itself."""
    return config.get("members") or [config]


def own_code(config: Config) -> dict[str, str]:
    """By method, the user's estimators that the export names."""
    own = (entry for entry in entries(config) if entry["family"] == Estimator.name)
    return {entry["method"]: str(entry["params"].get("estimator")) for entry in own}


def layout_of(config: Config) -> Layout:
    cut = config["preprocessing"]
    return Layout(cut["sfreq"], cut["tmin"], tuple(config["channels"]), cut["n_times"])


def unfitted(config: Config) -> list[Family]:
    """One for each entry. Nothing that the config names is imported until one is fitted."""
    layout, models = layout_of(config), []
    for entry in entries(config):
        family = get_family(entry["family"])
        if entry.get("family_version", 1) > family.version:
            raise InputError(f"this export needs a newer version of the family {family.name}")
        facts = {"sfreq": layout.sfreq, "tmin": layout.tmin, "channel_names": layout.channels}
        models.append(
            family.from_spec(entry["params"], random_state=config.get("seed", 0), **facts)
        )
    return models


def assembled(config: Config, fitted: Sequence[Family]) -> Family | Ensemble:
    if "members" not in config:
        return fitted[0]
    pairs = zip(fitted, config["members"], strict=True)
    return Ensemble([Member(model, entry["weight"], entry["scale"]) for model, entry in pairs])

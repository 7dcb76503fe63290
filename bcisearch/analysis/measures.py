"""What is measured on a subject's signals while a worker holds them, since the store keeps none."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from bcisearch.analysis.origins import OriginMeter, Origins, Scope
from bcisearch.analysis.power import ClassPower
from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array
from bcisearch.search.records import StudyResult, member_states
from bcisearch.store.reader import Store

if TYPE_CHECKING:  # the methods load scikit-learn, which reading a verdict does not need
    from bcisearch.methods import Family

FILE = "measures.npz"
"""It lies beside a method's figures."""


@dataclass(frozen=True)
class Measures:
    """Those of one method on one subject."""

    origins: Origins | None = None
    """Of the final study's winner."""
    power: ClassPower | None = None
    members: Mapping[int, Origins] = field(default_factory=dict)
    """The origins of the other trials that the final study offers the ensemble, by number."""

    def to_bytes(self) -> bytes:
        """An .npz file, whose arrays are named PART.FIELD."""
        parts: dict[str, Any] = {"origins": self.origins, "power": self.power}
        parts |= {f"member {number}": origins for number, origins in self.members.items()}
        arrays: dict[str, Any] = {}
        for name, part in parts.items():
            fields = vars(part) if part else {}
            arrays |= {f"{name}.{key}": value for key, value in fields.items() if value is not None}
        file = io.BytesIO()
        np.savez(file, **arrays)
        return file.getvalue()


def measure_members(
    epochs: EpochSet, family: "type[Family]", final: StudyResult, states: Mapping[str, Any]
) -> dict[int, Origins]:
    """`Measures.members`, from a final study's stored states and the epochs that it searched."""
    from bcisearch.search.trials import layout_of  # late, as only a worker has the search loaded

    if not states or family.name == "estimator":
        return {}
    models = {}
    for member in final.members:
        if member.number != final.winner and member.decisions is not None:
            own_states = member_states(states, member.number)
            unfitted = family.from_stored(member.params)
            model = unfitted.restore(layout_of(epochs), epochs.classes, own_states)
            models[member.number] = model.describe(), member.params.get("align") == "running"

    meter = OriginMeter(epochs)
    origins = {}
    for number in sorted(models, key=lambda number: models[number][0].span):
        description, aligned = models[number]
        if description.maps:
            origins[number] = meter.measure(description, aligned)
    return origins


def _origins(arrays: Mapping[str, Array]) -> Origins:
    scope = Scope(*arrays["scope"].tolist()) if "scope" in arrays else None
    return Origins(arrays["patterns"], arrays["spectra"], arrays["weights"], scope=scope)


def read_measures(store: Store, subject: str, method: str) -> Measures:
    """What a worker measured on a method's signals, when it drew the figures.

    Empty until the method's figures are drawn, and in a sweep from before they were taken.
    """
    path = store.figures_path(store.manifest.subjects[subject].methods[method].id) / FILE
    parts: dict[str, dict[str, Array]] = {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            for key in stored.files:
                part, _, name = key.partition(".")
                parts.setdefault(part, {})[name] = stored[key]
        power = ClassPower(**parts.pop("power")) if "power" in parts else None
        origins = _origins(parts.pop("origins")) if "origins" in parts else None
        members = {int(part.removeprefix("member ")): _origins(parts[part]) for part in parts}
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile):
        return Measures()
    return Measures(origins, power, members)

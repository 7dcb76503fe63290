"""What a method's trials ask of a machine."""

from collections.abc import Collection
from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from bcisearch.spec.fields import Section, as_number
from bcisearch.text.formatting import counted

_SMALLEST_GPU_SHARE = 0.0001  # Ray counts resources in these steps


class Resources(Section):
    """The CPUs and GPUs that each worker of a method has to itself."""

    cpus: Annotated[int, Field(ge=1), BeforeValidator(as_number)] = 1
    gpus: Annotated[float, Field(ge=0), BeforeValidator(as_number)] = 0.0

    @field_validator("gpus")
    @classmethod
    def _a_share_or_whole(cls, gpus: float) -> float:
        if gpus > 1 and not gpus.is_integer():
            raise ValueError("must be a share of one GPU, or a whole number")
        if 0 < gpus < _SMALLEST_GPU_SHARE:
            raise ValueError(f"must be 0, or at least {_SMALLEST_GPU_SHARE}")
        return gpus

    def __str__(self) -> str:
        cpus = counted(self.cpus, "CPU")
        if not self.gpus:
            return cpus
        unit = "GPUs" if self.gpus > 1 else "GPU"
        return f"{cpus} and {self.gpus:g} {unit}"


ONE_CPU = Resources()
"""What a method gets unless it asks for more."""


def enough_for(kinds: Collection[Resources]) -> Resources:
    """The least with which one worker can run each of these in turn."""
    return Resources(cpus=max(kind.cpus for kind in kinds), gpus=max(kind.gpus for kind in kinds))

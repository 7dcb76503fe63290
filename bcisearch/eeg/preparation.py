"""The record of what was done to a subject's signal before any method saw it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class Upstream:
    """The filter and the reference that a recording came with, as far as they can be told."""

    highpass: float | None = None
    lowpass: float | None = None
    """The edges that the recording states, in Hz. Both are None where it has no such entry."""
    stop_band_share: float | None = None
    """The share of its power that lies well outside those edges; None if they leave no room."""
    rereferenced: bool | None = None
    """Whether it has left the amplifier's reference; None where nothing tells."""
    reference: list[str] = field(default_factory=list)
    """Channels whose mean is zero at every sample, and which are therefore its reference."""


@dataclass(frozen=True)
class Preparation:
    """`data.notch`, `data.reference` and `data.max_amplitude`, as they apply to one subject."""

    notch: float | None = None
    """The mains frequency, in Hz."""
    reference: list[str] = field(default_factory=list)
    """The channels whose mean is taken from every channel."""
    recorded: list[str] = field(default_factory=list)
    """With a reference: all the channels that are read, its own among them."""
    max_amplitude: float | None = None
    """In µV, from peak to peak."""
    microvolts: float = 1.0
    """With a `max_amplitude`: the µV in one unit of the epochs."""
    rejected: dict[str, int] = field(default_factory=dict)
    """With a `max_amplitude`: by class, the epochs that were over it."""
    upstream: Upstream | None = None
    """None where an earlier release did not record it."""

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        """The record from the mapping of its fields."""
        upstream = content.get("upstream")
        return cls(**{**content, "upstream": None if upstream is None else Upstream(**upstream)})

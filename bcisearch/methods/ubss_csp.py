"""CSP on six central channels after UBSS cleaning (Koldovský et al. 2012)."""

from typing import Any

from bcisearch.eeg.channels import standard_name
from bcisearch.methods.base import family
from bcisearch.methods.common_parameters import band_param
from bcisearch.methods.csp import CSP
from bcisearch.methods.parameters import BandValue, Channels, Choice, param
from bcisearch.methods.stages import Layout

_PAPER_CHANNELS = ("C3", "Cz", "C4", "CP3", "CPz", "CP4")


@family
class UBSSCSP(CSP):
    """Artifact removal by underdetermined source separation, then CSP (Koldovský et al. 2012).

    Splits a few channels into more sources than there are channels, and rebuilds them from the
    `n_keep` sources that differ most between the left and the right side of the head.
    """

    name = "ubss_csp"
    cost = 500.0

    channels: Any = param(None, Channels(), "the channels used; null: C3, Cz, C4, CP3, CPz, CP4")
    band: BandValue = band_param((8.0, 30.0))
    clean: str = param("ubss", Choice("ubss"), "always on in this family")

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        """Without `channels`, take the paper's six; or all, if fewer than three of those exist."""
        super().adapt(settings, layout)
        if settings["channels"] is None:
            names = {standard_name(name) for name in layout.channels}
            present = tuple(name for name in _PAPER_CHANNELS if name in names)
            settings["channels"] = present if len(present) >= 3 else "all"

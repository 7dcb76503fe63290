"""CSP in each band of a fixed bank, with five ways to choose among the bands."""

from typing import Any

import numpy as np

from bcisearch.methods.base import Bounds, Family, family
from bcisearch.methods.common_parameters import (
    classifier_param,
    normalize_param,
    pairs_param,
    shrinkage_param,
)
from bcisearch.methods.parameters import Bands, BandValue, Choice, Int, Name, param
from bcisearch.methods.stages import Layout, Settings, Stage
from bcisearch.methods.steps.band_selection import (
    BAND_PAIRS,
    BAND_SCORES,
    ELIMINATION,
    FIRST_BANDS,
    FIRST_BANDS_PAIRS,
    INFORMATIVE,
    RANKED_CSP,
)
from bcisearch.methods.steps.bank import BANK_COVARIANCES, adapt_bank
from bcisearch.methods.steps.ranking import (
    LASSO,
    SPARSE_BAYES,
    lambda_param,
)
from bcisearch.methods.steps.spatial import (
    CSP_FILTERS,
    PAIRS,
)


def bank_param(count: int, low: float = 4.0, high: float = 40.0) -> Any:
    """`count` bands of 4 Hz, evenly spread from `low` to `high`."""
    starts = np.linspace(low, high - 4, count).round(2).tolist()
    bands = tuple((start, round(start + 4, 2)) for start in starts)
    return param(bands, Bands(), f"the bank; by default {count} bands of 4 Hz, {low:g}-{high:g} Hz")


def design_param(default: str) -> Any:
    return param(default, Choice("butterworth", "chebyshev2"), "the kind of band-pass filter")


@family
class BankFamily(Family):
    """A family that starts from CSP in every band of a bank."""

    cost = 20.0

    classifier: str = classifier_param("svm")
    bands: tuple[BandValue, ...] = bank_param(17)
    design: str = design_param("butterworth")
    r: int = pairs_param(2)
    normalize: str = normalize_param("trace")
    shrinkage: float = shrinkage_param()

    @classmethod
    def adapt(cls, settings: dict[str, Any], layout: Layout) -> None:
        super().adapt(settings, layout)
        adapt_bank(settings, layout)

    @classmethod
    def bounds(cls, settings: Settings, layout: Layout) -> Bounds:
        return super().bounds(settings, layout) | {"n_bands": (1, len(settings["bands"]))}


@family
class FBCSP(BankFamily):
    """Filter bank CSP: features chosen by mutual information (Higashi & Tanaka 2013, §4.2 iv).

    Runs CSP in every band of a bank, and keeps the features that tell most about the class, each
    with its partner from the other end of CSP's spectrum.
    """

    name = "fbcsp"

    classifier: str = classifier_param("nbpw")
    bands: tuple[BandValue, ...] = bank_param(9)
    design: str = design_param("chebyshev2")
    r: int = pairs_param(4)
    normalize: str = normalize_param("none")
    n_features: int = param(4, Int(), "number of features kept, before their partners are added")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [BANK_COVARIANCES, CSP_FILTERS, INFORMATIVE]


@family
class SBCSP(BankFamily):
    """Sub-band CSP: an LDA score a band, and recursive band elimination (Kumar et al. 2017, §1).

    Runs CSP and LDA in every band of a bank, then drops, one by one, the bands that a linear SVM
    weighs least.
    """

    name = "sbcsp"
    version = 2
    cost = 40.0

    bands: tuple[BandValue, ...] = bank_param(24)
    n_bands: int = param(10, Int(), "number of bands kept")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [
            BANK_COVARIANCES,
            CSP_FILTERS,
            BAND_PAIRS,
            BAND_SCORES,
            ELIMINATION,
            FIRST_BANDS,
        ]


@family
class DFBCSPFisher(BankFamily):
    """Thomas's DFBCSP: bands chosen by their power at one channel (Kumar et al. 2017, §1).

    Runs CSP in the bands of a bank whose power differs most between the classes. It learns no
    frequency filter, unlike `DFBCSP`.
    """

    name = "dfbcsp_fisher"
    version = 2

    bands: tuple[BandValue, ...] = bank_param(12)
    n_bands: int = param(4, Int(), "number of bands kept")
    rank_channel: str | None = param(None, Name(), "the channel that ranks the bands; null: C3")

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [BANK_COVARIANCES, RANKED_CSP, FIRST_BANDS_PAIRS]


@family
class SFBCSP(BankFamily):
    """Sparse filter band CSP: features chosen by the Lasso (Kumar et al. 2017, §1 and §3.4).

    Runs CSP in every band of a bank, and keeps the features to which the Lasso gives a weight.
    """

    name = "sfbcsp"
    version = 2

    lam: float = lambda_param()

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [BANK_COVARIANCES, CSP_FILTERS, PAIRS, LASSO]


@family
class SBLFB(BankFamily):
    """Sparse Bayesian learning of filter banks (Kumar et al. 2017, §1 and §3.4).

    Runs CSP in every band of a bank, and keeps the features that survive a sparse Bayesian
    regression. There is no penalty to choose.
    """

    name = "sblfb"
    version = 2
    cost = 30.0

    @classmethod
    def feature_stages(cls, settings: Settings) -> list[Stage]:
        return [BANK_COVARIANCES, CSP_FILTERS, PAIRS, SPARSE_BAYES]

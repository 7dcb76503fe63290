"""Parameters that several families declare, each family with a default of its own."""

from typing import Any

from bcisearch.methods.parameters import Band, BandValue, Choice, Int, Real, param
from bcisearch.methods.steps.classifiers import CLASSIFIERS


def classifier_param(default: str) -> Any:
    return param(default, Choice(*CLASSIFIERS), "the read-out")


def pairs_param(default: int) -> Any:
    return param(default, Int(), "pairs of spatial filters")


def band_param(default: BandValue) -> Any:
    return param(default, Band(), "the pass band; 0 or an edge past Nyquist leaves that side open")


def normalize_param(default: str) -> Any:
    doc = "trace: all epochs count equally in a class covariance; none: loud ones count more"
    return param(default, Choice("none", "trace"), doc)


def shrinkage_param() -> Any:
    doc = "how far the class covariances are shrunk towards the identity, against overfitting"
    return param(0.0, Real(0, 0.999), doc)


def log_param(default: bool) -> Any:
    return param(default, Choice(True, False), "true: features are log variances; false: variances")

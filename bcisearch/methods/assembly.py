"""Build a family's whole chain around its feature stages, as the common parameters ask.

    channels -> [band-pass, UBSS cleaning] -> the family's feature stages -> classifier

With more than two classes, the stages that know only two run once for each class. Alignment, and
other people's epochs, come in before the first learned stage.
"""

from collections.abc import Sequence

from bcisearch.methods.borrowing import with_alignment_and_borrowing
from bcisearch.methods.one_vs_rest import one_vs_rest
from bcisearch.methods.stages import Settings, Stage
from bcisearch.methods.steps import cleaning
from bcisearch.methods.steps.classifiers import CLASSIFIERS
from bcisearch.methods.steps.discriminant import DISCRIMINANTS
from bcisearch.methods.steps.preprocessing import BAND_PASS, CHANNELS


def assemble(feature_stages: Sequence[Stage], settings: Settings) -> list[Stage]:
    """All stages from the epochs to their scores."""
    chain = [CHANNELS]
    if settings["clean"] == "ubss":
        chain += [BAND_PASS, *cleaning.STAGES]
    # Cleaning needs filtered epochs, and the family must not filter them a second time.
    chain += [stage for stage in feature_stages if stage not in chain]
    chain.append(CLASSIFIERS[settings["classifier"]])
    if settings.get("n_classes", 2) > 2:
        chain = _for_more_classes(chain, settings)
    return with_alignment_and_borrowing(chain, settings)


def _for_more_classes(chain: list[Stage], settings: Settings) -> list[Stage]:
    """The chain for more than two classes: common stages, then one branch for each class."""
    *features, classifier = chain
    learned = [stage for stage in features if not stage.per_epoch]
    if all(stage.any_classes for stage in learned):
        if settings["classifier"] in DISCRIMINANTS:
            return [*features, DISCRIMINANTS[settings["classifier"]]]
        first_by_class = classifier
    else:
        # Only cleaning stays common. CSP could too, but the stages after it expect its pairs.
        common = [stage for stage in cleaning.STAGES if stage.any_classes]
        first_by_class = next(stage for stage in learned if stage not in common)
    start = chain.index(first_by_class)
    return [*chain[:start], *one_vs_rest(chain[start:], settings["n_classes"])]

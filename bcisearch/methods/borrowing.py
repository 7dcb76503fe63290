"""Learning from other people's epochs, which get the share `borrow` of the training weight.

The stage `BORROW` marks where they come in. Up to there each person goes through the chain alone,
and is aligned. From there on the subject's and the lenders' epochs are one training set, and every
learned stage is given their weights.

    subject:  channels -> band-pass -> crop -> align -> covariances -+
    a lender: channels -> band-pass -> crop -> align -> covariances -+-> BORROW -> CSP -> classifier

A lender's sessions always get running alignment. So does the subject under `align: running`.
Otherwise the subject is whitened by the mean covariance of their own training epochs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bcisearch.errors import InputError
from bcisearch.methods.stages import (
    Array,
    Settings,
    Signals,
    Stage,
    State,
    apply_chain,
    array_of,
    count_per_epoch,
    fit_chain,
    with_array,
)
from bcisearch.methods.steps.alignment import with_alignment


def _unchanged(x: Any, *, borrow: float) -> Any:
    """The input as it is.

    It reads `borrow` so that the cache tells the later stages of different shares apart.
    """
    return x


BORROW = Stage("borrow", _unchanged)


def with_alignment_and_borrowing(chain: Sequence[Stage], settings: Settings) -> list[Stage]:
    """The chain as `align` and `borrow` ask for it. Raises InputError if it cannot borrow."""
    running = settings.get("align") == "running"
    if not settings.get("borrow"):
        return with_alignment(chain) if running else list(chain)
    for stage in chain:
        if stage.fit and not stage.weighted:
            raise InputError(
                f"`borrow` cannot be used, since the stage {stage.name!r} cannot weigh its epochs"
            )
    join = count_per_epoch(chain)
    return with_alignment([*chain[:join], BORROW, *chain[join:]], running)


def lender_settings(settings: Settings) -> dict[str, Any]:
    """The settings of the chain whose per-epoch stages a lender's epochs go through."""
    return {**settings, "align": "running", "borrow": 0.0}


def epoch_weights(n_own: int, n_lent: int, share: float) -> Array:
    """The weights of the subject's epochs and then the lenders', who have `share` of the sum.

    The sum is the effective number of epochs, (Σw)² / Σw². So a penalty such as C means what it
    means without borrowing: as the share nears 0 or 1, each epoch that is left comes to weigh one.
    """
    shares = np.repeat([(1 - share) / n_own, share / n_lent], [n_own, n_lent])
    return shares / (shares @ shares)


def fit_borrowing(
    stages: Sequence[Stage],
    lender_stages: Sequence[Stage],
    people: Sequence[tuple[Signals, Array]],
    settings: Settings,
) -> dict[str, State]:
    """Fit a chain that has `BORROW`, on the epochs and labels of the subject and then each lender.

    `lender_stages` is the chain for `lender_settings`.
    """
    (own, own_y), *lenders = people
    join = stages.index(BORROW)
    states = fit_chain(stages[:join], own, own_y, settings)
    outputs = [apply_chain(stages[:join], own, states, settings)]
    per_epoch = lender_stages[: count_per_epoch(lender_stages)]
    for lent, _ in lenders:
        outputs.append(apply_chain(per_epoch, lent, {}, settings))

    x = with_array(outputs[0], np.concatenate([array_of(output) for output in outputs]))
    y = np.concatenate([labels for _, labels in people])
    weights = epoch_weights(len(own_y), len(y) - len(own_y), settings["borrow"])
    return states | fit_chain(stages[join:], x, y, settings, weights)

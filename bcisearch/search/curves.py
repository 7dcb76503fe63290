"""The studies behind a point of a curve: the sweep's own, with fewer epochs or fewer channels.

A point keeps every outer fold's test epochs, so that all points of a curve can be compared. A point
of the `seconds` curve needs nothing from here: it is the same search on shorter epochs.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.maths.arrays import Array
from bcisearch.schemes import Scheme, Split
from bcisearch.schemes.blocks import Blocks
from bcisearch.schemes.shuffled import Shuffled
from bcisearch.search.splits import in_time, trainable_splits
from bcisearch.spec.space import MethodSpace, values_of

_MOST_FALLBACK_FOLDS = 5


def first_epochs(epochs: EpochSet, split: Split, count: int) -> Split:
    """The split with only its `count` earliest training epochs; in a cohort, each person's."""
    order = in_time(epochs)
    training = order[np.isin(order, split.train)]
    person_of = epochs.person_of[training]
    kept = []
    for person in np.unique(person_of):
        own = training[person_of == person]
        if len(own) < count:
            raise InputError(f"a fold has only {len(own)} epochs of one person to train on")
        kept.append(own[:count])
    train = np.sort(np.concatenate(kept))
    if len(train) == len(split.train):
        return split
    return replace(split, train=train, partial=True)


def _fewer_folds(inner: Scheme) -> Iterator[Scheme]:
    """The inner scheme itself, and then ever less demanding ones."""
    yield inner
    if inner.across_people:
        return
    for folds in range(_MOST_FALLBACK_FOLDS, 1, -1):
        if isinstance(inner, Shuffled):
            yield Shuffled(inner.repeats, min(folds, inner.folds))
        else:
            # A scheme that keeps neighbours together may have been chosen against drift.
            yield Blocks(folds)


def possible_inner(epochs: EpochSet, train: Array, inner: Scheme, seed: int) -> Scheme:
    """The inner scheme if it can split the epochs `train`, or else one with fewer folds."""
    for scheme in _fewer_folds(inner):
        try:
            trainable_splits(epochs, train, scheme, seed)
        except InputError:
            continue
        return scheme
    counts = np.bincount(epochs.y[train], minlength=len(epochs.classes))
    raise InputError(
        f"a fold's earliest epochs hold {counts.min()} of class "
        f"{epochs.classes[counts.argmin()]!r}, too few for any inner folds"
    )


def inner_with_lenders(epochs: EpochSet, train: Array, inner: Scheme, seed: int) -> Scheme:
    """As `possible_inner`, for a method that borrows: its folds need not hold every class."""
    try:
        return possible_inner(epochs, train, inner, seed)
    except InputError:
        return Blocks(min(len(train), _MOST_FALLBACK_FOLDS))


def usable_channels(spaces: Mapping[str, MethodSpace], channels: Sequence[str]) -> list[int]:
    """The channels that any of the spaces may use, as places in `channels`."""
    usable: set[int] = set()
    for space in spaces.values():
        only = (space.fixed.get("channels", "all"),)
        for choice in values_of(space.searched.get("channels", only)):
            usable.update(pick(channels, choice))
    return sorted(usable)


def on_channels(space: MethodSpace, channels: tuple[str, ...]) -> MethodSpace:
    """The space with these channels in place of whichever it names or searches."""
    others = space.without(["channels"])
    return replace(others, fixed=others.fixed | {"channels": channels})

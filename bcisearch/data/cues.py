"""Which of a recording's events start an epoch, and of which class."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bcisearch.data.class_labels import ClassMatcher
from bcisearch.data.messages import tally
from bcisearch.data.recording import Cue, Recording
from bcisearch.errors import InputError

NO_CLASS = -1
REPEATED = "repeated marker"


class ChosenCue(NamedTuple):
    """An event that starts an epoch."""

    cue: Cue
    y: int
    """The class's index; `NO_CLASS` for a cue to predict that has no label."""


def choose(
    recording: Recording, matcher: ClassMatcher, unlabelled: Sequence[str] = ()
) -> list[ChosenCue]:
    """The cues of the classes, and those with a label in `unlabelled`, in time order."""
    events = sorted(recording.cues)
    ignored = _other_events(events, matcher) if recording.is_timed else set()
    _note_near_labels(recording, matcher, ignored)
    unlabelled_names = set(unlabelled)
    chosen = []
    for at, simultaneous in itertools.groupby(events, key=lambda cue: cue.at):
        claims = []
        for cue in simultaneous:
            if cue.label not in ignored:
                claims += [ChosenCue(cue, y) for y in matcher.classes_of(cue)]
            if not unlabelled_names.isdisjoint(cue.names):
                claims.append(ChosenCue(cue, NO_CLASS))
        if len({claim.y for claim in claims} - {NO_CLASS}) > 1:
            place = f"sample {at}" if recording.epochs is None else f"epoch {at}"
            both = " and ".join(dict.fromkeys(repr(claim.cue.label) for claim in claims))
            raise InputError(f"two classes are marked on {place}, by {both}. Check data.classes")
        if claims:
            chosen.append(max(claims, key=lambda claim: claim.y))
    return chosen


def _other_events(events: Sequence[Cue], matcher: ClassMatcher) -> set[str]:
    """Labels that differ from a class's only in case, and yet are no misspelling of it.

    Where `LEFT` and `left` both come in every epoch, one may be an instruction and one the cue.
    """
    claimed = [cue for cue in events if matcher.classes_of(cue)]
    if len(claimed) % 2:
        return set()
    others = set()
    for first, second in zip(claimed[::2], claimed[1::2], strict=True):
        respelt = [cue.label for cue in (first, second) if matcher.differs_in_case(cue)]
        if len(respelt) != 1 or matcher.classes_of(first) != matcher.classes_of(second):
            return set()
        others.update(respelt)
    return others


def _note_near_labels(recording: Recording, matcher: ClassMatcher, ignored: set[str]) -> None:
    """Say what became of the labels that differ from a class's only in case or punctuation."""
    taken, left_out, mistyped = [], [], []
    for cue in recording.cues:
        if cue.label in ignored or matcher.is_ambiguous(cue):
            left_out.append(cue.label)
        elif matcher.differs_in_case(cue):
            taken.append(cue.label)
        elif matcher.may_be_mistyped(cue):
            mistyped.append(cue.label)
    if taken:
        recording.notes.append(
            f"labels that differ from a class only in case count as that class: {tally(taken)}"
        )
    if left_out:
        recording.notes.append(
            f"ignored labels differ from a class only in case: {tally(left_out)}"
        )
    if mistyped:
        recording.notes.append(
            f"ignored labels are nearly those of a class: {tally(mistyped)}. If they are cues, "
            "add them to data.classes"
        )


def drop_repeats(
    chosen: list[ChosenCue], n_times: int, rule: str, dropped: Counter[str], notes: list[str]
) -> list[ChosenCue]:
    """Keep one cue where a marker is sent twice: two epochs of one imagery would leak.

    `n_times` is the window's length in samples, and `rule` is `data.repeats`.
    """
    if rule == "all":
        return chosen
    if _come_in_pairs(chosen) and (rule != "auto" or _pairs_are_repeats(chosen)):
        kept = _one_of_each_pair(chosen, n_times, rule)
    else:
        kept = _without_close_repeats(chosen, n_times, keep_last=rule == "last")
        _warn_of_end_markers(kept, notes)
    if len(kept) < len(chosen):
        dropped[REPEATED] += len(chosen) - len(kept)
        if rule == "auto":
            notes.append("markers are sent twice; the first is taken as the cue (data.repeats)")
    return kept


def _come_in_pairs(chosen: Sequence[ChosenCue]) -> bool:
    """Whether every second cue is of the class of the one before."""
    classes = [each.y for each in chosen]
    return bool(classes) and classes[::2] == classes[1::2]


def _pairs_are_repeats(chosen: Sequence[ChosenCue]) -> bool:
    """Whether pairs of cues are closer, or more irregular, than a block design would explain."""
    if len(chosen) < 6:
        return False
    gaps = np.diff([each.cue.at for each in chosen])
    within_pairs, between_pairs = gaps[::2], gaps[1::2]
    if within_pairs.max() < 0.9 * between_pairs.min():
        return True
    return _look_like_shuffled_pairs(_block_sizes(chosen))


def _one_of_each_pair(chosen: list[ChosenCue], n_times: int, rule: str) -> list[ChosenCue]:
    """The first or the last cue of each pair. Pairs a whole window apart need the user's word."""
    gaps = np.diff([each.cue.at for each in chosen])
    usual_gap = np.median(gaps[::2])
    if rule == "auto" and usual_gap >= n_times:
        raise InputError(
            f"every marker comes twice, about {usual_gap:.0f} samples apart. Say which is the cue "
            "with data.repeats: first or last; or all, if each starts an epoch of its own"
        )
    return chosen[1::2] if rule == "last" else chosen[::2]


def _without_close_repeats(
    chosen: list[ChosenCue], n_times: int, keep_last: bool
) -> list[ChosenCue]:
    """The cues, less those within half a window of a kept one of their class."""
    kept: list[ChosenCue] = []
    for each in reversed(chosen) if keep_last else chosen:
        if kept and kept[-1].y == each.y and abs(each.cue.at - kept[-1].cue.at) < n_times / 2:
            continue
        kept.append(each)
    return sorted(kept)


def _warn_of_end_markers(chosen: Sequence[ChosenCue], notes: list[str]) -> None:
    """Warn where markers come in pairs but for a few, which may have lost their partner."""
    sizes = _block_sizes(chosen)
    n_odd = sum(size % 2 for size in sizes)
    if _look_like_shuffled_pairs(sizes) and n_odd <= len(sizes) / 8:
        notes.append(
            "nearly every marker comes twice. If that is a start and an end, half of the "
            "epochs are not imagery: remove the ends, or silence this with data.repeats: all"
        )


def _block_sizes(chosen: Iterable[ChosenCue]) -> list[int]:
    """The length of each stretch of cues of one class."""
    return [len(list(block)) for _, block in itertools.groupby(each.y for each in chosen)]


def _look_like_shuffled_pairs(block_sizes: list[int]) -> bool:
    """Whether blocks vary in size and some are pairs. A block design has blocks of one size."""
    return len(block_sizes) >= 8 and 2 in block_sizes and len(set(block_sizes)) > 1

"""Which events become epochs, and of which class."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bcisearch.data.recording import UNLABELLED, Cue, Recording, listed, tally
from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError

Labels = Mapping[str, tuple[str, ...]]
Chosen = list[tuple[Cue, int]]
REPEATED = "repeated marker"
_MAX_EVIDENT = 12


def class_labels(recordings: Sequence[Recording], given: Labels | None, notes: list[str]) -> Labels:
    """The classes' labels: those of the spec once each is found, or else the evident ones."""
    cues = [cue for recording in recordings for cue in recording.cues]
    found = f"Labels found: {tally(cue.label for cue in cues)}"
    if not cues:
        raise InputError(
            "no events were found, in any channel or column. If a second table has them, set "
            "data.events. If each file is of one class, put {class} in data.files"
        )
    if given is None:
        counts = Counter(cue.label for cue in cues if cue.label != UNLABELLED)
        if len(counts) == 2:  # as plain text, unless numbers: the order is part of a fingerprint
            labels = sorted(counts, key=lambda label: (natural(label)[:2], label))
        elif all(r.epochs is not None or r.only_classes for r in recordings) and are_few(counts):
            labels = sorted(counts, key=natural)
            notes.append(f"each label is a class, since data.classes names none: {listed(labels)}")
        else:
            raise InputError(f"say in data.classes which classes to tell apart. {found}")
        return {label: (label,) for label in labels}
    present = {label for cue in cues for label in (cue.label, *cue.aliases)}
    for name, wanted in given.items():
        if present.isdisjoint(wanted):
            raise InputError(
                f"no event has the label {' or '.join(map(repr, wanted))} of class {name!r} "
                f"in data.classes. {found}"
            )
    return given


def are_few(counts: Mapping[str, int]) -> bool:
    """Whether labels with these counts could all be classes, rather than numbers of epochs."""
    return 2 <= len(counts) <= _MAX_EVIDENT and min(counts.values()) > 1


def choose(recording: Recording, labels: Labels, unlabelled: Sequence[str] = ()) -> Chosen:
    """The cues of the classes with their class index, in time order; -1 for `unlabelled` ones."""
    index = dict.fromkeys(unlabelled, -1)
    index |= {label: i for i, wanted in enumerate(labels.values()) for label in wanted}
    chosen: Chosen = []
    for at, group in itertools.groupby(sorted(recording.cues), key=lambda cue: cue.at):
        hits = [(c, index[n]) for c in group for n in (c.label, *c.aliases) if n in index]
        if len({y for _, y in hits} - {-1}) > 1:
            place = f"sample {at}" if recording.epochs is None else f"epoch {at}"
            both = " and ".join(dict.fromkeys(repr(cue.label) for cue, _ in hits))
            raise InputError(f"two classes are marked on {place}, by {both}. Check data.classes")
        if hits:
            chosen.append(max(hits, key=lambda hit: hit[1]))
    return chosen


def drop_repeats(
    chosen: Chosen, n_times: int, rule: str, dropped: Counter[str], notes: list[str]
) -> Chosen:
    """Keep one cue where a marker is sent twice: two epochs of one imagery would leak."""
    if rule == "all":
        return chosen
    if _paired(chosen, certain=rule != "auto"):
        gap = np.median(
            [b.at - a.at for (a, _), (b, _) in zip(chosen[::2], chosen[1::2], strict=True)]
        )
        if rule == "auto" and gap >= n_times:
            raise InputError(
                f"every marker comes twice, about {gap:.0f} samples apart. Say which is the cue "
                "with data.repeats: first or last; or all, if each starts an epoch of its own"
            )
        kept = chosen[1::2] if rule == "last" else chosen[::2]
    else:
        kept = []
        for cue, y in reversed(chosen) if rule == "last" else chosen:
            if not (kept and kept[-1][1] == y and abs(cue.at - kept[-1][0].at) < n_times / 2):
                kept.append((cue, y))
        kept.sort()
        blocks = [len(list(block)) for _, block in itertools.groupby(y for _, y in kept)]
        if _shuffled_twos(blocks) and sum(size % 2 for size in blocks) <= len(blocks) / 8:
            notes.append(
                "nearly every marker comes twice. If that is a start and an end, half of the "
                "epochs are not imagery: remove the ends, or silence this with data.repeats: all"
            )
    if len(kept) < len(chosen):
        dropped[REPEATED] += len(chosen) - len(kept)
        if rule == "auto":
            notes.append("markers are sent twice; the first is taken as the cue (data.repeats)")
    return kept


def _paired(chosen: Chosen, certain: bool) -> bool:
    """Whether cues come in twos of one class, in a way that a block design does not explain."""
    y = np.array([y for _, y in chosen])
    if len(y) < 2 or len(y) % 2 or (y[::2] != y[1::2]).any():
        return False
    if certain:
        return True
    if len(y) < 6:
        return False
    gaps = np.diff([cue.at for cue, _ in chosen])
    within, between = gaps[::2], gaps[1::2]
    if within.max() < 0.9 * between.min():
        return True
    return _shuffled_twos([len(list(block)) for _, block in itertools.groupby(y)])


def _shuffled_twos(blocks: list[int]) -> bool:
    return len(blocks) >= 8 and 2 in blocks and len(set(blocks)) > 1

"""Guess which event labels are the classes, and how long an epoch is."""

import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Sequence

from bcisearch.data.class_labels import are_few
from bcisearch.data.messages import tally
from bcisearch.data.recording import UNLABELLED
from bcisearch.eeg.chronology import natural
from bcisearch.inspection.contents import FileSummary

FilesBySubject = dict[str, list[FileSummary]]

GDF_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
USUAL_SECONDS = 4.0
_LONGEST_SECONDS = 8.0
_SHORTEST_IMAGERY = 1.5  # seconds; a shorter event is only the cue
_SHORTEST_GAP = 0.5  # seconds; a cue that follows sooner is of the same epoch, unless all do
_NOT_A_CLASS = re.compile(
    r"(?i)t0|(.*[^a-z])?(rest(ing)?|relax|idle|baseline|fixation|cross|pause|break|blank|beep|iti"
    r"|start|begin|end|stop|ready|feedback|response|sync|impedance)([^a-z].*)?"
)


def event_labels(files: Sequence[FileSummary]) -> list[str]:
    """The label of each event of the files, in order."""
    labels = []
    for file in files:
        labels += [label for _, label in file.events]
    return labels


def candidates(files: Sequence[FileSummary]) -> list[str]:
    """The labels that could be classes."""
    counts = Counter(event_labels(files))
    labels = sorted(counts.keys() - {UNLABELLED}, key=natural)
    if len(labels) <= 2 or all(file.only_classes for file in files):
        return labels
    gdf_cues = [label for label in labels if label in GDF_CLASSES]
    if len(gdf_cues) >= 2:
        return gdf_cues
    labels = [label for label in labels if not _NOT_A_CLASS.fullmatch(label)]
    if len(labels) > 2:  # a marker that comes once a file is no cue
        labels = [label for label in labels if counts[label] > len(files)]
    # Nor is one that comes with every epoch, and so as often as all the classes together.
    most = max((counts[label] for label in labels), default=0)
    rarer = [label for label in labels if counts[label] < 0.75 * most]
    n_rarer = sum(counts[label] for label in rarer)
    if len(rarer) > 1 and abs(n_rarer - most) <= len(files):
        return rarer
    return labels


def classes_of(subjects: FilesBySubject, messages: list[str]) -> list[str] | None:
    """The classes' labels; [] if each subject has its own two; None if they are not evident."""
    files = list(itertools.chain.from_iterable(subjects.values()))
    own_labels = {frozenset(event_labels(own)) - {UNLABELLED} for own in subjects.values()}
    if len(own_labels) > 1 and all(len(own) == 2 for own in own_labels):
        messages.append("subjects have different classes; each subject's own two are used")
        return []
    labels = candidates(files)
    if len(labels) == 2:
        return labels
    if _are_classes(files, labels):
        messages.append(f"{len(labels)} labels are taken for classes: remove any that is not one")
        return labels
    if any(own_labels):
        found = tally(event_labels(files))
        messages.append(f"the classes are not evident: fill in data.classes. Labels: {found}")
    elif any(file.n_epochs for file in files):
        messages.append(
            "the epochs have no labels. Name their variable in data.variables or their file in "
            "data.label_files, or put {class} in data.files"
        )
    else:
        messages.append(
            "the files hold no cues. Name a table of them in data.events, and fill in "
            "data.classes. Or, if each file is of one class, put {class} in data.files"
        )
    return None


def _are_classes(files: Sequence[FileSummary], labels: Sequence[str]) -> bool:
    """Whether more than two labels are all classes, and not the phases of each epoch."""
    sequence = [label for label in event_labels(files) if label in labels]
    counts = Counter(sequence)
    if not are_few(counts):
        return False
    if counts.keys() <= GDF_CLASSES.keys() or all(file.only_classes for file in files):
        return True
    # A phase is always followed by the same label, but for the end of each file.
    for (label, _), times in Counter(itertools.pairwise(sequence)).items():
        if times >= max(5, counts[label] - len(files)):
            return False
    return max(counts.values()) < 1.5 * min(counts.values())


def window_end(files: Sequence[FileSummary], labels: Sequence[str], sfreq: float | None) -> float:
    """In seconds: the cues' own length if they have one, else 4; and not past the next cue."""
    labels = labels or candidates(files)
    lengths = []
    for file in files:
        lengths += [file.durations[label] for label in labels if label in file.durations]
    end = USUAL_SECONDS
    if lengths and min(lengths) >= _SHORTEST_IMAGERY:
        end = statistics.median(lengths)
    gaps = []
    for file in files:
        if file.n_epochs is not None:
            continue
        cues = [event for event in file.events if event[1] in labels]
        room = _usual_room([at for at, _ in cues], file.breaks)
        if room:
            gaps.append(room / (file.sfreq or sfreq or 1))
        for (start, label), (stop, following) in itertools.pairwise(cues):
            # The same label again may be a repeated marker, and not the next cue.
            if label != following:
                gaps.append((stop - start) / (file.sfreq or sfreq or 1))
    long_gaps = [gap for gap in gaps if gap >= _SHORTEST_GAP]
    usable_gaps = long_gaps or [gap for gap in gaps if gap >= 0.1]
    return rounded_down(min(end, _LONGEST_SECONDS, *usable_gaps))


def _usual_room(cues: Sequence[int], breaks: Sequence[int]) -> int | None:
    """The samples from a cue to the next break, if most cues share that, as joined epochs do."""
    rooms: Counter[int] = Counter()
    for at in cues:
        following = [edge for edge in breaks if edge > at]
        if following:
            rooms[min(following) - at] += 1
    for room, count in rooms.most_common(1):
        if count > max(1, len(cues) / 2):
            return room
    return None


def rounded_down(seconds: float) -> float:
    """A time in half seconds; a short one, of which more would be lost, in tenths or quarters."""
    steps_per_second = (2,) if seconds >= 2 else (4, 10)
    return max(math.floor(steps * seconds + 1e-6) / steps for steps in steps_per_second)

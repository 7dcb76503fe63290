"""Guess which event labels are the classes, and how long an epoch is."""

import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Sequence

from bcisearch.data.class_labels import are_few
from bcisearch.data.recording import UNLABELLED, tally
from bcisearch.eeg.chronology import natural
from bcisearch.inspection.contents import FileSummary

Subjects = dict[str, list[FileSummary]]

GDF_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_NOT_A_CLASS = re.compile(
    r"(?i)t0|(.*[^a-z])?(rest(ing)?|relax|idle|baseline|fixation|cross|pause|break|blank|beep|iti"
    r"|start|begin|end|stop|ready|feedback|response|sync|impedance)([^a-z].*)?"
)
USUAL_SECONDS = 4.0
LONGEST_SECONDS = 8.0


def candidates(files: Sequence[FileSummary]) -> list[str]:
    """The labels that could be classes."""
    counts = Counter(label for file in files for _, label in file.events if label != UNLABELLED)
    labels = sorted(counts, key=natural)
    if len(labels) <= 2 or all(file.only_classes for file in files):
        return labels
    if len(coded := [label for label in labels if label in GDF_CLASSES]) >= 2:
        return coded
    labels = [label for label in labels if not _NOT_A_CLASS.fullmatch(label)]
    if len(labels) > 2:  # a marker that comes once a file is no cue
        labels = [label for label in labels if counts[label] > len(files)]
    most = max((counts[label] for label in labels), default=0)
    rarer = [label for label in labels if counts[label] < 0.75 * most]
    if len(rarer) > 1 and abs(sum(counts[label] for label in rarer) - most) <= len(files):
        return rarer  # nor is one that comes with every epoch
    return labels


def classes_of(subjects: Subjects, messages: list[str]) -> list[str] | None:
    """The classes' labels; [] if each subject has its own two; None if they are not evident."""
    files = [file for own in subjects.values() for file in own]
    labels = candidates(files)
    own_labels = [
        frozenset(label for file in own for label in file.labels) - {UNLABELLED}
        for own in subjects.values()
    ]
    if len(set(own_labels)) > 1 and all(len(own) == 2 for own in own_labels):
        messages.append("subjects have different classes; each subject's own two are used")
        return []
    if len(labels) == 2:
        return labels
    if _are_classes(files, labels):
        messages.append(f"{len(labels)} labels are taken for classes: remove any that is not one")
        return labels
    if any(own_labels):
        found = tally(label for file in files for _, label in file.events)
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
    sequence = [label for file in files for _, label in file.events if label in labels]
    counts = Counter(sequence)
    if not are_few(counts):
        return False
    if counts.keys() <= GDF_CLASSES.keys() or all(file.only_classes for file in files):
        return True
    steps = Counter(itertools.pairwise(sequence))
    follows_a_rule = any(n >= max(5, counts[label] - len(files)) for (label, _), n in steps.items())
    return max(counts.values()) < 1.5 * min(counts.values()) and not follows_a_rule


def window_end(files: Sequence[FileSummary], labels: Sequence[str], sfreq: float | None) -> float:
    """The cues' own length if they have one, else 4 s; and not past the next cue."""
    labels = labels or candidates(files)
    lengths = [f.durations[label] for f in files for label in labels if label in f.durations]
    end = statistics.median(lengths) if lengths and min(lengths) >= 1.5 else USUAL_SECONDS
    for file in files:
        cues = [event for event in file.events if event[1] in labels]
        for (start, label), (stop, following) in itertools.pairwise(cues):
            gap = (stop - start) / (file.sfreq or sfreq or 1)
            if file.n_epochs is None and gap >= 0.5 and (label != following or gap >= end):
                end = min(end, gap)
    return rounded_down(min(end, LONGEST_SECONDS))


def rounded_down(seconds: float) -> float:
    """To half a second; a short time, of which more would be lost, to a tenth or a quarter."""
    parts = (2,) if seconds >= 2 else (4, 10)
    return max(math.floor(count * seconds + 1e-6) / count for count in parts)

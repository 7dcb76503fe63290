"""Which event labels belong to which class: by their spelling, in another case, or by a pattern."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from bcisearch.data.messages import name_list, tally
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError

Labels = Mapping[str, tuple[str, ...]]
"""For each class, its labels or patterns."""

_MAX_EVIDENT_CLASSES = 12


class ClassMatcher:
    """Gives the class of an event, as an index into `classes`.

    `present` are the labels in the data. A class's label that is among them is no pattern, even
    if it holds `*` or `?`.
    """

    def __init__(self, classes: Labels, present: Iterable[str]) -> None:
        self.classes = classes
        self._exact: dict[str, int] = {}
        self._any_case: dict[str, set[int]] = {}
        for index, labels in enumerate(classes.values()):
            for label in labels:
                self._exact[label] = index
                self._any_case.setdefault(label.casefold(), set()).add(index)
        self._bare = {_letters_and_digits(label) for label in self._exact}
        absent = self._exact.keys() - set(present)
        self._patterns = [label for label in absent if "*" in label or "?" in label]

    @classmethod
    def for_recordings(cls, classes: Labels, recordings: Sequence[Recording]) -> "ClassMatcher":
        """A matcher for the events of these recordings."""
        present: set[str] = set()
        for recording in recordings:
            for cue in recording.cues:
                present.update(cue.names)
        return cls(classes, present)

    def classes_of(self, cue: Cue) -> set[int]:
        """The classes that claim an event. More than one is a fault in the spec."""
        return self._by_spelling(cue) or self._by_pattern(cue) or self._by_other_case(cue)

    def classes_of_label(self, label: str) -> set[int]:
        """The classes that claim a label, such as one in a file's name."""
        return self.classes_of(Cue(0, label))

    def differs_in_case(self, cue: Cue) -> bool:
        """Whether an event has a class only because case is ignored."""
        if self._by_spelling(cue) or self._by_pattern(cue):
            return False
        return bool(self._by_other_case(cue))

    def is_ambiguous(self, cue: Cue) -> bool:
        """Whether an event has no class because, but for its case, it would have several."""
        return cue.label.casefold() in self._any_case and not self.classes_of(cue)

    def may_be_mistyped(self, cue: Cue) -> bool:
        """Whether an event has no class, but has the letters and digits of one, as `left.` has."""
        bare = _letters_and_digits(cue.label)
        is_word = not bare.isdecimal() and len(bare) > 1  # -1 is no mistyped 1
        return is_word and bare in self._bare and not self.classes_of(cue)

    def missing_class(self, cues: Iterable[Cue]) -> str | None:
        """The first class that none of the events belongs to, if there is one."""
        found: set[int] = set()
        for cue in cues:
            found |= self.classes_of(cue)
        for index, name in enumerate(self.classes):
            if index not in found:
                return name
        return None

    def describe(self, name: str) -> str:
        """A class's labels, for a message that says that they are missing."""
        labels = " or ".join(repr(label) for label in self.classes[name])
        return f"the label {labels} of class {name!r} in data.classes"

    def _by_spelling(self, cue: Cue) -> set[int]:
        return {self._exact[name] for name in cue.names if name in self._exact}

    def _by_pattern(self, cue: Cue, ignore_case: bool = False) -> set[int]:
        if cue.label == UNLABELLED:
            return set()
        found = set()
        for pattern in self._patterns:
            regex = _pattern_regex(pattern, ignore_case)
            if any(regex.fullmatch(name) for name in cue.names):
                found.add(self._exact[pattern])
        return found

    def _by_other_case(self, cue: Cue) -> set[int]:
        found = self._by_pattern(cue, ignore_case=True)
        for name in cue.names:
            found |= self._any_case.get(name.casefold(), set())
        return found if len(found) == 1 else set()


def _letters_and_digits(label: str) -> str:
    """A label in plain lower-case characters, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", label).casefold())


@functools.lru_cache(maxsize=256)
def _pattern_regex(pattern: str, ignore_case: bool) -> re.Pattern[str]:
    """`*` is any text and `?` any character. Brackets are plain text, as in JSON labels."""
    first, *others = (re.escape(part).replace(r"\?", ".") for part in pattern.split("*"))
    regex = first
    for part in others[:-1]:
        regex += f"(?>.*?{part})"  # atomic, so that many stars cannot take exponential time
    if others:
        regex += f".*{others[-1]}"
    return re.compile(regex, re.IGNORECASE if ignore_case else 0)


def class_labels(recordings: Sequence[Recording], given: Labels | None, notes: list[str]) -> Labels:
    """The classes' labels: those of the spec once each is found, or else the evident ones."""
    cues = [cue for recording in recordings for cue in recording.cues]
    if not cues:
        raise InputError(
            "no events were found, in any channel or column. If a second table has them, set "
            "data.events. If each file is of one class, put {class} in data.files"
        )
    found = f"Labels found: {tally(cue.label for cue in cues)}"
    if given is None:
        evident = _evident_classes(recordings, cues, notes)
        if evident is None:
            raise InputError(f"say in data.classes which classes to tell apart. {found}")
        return evident
    matcher = ClassMatcher.for_recordings(given, recordings)
    missing = matcher.missing_class(cues)
    if missing is not None:
        raise InputError(f"no event has {matcher.describe(missing)}. {found}")
    return given


def _evident_classes(
    recordings: Sequence[Recording], cues: Sequence[Cue], notes: list[str]
) -> Labels | None:
    """A class for each label, where there are just two or every event is known to be a cue."""
    counts = Counter(cue.label for cue in cues if cue.label != UNLABELLED)
    if len(counts) > 2:
        usual = usual_spellings(counts)
        counts = Counter(usual[label] for label in counts.elements())
    all_are_cues = all(each.epochs is not None or each.only_classes for each in recordings)
    if len(counts) == 2:
        labels = sorted(counts, key=_numbers_then_text)
    elif all_are_cues and are_few(counts):
        labels = sorted(counts, key=natural)
        notes.append(f"each label is a class, since data.classes names none: {name_list(labels)}")
    else:
        return None
    return {label: (label,) for label in labels}


def _numbers_then_text(label: str) -> tuple[bool, float, str]:
    """The order of two evident classes. It is not quite natural, but fingerprints depend on it."""
    key = natural(label)
    return key.is_text, key.value, label


def usual_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """For each label, the most frequent label that differs from it at most in case.

    A single letter keeps its case, since `l` and `L` may well be two codes.
    """
    # Of spellings that are equally frequent, the lower-case one comes first.
    ranked = sorted(counts, key=lambda label: (counts[label], label), reverse=True)
    usual: dict[str, str] = {}
    spellings = {}
    for label in ranked:
        key = label.casefold() if len(label) > 1 else label
        spellings[label] = usual.setdefault(key, label)
    return spellings


def are_few(counts: Mapping[str, int]) -> bool:
    """Whether labels with these counts could all be classes, rather than numbers of epochs."""
    return 2 <= len(counts) <= _MAX_EVIDENT_CLASSES and min(counts.values()) > 1

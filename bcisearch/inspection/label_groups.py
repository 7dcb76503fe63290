"""Labels that differ and mean one thing: `left_3` and `left_4`, or `Left` and `left`."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bcisearch.data.class_labels import usual_spellings
from bcisearch.inspection.contents import FileSummary

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_WORD = re.compile(r"[^\W_]+")
_FEWEST_NUMBERED = 3
_MOST_PATTERNS = 24


class LabelGroups:
    """Sorts some files' labels into groups. A group is called by a pattern or its usual label."""

    def __init__(self, files: Sequence[FileSummary]) -> None:
        patterns = _patterns(files)
        counts: Counter[str] = Counter()
        for file in files:
            for label, count in file.labels.items():
                counts[patterns.get(label, label)] += count
        usual = {label: label for label in counts}
        if len(counts) > 2 and not _both_cases_in_each_epoch(files):
            usual = usual_spellings(counts)
        self._usual = usual
        self._patterns = patterns

    def group_of(self, label: str) -> str:
        """What a label's group is called."""
        return self._usual[self._patterns.get(label, label)]

    def spellings(self, group: str) -> tuple[str, ...]:
        """The labels or patterns that make up a group, the usual one first."""
        others = [label for label, own in self._usual.items() if own == group and label != group]
        return (group, *sorted(others))

    def relabelled(self, file: FileSummary) -> FileSummary:
        """The file as if each of its events had its group's label."""
        events = tuple((at, self.group_of(label)) for at, label in file.events)
        lengths: dict[str, list[float]] = {}
        for label in file.durations.keys() & file.labels.keys():
            lengths.setdefault(self.group_of(label), []).append(file.durations[label])
        return replace(
            file,
            events=events,
            labels=dict(Counter(label for _, label in events)),
            durations={group: statistics.median(own) for group, own in lengths.items()},
        )

    def class_names(self, groups: Sequence[str]) -> list[str]:
        """A name for each group. A pattern's is made of the words that the others lack."""
        words = [_WORD.findall(group) for group in groups]
        shared = set.intersection(*map(set, words))
        names = []
        for group, own in zip(groups, words, strict=True):
            telling = "_".join(word for word in own if word not in shared)
            names.append(telling if telling and group in self._patterns.values() else group)
        return names if len(set(names)) == len(names) else list(groups)


def _patterns(files: Sequence[FileSummary]) -> dict[str, str]:
    """For each label that carries its epoch's number, a pattern with `*` in the number's place."""
    repeated: set[str] = set()
    for file in files:
        repeated.update(label for label, count in file.labels.items() if count > 1)
    labels = {label for file in files for label in file.labels}
    numbered = [label for label in labels - repeated if re.search(r"[^\W\d]", label)]
    numbered = [label for label in numbered if _NUMBER.search(label)]
    # `class1_trial7` must keep its class, so as few numbers as possible give way to a star.
    for which in ("last", "first", "all but last", "all but first", "all"):
        patterns = {label: _starred(label, which) for label in numbered}
        sizes = Counter(patterns.values())
        large = {pattern for pattern, size in sizes.items() if size >= _FEWEST_NUMBERED}
        covered = {label: pattern for label, pattern in patterns.items() if pattern in large}
        if 2 <= len(large) <= _MOST_PATTERNS and len(covered) > len(numbered) / 2:
            return covered
    return {}


def _starred(label: str, which: str) -> str:
    """The label with `*` in the place of some of its numbers."""
    numbers = list(_NUMBER.finditer(label))
    chosen = {
        "last": numbers[-1:],
        "first": numbers[:1],
        "all but last": numbers[:-1],
        "all but first": numbers[1:],
        "all": numbers,
    }[which]
    for number in reversed(chosen):
        label = f"{label[: number.start()]}*{label[number.end() :]}"
    return label


def _both_cases_in_each_epoch(files: Sequence[FileSummary]) -> bool:
    """Whether events such as `LEFT` and `left` always follow each other, and so are two kinds."""
    for file in files:
        usual = usual_spellings(file.labels)
        in_two_cases = {own for label, own in usual.items() if label != own}
        labels = [label for _, label in file.events if usual[label] in in_two_cases]
        pairs = list(zip(labels[::2], labels[1::2], strict=False))
        if len(pairs) > 2 and all(a != b and usual[a] == usual[b] for a, b in pairs):
            return True
    return False

"""A file to read, as every reader is given it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bcisearch.spec import DataSpec


@dataclass(frozen=True)
class SourceFile:
    """A file to read, with what a reader may need to find its companions."""

    path: Path
    data: DataSpec
    base: Path
    """The folder that the spec's patterns start from."""
    named: Mapping[str, str]
    """What `{subject}` and the other placeholders stand for."""
    training: bool
    """False for a file to predict, which need not have what the spec says of labels."""

    def without_markers(self) -> "SourceFile":
        """The same file, for a reader that must leave `data.markers` to a table of events."""
        return replace(self, data=self.data.model_copy(update={"markers": None}))

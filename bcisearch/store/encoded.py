"""Records as the bytes of their files, on their way between a worker and the folder.

One driver serves every worker of a cluster, so it leaves the encoding and the parsing to them.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bcisearch.search.records import StudyResult, Trial
from bcisearch.store.files import encode_json, encode_states, parse_lines, read_states
from bcisearch.store.reader import MethodResults, Store, SubjectLabels, in_tried_order
from bcisearch.store.trial_log import trials_in


@dataclass(frozen=True)
class EncodedStudy:
    """A finished study, ready to be stored."""

    id: str
    result: bytes
    model: bytes | None
    """Only a final study's is kept."""

    @classmethod
    def of(cls, result: StudyResult, states: Mapping[str, Any]) -> "EncodedStudy":
        has_model = result.fold is None and bool(states)
        model = encode_states(states) if has_model else None
        return cls(result.id, encode_json(result.to_json()), model)


@dataclass(frozen=True)
class EncodedMethod:
    """One method's finished studies on one subject. Each record is parsed when it is first used."""

    labels: SubjectLabels
    method: str
    studies: list[bytes]
    """The results of the outer folds, if they were asked for, and then the final study's."""
    log: bytes
    model: bytes

    @classmethod
    def read(cls, store: Store, subject: str, method: str, with_folds: bool) -> "EncodedMethod":
        plan = store.manifest.subjects[subject].methods[method]
        wanted = plan.studies if with_folds else plan.studies[-1:]
        return cls(
            labels=store.labels(subject),
            method=method,
            studies=[store.result_path(study).read_bytes() for study in wanted],
            log=_content_if_any(store.log_path(plan.logs[-1])),
            model=_content_if_any(store.model_path(plan.studies[-1])),
        )

    @cached_property
    def results(self) -> MethodResults:
        studies = [StudyResult.from_json(json.loads(content)) for content in self.studies]
        return MethodResults.of(self.labels, self.method, studies)

    @cached_property
    def trials(self) -> list[Trial]:
        """Those of the final study."""
        batches, _ = parse_lines(io.BytesIO(self.log))
        return in_tried_order(trials_in(batches), self.results.final)

    @cached_property
    def states(self) -> dict[str, dict[str, Any]]:
        """The final model, and the ensemble's members; empty if the final study failed."""
        return {} if self.results.final.error else read_states(io.BytesIO(self.model))


def _content_if_any(path: Path) -> bytes:
    """A study that has failed has no model, and may have no log."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""

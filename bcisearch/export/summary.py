"""summary.csv: a row for each model in an export's folder."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any, Self

from bcisearch.export.config import Estimate, ExportConfig
from bcisearch.store.files import write_csv

SUMMARY = "summary.csv"


@dataclass(frozen=True)
class Row:
    """One model. The fields are the table's columns."""

    subject: str
    folder: str
    method: str
    family: str
    accuracy: float | None
    kappa: float | None
    auc: float | None
    tuned_score: float | None
    params: str

    @classmethod
    def of(cls, config: ExportConfig, folder: str, params: Mapping[str, Any] | None) -> Self:
        """The row of the model in `folder`, for which the search chose `params`."""
        estimate = config.estimate or Estimate()
        return cls(
            subject=config.subject,
            folder=folder,
            method=config.method,
            family=config.family,
            accuracy=estimate.accuracy,
            kappa=estimate.kappa,
            auc=estimate.auc,
            tuned_score=estimate.tuned_score_not_nested,
            params=json.dumps(params, ensure_ascii=False),
        )


_COLUMNS = [column.name for column in fields(Row)]


def is_export_summary(path: Path) -> bool:
    """Whether the file is an export's summary, and not another table of that name."""
    return path.read_bytes().startswith(",".join(_COLUMNS).encode())


def write_summary(out: Path, rows: Sequence[Row]) -> None:
    write_csv(out / SUMMARY, _COLUMNS, [astuple(row) for row in rows])

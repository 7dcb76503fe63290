"""summary.csv: a row for each model in an export's folder, whichever sweep it came from."""

import csv
import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any, Self

from bcisearch.errors import InputError
from bcisearch.export.config import ARRAYS, CONFIG, Estimate, ExportConfig, read_config
from bcisearch.store.files import write_csv

SUMMARY = "summary.csv"
_FIRST_HEADING = b"subject,folder,method,family,accuracy,kappa,auc,tuned_score,params"
"""How the table has begun in every release."""


@dataclass(frozen=True)
class Row:
    """One model. The fields are the table's columns."""

    subject: str | None
    folder: str
    method: str | None = None
    family: str | None = None
    accuracy: float | None = None
    kappa: float | None = None
    auc: float | None = None
    tuned_score: float | None = None
    params: str | None = None
    """What the search chose, as JSON."""
    sweep: str | None = None
    sweep_id: str | None = None
    study: str | None = None

    @classmethod
    def of(cls, config: ExportConfig, folder: str, params: str) -> Self:
        """The row of the model in `folder`."""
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
            params=params,
            sweep=config.provenance.sweep,
            sweep_id=config.provenance.sweep_id,
            study=config.provenance.study,
        )

    @property
    def origin(self) -> str:
        """The model's method and sweep, for a message. Sweeps often share a name."""
        if self.sweep_id is None:
            return "unknown origin"
        return f"{self.method} from the sweep {self.sweep!r} ({self.sweep_id[:8]})"

    def is_same_model(self, other: "Row") -> bool:
        return (self.sweep_id, self.study) == (other.sweep_id, other.study)


def params_text(params: Any) -> str:
    """The cell of the column `params`."""
    return json.dumps(params, ensure_ascii=False)


def is_export_summary(path: Path) -> bool:
    """Whether the file is an export's summary, and not another table of that name."""
    return path.read_bytes().startswith(_FIRST_HEADING)


def write_summary(out: Path, rows: Sequence[Row]) -> None:
    columns = [column.name for column in fields(Row)]
    write_csv(out / SUMMARY, columns, [astuple(row) for row in rows])


def rows_present(out: Path) -> list[Row]:
    """A row for each model that is in `out` now.

    The models themselves are read, since earlier releases left some that their summary omits.
    """
    listed_params = _listed_params(out / SUMMARY)
    rows = []
    for file in sorted(out.glob(f"*/{CONFIG}")):
        folder = file.parent.name
        if not (file.parent / ARRAYS).exists():
            continue  # many programs have a config.yaml
        try:
            config, _ = read_config(file)
        except InputError:  # damaged, or of a newer release
            rows.append(Row(subject=None, folder=folder))
            continue
        params = listed_params.get((folder, config.method)) or params_text(_all_params(config))
        rows.append(Row.of(config, folder, params))
    return rows


def _listed_params(summary: Path) -> dict[tuple[str, str], str]:
    """The column `params`, by folder and method. A config does not tell what was searched."""
    if not summary.exists():
        return {}
    with summary.open(encoding="utf-8", errors="replace", newline="") as file:
        return {(row["folder"], row["method"]): row["params"] for row in csv.DictReader(file)}


def _all_params(config: ExportConfig) -> dict[str, Any]:
    """A config's parameters, in the form of the column `params`."""
    if not config.is_ensemble:
        return config.params
    members = [
        {"method": member.method, "weight": round(member.weight, 6), "params": member.params}
        for member in config.members
    ]
    return {"members": members}

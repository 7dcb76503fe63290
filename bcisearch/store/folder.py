"""Where each record lies in a sweep folder, and how it is read back."""

import json
from pathlib import Path
from typing import Any

from bcisearch.search.records import StudyResult, Trial
from bcisearch.store.files import read_lines


class Folder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()

    def log_path(self, log: str) -> Path:
        return self.path / "store" / "trials" / f"{log}.jsonl"

    def result_path(self, study: str) -> Path:
        return self.path / "store" / "studies" / f"{study}.json"

    def model_path(self, study: str) -> Path:
        return self.path / "store" / "models" / f"{study}.npz"

    def figures_path(self, plan: str) -> Path:
        return self.path / "store" / "figures" / plan

    @staticmethod
    def _json(path: Path) -> Any:
        try:
            return json.loads(path.read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def result(self, study: str) -> StudyResult | None:
        """None until the study has finished. A torn record counts as none."""
        content = self._json(self.result_path(study))
        return None if content is None else StudyResult.from_json(content)

    def read_log(self, log: str) -> tuple[list[Trial], int]:
        """The trials recorded whole, and their length in bytes. A line holds a batch."""
        batches, length = read_lines(self.log_path(log))
        return [Trial(**trial) for batch in batches for trial in batch], length

    def figures(self, plan: str) -> dict[str, Path] | None:
        """PNG files by name, or None until they have been drawn."""
        folder = self.figures_path(plan)
        index = self._json(folder / "index.json")
        return None if index is None else {name: folder / f"{name}.png" for name in index}

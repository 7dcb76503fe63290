"""Where each record lies in a sweep folder, and how it is read back."""

from pathlib import Path

from bcisearch.search.records import StudyResult, Trial
from bcisearch.store.files import read_json, read_lines
from bcisearch.store.trial_log import trials_in

FIGURES = "figures"
"""The folder that has the figures under readable names."""
COHORT = "cohort"
"""Stands for a method's plan, where the figures are those of all subjects."""
FIGURE_INDEX, CAPTIONS = "index.json", "captions.txt"
FAILED = "_failed"
"""Ends the name, in an index, of a figure that could not be drawn."""


class Folder:
    """A sweep's folder. A `study` is given by its id, and a `plan` by its `MethodPlan.id`."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()

    def log_path(self, log: str) -> Path:
        """A log of trials, which one or more studies draw on."""
        return self.path / f"store/trials/{log}.jsonl"

    def result_path(self, study: str) -> Path:
        """A finished study's record."""
        return self.path / f"store/studies/{study}.json"

    def model_path(self, study: str) -> Path:
        """A final study's fitted winner."""
        return self.path / f"store/models/{study}.npz"

    def figures_path(self, plan: str) -> Path:
        """The folder of one method's figures on one subject."""
        return self.path / f"store/figures/{plan}"

    def result(self, study: str) -> StudyResult | None:
        """A study's result, or None until it has finished. A torn record counts as none."""
        content = read_json(self.result_path(study))
        return None if content is None else StudyResult.from_json(content)

    def read_log(self, log: str) -> tuple[list[Trial], int]:
        """The trials recorded whole, and their length in bytes. A line holds a batch."""
        batches, length = read_lines(self.log_path(log))
        return trials_in(batches), length

    def captions(self, plan: str) -> dict[str, str] | None:
        """Each figure's caption, or why it failed. None until the figures have been drawn."""
        index = read_json(self.figures_path(plan) / FIGURE_INDEX)
        # Before 0.3 the index was a list of names, and the captions were part of the pictures.
        return dict.fromkeys(index, "") if isinstance(index, list) else index

    def figures(self, plan: str) -> dict[str, Path] | None:
        """PNG files by name, or None until they have been drawn. One that failed has no file."""
        captions = self.captions(plan)
        if captions is None:
            return None
        return {name: self.figures_path(plan) / f"{name}.png" for name in captions}

"""What the figures of one method on one subject are drawn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcisearch.analysis.measures import Measures
from bcisearch.analysis.origins import Origins, measured_origins
from bcisearch.analysis.power import class_power
from bcisearch.eeg.chronology import chronology
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.job import FigureJob
from bcisearch.figures.scales import Scale
from bcisearch.maths.arrays import Array
from bcisearch.methods import Description, Family


@dataclass(frozen=True)
class Unit:
    epochs: EpochSet
    job: FigureJob

    @cached_property
    def model(self) -> Family | None:
        return self.job.model(self.epochs)

    @cached_property
    def view(self) -> Description:
        """Empty if the final study failed."""
        e = self.epochs
        if self.model is None:
            return Description(e.classes, e.sfreq, e.channels, self.epoch_span)
        return self.model.describe()

    @property
    def aligned(self) -> bool:
        return (self.job.results.final.params or {}).get("align") == "running"

    def sample(self, most: int) -> Array:
        """The numbers of about `most` epochs a class, evenly spaced in the recording.

        An aligned model gets the first session's first ones, which it sees as it did in training.
        """
        e = self.epochs
        if self.aligned:
            rows = chronology(e.files, e.file_index, e.session_index)
            return rows[e.session_of[rows] == e.session_of[rows[0]]][: most * len(e.classes)]
        members = (np.flatnonzero(e.y == c) for c in range(len(e.classes)))
        return np.concatenate(
            [m[np.linspace(0, len(m) - 1, min(most, len(m))).round().astype(int)] for m in members]
        )

    @property
    def epoch_span(self) -> tuple[float, float]:
        return self.epochs.tmin, self.epochs.tmin + self.epochs.X.shape[2] / self.epochs.sfreq

    @property
    def positions(self) -> Array:
        """Of the channels that the model uses."""
        return self.epochs.positions[[self.epochs.channels.index(c) for c in self.view.channels]]

    @cached_property
    def scales(self) -> list[Scale]:
        return [Scale(name, dimension) for name, dimension in self.job.plan.searched.items()]

    @cached_property
    def scores(self) -> Array:
        """Of the final study's trials that succeeded."""
        return np.array([trial.score for trial in self.job.trials if trial.score is not None])

    @cached_property
    def places(self) -> list[Array]:
        """Where those trials lie on each scale."""
        good = [trial.params for trial in self.job.trials if trial.score is not None]
        return [scale.place([params[scale.name] for params in good]) for scale in self.scales]

    @cached_property
    def origins(self) -> Origins | None:
        return measured_origins(self.view, self.epochs, self.aligned) if self.view.maps else None

    def measures(self) -> Measures:
        return Measures(self.origins, class_power(self.epochs))

    @property
    def name(self) -> str:
        return f"{self.job.results.subject} · {self.job.results.method}"

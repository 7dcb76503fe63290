"""Classify the cues of recordings, and carry a session from one file to the next."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bcisearch.data.rejection import rejection_reason
from bcisearch.eeg.epochs import EpochSet
from bcisearch.export.alignment import Session, aligns
from bcisearch.export.config import ExportConfig
from bcisearch.export.inputs import Batch, batch_from_file
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble, decisions
from bcisearch.methods.inputs import as_fitted, winning_classes
from bcisearch.methods.stages import Array


@dataclass(frozen=True)
class Predictions:
    """One entry for each cue of a recording."""

    onsets: list[float]
    predicted: list[str]
    scores: list[float]
    """Of two classes, positive for the second. Of more, the predicted class's."""
    labels: list[str | None]
    """The true class, where the recording tells it."""
    notes: list[str]
    """Warnings, such as cues that gave no epoch."""
    probabilities: list[list[float]] = field(default_factory=list)
    """In the order of `Model.classes`."""
    over_limit: list[bool] = field(default_factory=list)
    """Whether the epoch is over `data.max_amplitude`, so that the sweep would have left it out."""


@dataclass(frozen=True)
class _SessionKey:
    """What tells one session from another."""

    name: str | None
    """Its name, where the file's own name or content gives one."""
    file: int | None
    """The file's number, where each file starts anew."""


def predict_files(
    config: ExportConfig,
    estimator: Family | Ensemble,
    paths: Sequence[str | Path],
    cues: Sequence[str],
    one_session: bool | None,
) -> list[Predictions]:
    """The predictions for each file. The arguments are those of `Model.predict_files`."""
    sessions: dict[_SessionKey, Session] = defaultdict(Session)
    results = []
    for number, path in enumerate(paths):
        batch, epochs = batch_from_file(config, path, cues)
        if aligns(estimator):
            keys = _session_keys(config, epochs, number, one_session)
            own_sessions = [sessions[key] for key in keys]
            scores = _aligned_scores(estimator, batch.X, epochs, own_sessions, number)
        else:
            scores = estimator.decision_function(batch.X)
        results.append(_predictions(config, path, batch, epochs, scores))
    for session in sessions.values():
        last_file = results[session.files[-1]]
        last_file.notes.extend(session.notes(was_asked_for=bool(one_session)))
    return results


def _session_keys(
    config: ExportConfig, epochs: EpochSet, file: int, one_session: bool | None
) -> list[_SessionKey]:
    """A key for each session in a file. Files whose keys are equal continue one another."""
    names: Sequence[str | None] = epochs.sessions or [None]
    if one_session:
        return [_SessionKey(None, None) for _ in names]
    as_in_the_sweep = one_session is None and config.training.aligned_by == "session"
    return [_SessionKey(name, None if as_in_the_sweep else file) for name in names]


def _aligned_scores(
    estimator: Family | Ensemble, X: Array, epochs: EpochSet, sessions: list[Session], file: int
) -> Array:
    """The scores of one file's epochs `X`, each of which continues its own one of `sessions`."""
    n_classes = len(estimator.classes_)
    scores = np.empty(len(X) if n_classes == 2 else (len(X), n_classes))
    for index, session in enumerate(sessions):
        rows = epochs.session_of == index
        signals = as_fitted(X[rows], estimator.layout_)
        scores[rows] = decisions(estimator, signals, session.memory)
        session.labels += epochs.y[rows].tolist()
        if file not in session.files:
            session.files.append(file)
    return scores


def _predictions(
    config: ExportConfig, path: str | Path, batch: Batch, epochs: EpochSet, scores: Array
) -> Predictions:
    classes = list(config.classes)
    notes = [f"{path}: {count} cues left out: {why}" for why, count in epochs.dropped.items()]
    if _is_training_file(config, path):
        notes.append(f"the model was trained on {path}, so its accuracy there is too high")
    if batch.over_limit.any():
        notes.append(
            f"{path}: {batch.over_limit.sum()} epochs are {rejection_reason(config.preparation)}. "
            "They are predicted all the same, and marked in over_limit"
        )
    winning_scores = scores if scores.ndim == 1 else scores.max(axis=1)
    return Predictions(
        onsets=epochs.onsets.tolist(),
        predicted=[classes[code] for code in winning_classes(scores)],
        scores=winning_scores.tolist(),
        labels=[None if code < 0 else classes[code] for code in epochs.y],
        notes=[*notes, *epochs.notes],
        probabilities=config.probabilities(scores).tolist(),
        over_limit=batch.over_limit.tolist(),
    )


def _is_training_file(config: ExportConfig, path: str | Path) -> bool:
    training = config.training
    names = list(training.files)
    for other in training.others.values():
        names += other.files
    files = [Path(training.folder or "", name) for name in names]
    return Path(path).expanduser().resolve() in files

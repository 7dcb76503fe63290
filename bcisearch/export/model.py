"""Apply an export to new epochs or recordings."""

import hashlib
import pickle
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bcisearch.errors import InputError
from bcisearch.export.alignment import aligns, short_call_warning
from bcisearch.export.building import assemble, unfitted_models
from bcisearch.export.config import ARRAYS, PICKLE, ExportConfig, read_config
from bcisearch.export.inputs import batch_from_memory
from bcisearch.export.recordings import Predictions, predict_files
from bcisearch.export.stream import Stream
from bcisearch.methods import Family
from bcisearch.methods.ensemble import Ensemble
from bcisearch.methods.inputs import winning_classes
from bcisearch.methods.stages import Array, State
from bcisearch.search.records import member_states
from bcisearch.store.files import read_states

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model:
    """An exported decoder, as `load_model` and `refit` return it.

    Parameters
    ----------
    config
        The content of its config.yaml.
    estimator
        The fitted family; or an ensemble, whose `members` each have a `model` and a `weight`.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> model = bcisearch.load_model(sweep.export("best")[epochs.subject])
    >>> model.predict_proba(epochs.X[:3]).shape
    (3, 2)
    >>> model.stream().predict(epochs.X[0]) in model.classes
    True
    """

    def __init__(self, config: dict[str, Any], estimator: Family | Ensemble) -> None:
        self.config = config
        self.estimator = estimator

    def __repr__(self) -> str:
        return f"<Model {self.estimator.name} of subject {self.config.get('subject')}>"

    @property
    def classes(self) -> list[str]:
        """The class names, in the order of the scores."""
        return list(self.config["classes"])

    @property
    def channels(self) -> list[str]:
        """The channels that the model needs, its reference's among them, in its order."""
        return list(self._typed_config.needed_channels)

    def decision_function(self, X: Any) -> Array:
        """Of two classes a score an epoch, positive for `classes[1]`; else (epochs, classes).

        `X` is MNE Epochs, whose channels are matched by name, or raw epochs as an array
        (epochs, channels, times) or one epoch (channels, times). An array has the training rate
        and window, and either `channels` or all the training channels, in their order.
        A model with `align: running` takes each call's epochs as one session, from its start.
        """
        return self._scores(X)

    def predict(self, X: Any) -> Array:
        """The class names."""
        return np.array(self.classes)[winning_classes(self._scores(X))]

    def predict_proba(self, X: Any) -> Array:
        """(epochs, classes). They are calibrated if `config` has a `calibration`."""
        return self._typed_config.probabilities(self._scores(X))

    def over_limit(self, X: Any) -> Array:
        """For each epoch, whether it is over `data.max_amplitude`. It is predicted all the same."""
        return batch_from_memory(self._typed_config, X).over_limit

    def stream(self) -> Stream:
        """Start a session whose epochs come one at a time, as they do in a live decoder."""
        return Stream(self._typed_config, self.estimator)

    def plot(self, name: str = "patterns", *, ax: Any = None) -> "Figure":
        """Draw `patterns`, `filters`, `responses`, `windows`, `sources` or `selection`.

        An ensemble has `patterns` alone. `ax` is as in `Sweep.plot`.
        """
        from bcisearch.export.plotting import plot_model  # late: predicting needs no Matplotlib

        return plot_model(self._typed_config, self.estimator, name, ax)

    def predict_file(self, path: str | Path, cues: Sequence[str] = ()) -> Predictions:
        """Cut a recording as the training ones were, and classify each cue.

        `cues` are further event labels that mark a cue without telling its class.
        """
        return self.predict_files([path], cues)[0]

    def predict_files(
        self,
        paths: Sequence[str | Path],
        cues: Sequence[str] = (),
        *,
        one_session: bool | None = None,
    ) -> list[Predictions]:
        """As `predict_file`, for several recordings in the order in which they were made.

        `one_session` matters to a model with `align: running`. If true, its alignment goes on
        from file to file, and if false it starts afresh with each. By default it does as the sweep
        did: where that aligned whole sessions, files are one session unless their names differ in
        `{session}`.
        """
        if isinstance(paths, str | Path):
            paths = [paths]
        return predict_files(self._typed_config, self.estimator, paths, cues, one_session)

    @property
    def _typed_config(self) -> ExportConfig:
        # Not kept: `config` is public and may be edited, and saved models hold nothing else.
        return ExportConfig.from_dict(self.config)

    def _scores(self, X: Any) -> Array:
        """The estimator's scores. Warnings name the line that called the public method."""
        batch = batch_from_memory(self._typed_config, X)
        scores = self.estimator.decision_function(batch.X)
        messages: list[str | None] = [*batch.warnings]
        if aligns(self.estimator):
            messages.append(short_call_warning(len(batch.X)))
        for message in filter(None, messages):
            warnings.warn(message, stacklevel=3)
        return scores


def load_model(path: str | Path, *, trust_code: bool = False) -> Model:
    """Open one subject's export. Without `trust_code`, none of its code is imported or run.

    Parameters
    ----------
    path
        The subject's folder in an export, or its config.yaml.
    trust_code
        Open the pickle that `export --pickle` wrote. A pickle can run any code.

    Examples
    --------
    >>> import bcisearch
    >>> epochs, _ = bcisearch.simulate(0, channels=8)
    >>> sweep = bcisearch.run({"cv": "1x3", "space": "quick"}, "sweep", data=epochs, quiet=True)
    >>> bcisearch.load_model(sweep.export("best")[epochs.subject]).classes
    ['left', 'right']
    """
    config, folder = read_config(path)
    pickled = _read_pickle(folder, config, trust_code) if config.user_estimators else {}
    states = _read_arrays(folder / ARRAYS, config)
    models = unfitted_models(config)
    for number, model in enumerate(models):
        own_states = member_states(states, number if config.is_ensemble else None)
        model.restore(config.layout, list(config.classes), pickled.get(number, own_states))
    return Model(config.to_dict(), assemble(config, models))


def _read_pickle(
    folder: Path, config: ExportConfig, trust_code: bool
) -> dict[int, dict[str, State]]:
    """The fitted stages of each decoder that is the user's own, by the decoder's number."""
    names = ", ".join(repr(name) for name in config.user_estimators.values())
    if config.pickle is None:
        raise InputError(
            f"{folder} uses the estimator {names}, and so holds a config but no fitted model. If "
            "you trust that code, export it with --pickle, or fit it again: "
            "`bcisearch predict --trust-code`, or `bcisearch.refit(path, trust_code=True)`"
        )
    if not trust_code:
        raise InputError(
            f"{folder} holds a pickle of {names}, and opening a pickle runs code. If you trust it: "
            "`bcisearch predict --trust-code`, or `bcisearch.load_model(path, trust_code=True)`"
        )
    path = folder / PICKLE
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != config.pickle.sha256:
        raise InputError(f"{path} is missing, damaged or of another export. Export it again")
    try:
        return pickle.loads(content)
    except Exception as error:
        python = config.provenance.versions.get("python", "of its export")
        raise InputError(
            f"{path} cannot be opened ({type(error).__name__}: {error}). It needs Python {python} "
            f"with {', '.join(config.pickle.requirements)}"
        ) from None


def _read_arrays(path: Path, config: ExportConfig) -> dict[str, State]:
    """The fitted stages in model.npz, once its hash shows that it belongs to the config."""
    if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != config.model_sha256:
        raise InputError(f"{path} is missing, damaged or of another export. Export it again")
    return read_states(path)

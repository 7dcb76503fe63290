"""The loader that `mlflow.pyfunc.load_model` finds named in a registered export."""

from typing import Any

from bcisearch.export.model import Model, load_model


class _Decoder:
    """An export with the two methods that MLflow calls."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def predict(self, model_input: Any) -> Any:
        """The class names of epochs, given in any form that `Model.predict` takes."""
        return self._model.predict(model_input)

    def get_raw_model(self) -> Model:
        """The export itself, as `bcisearch.load_model` returns it."""
        return self._model


def _load_pyfunc(path: str) -> _Decoder:
    """Load the export in a registered model. MLflow looks for this name."""
    # Whoever loads an MLflow model already runs the code that comes with it.
    return _Decoder(load_model(path, trust_code=True))

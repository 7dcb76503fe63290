"""The command that applies an export to recordings."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bcisearch.cli.output import say, warn
from bcisearch.text.escaping import cell

if TYPE_CHECKING:
    from bcisearch.export.recordings import Predictions


def predict(
    export: Annotated[Path, typer.Argument(metavar="BEST/SUBJECT", help="One subject's export.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings with cues.")],
    cue: Annotated[
        list[str] | None, typer.Option(help="An event label that marks a cue of unknown class.")
    ] = None,
    one_session: Annotated[
        bool | None,
        typer.Option(
            "--one-session/--separate-sessions",
            help="Whether alignment goes on from file to file. Default: as in the sweep.",
        ),
    ] = None,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Print p_CLASS for two classes as well.")
    ] = False,
    trust_code: Annotated[
        bool,
        typer.Option(
            "--trust-code", help="Open the export's pickle, or else import and fit its estimator."
        ),
    ] = False,
) -> None:
    """Classify each cue in new recordings, as CSV on stdout."""
    # Loaded late, so that --help does not wait for scikit-learn.
    from bcisearch.export.config import read_config
    from bcisearch.export.model import load_model
    from bcisearch.export.refitting import refit

    config, _ = read_config(export)
    if trust_code and config.user_estimators and config.pickle is None:
        model = refit(export, trust_code=True)
    else:
        model = load_model(export, trust_code=trust_code)
    results = model.predict_files(files, cue or (), one_session=one_session)

    columns = ["file", "onset", "predicted", "score", "label"]
    if probabilities or len(model.classes) > 2:
        columns += [f"p_{name}" for name in model.classes]
    if config.preprocessing.max_amplitude:
        columns.append("over_limit")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    said = set()
    for file, predictions in zip(files, results, strict=True):
        for row in _rows(file, predictions, model.classes):
            writer.writerow([cell(row[column]) for column in columns])
        for note in predictions.notes:
            # With a file for each epoch, a note that names no file would come many times over.
            if note not in said:
                warn(note)
            said.add(note)
        _say_accuracy(file, predictions)


def _rows(file: Path, predictions: "Predictions", classes: list[str]) -> Iterator[dict[str, Any]]:
    """For each cue, the value of every column that could be printed."""
    for i, onset in enumerate(predictions.onsets):
        row = {
            "file": str(file),
            "onset": round(onset, 6),
            "predicted": predictions.predicted[i],
            "score": float(f"{predictions.scores[i]:.8g}"),
            "label": predictions.labels[i],
            "over_limit": int(predictions.over_limit[i]),
        }
        for name, probability in zip(classes, predictions.probabilities[i], strict=True):
            row[f"p_{name}"] = round(probability, 6)
        yield row


def _say_accuracy(file: Path, predictions: "Predictions") -> None:
    """Say how many cues were classified rightly, of those whose class the file tells."""
    pairs = zip(predictions.predicted, predictions.labels, strict=True)
    right = [predicted == label for predicted, label in pairs if label is not None]
    if right:
        say(f"{file}: {sum(right)} of {len(right)} right ({sum(right) / len(right):.1%})")

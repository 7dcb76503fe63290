"""A family's docstring, from the same declarations that `bcisearch methods` prints."""

import inspect
import textwrap
from collections.abc import Iterable

from bcisearch.methods.parameters import Parameter

_RECORDING = """\
sfreq : float, default=None
    The sampling rate in Hz. An array needs it; MNE Epochs bring their own.
tmin : float, default=0.0
    Seconds from the cue to an array's first sample.
channel_names : list of str, default=None
    An array's channels, so that `channels` can name them.
random_state : int, default=0
    The seed, for the few steps that draw at random.

Attributes
----------
classes_ : array
    The labels, in the order of the scores.
patterns_, filters_ : array of (maps, channels used)
    Where each learned source shows on the scalp, and the weights that extract it.
    `describe()` gives all else that was learned.
"""
_EXAMPLE = """
Examples
--------
>>> from bcisearch import simulate
>>> from {module} import {name}
>>> epochs, _ = simulate(0, n_epochs=20, channels=8, duration=2)
>>> model = {name}(sfreq=epochs.sfreq, channel_names=epochs.channels, t1=0.5)
>>> model.fit(epochs.X, epochs.y).predict_proba(epochs.X[:3]).shape
(3, 2)
"""


def _entry(parameter: Parameter) -> str:
    """A parameter's lines in the section Parameters."""
    default = textwrap.shorten(repr(parameter.default), 50, placeholder=" ...")
    spelt = f" In a spec: `{parameter.key}`." if parameter.key != parameter.name else ""
    text = f"{parameter.doc.replace('null', 'None')}. Takes {parameter.kind}.{spelt}"
    body = textwrap.fill(text, 96, initial_indent="    ", subsequent_indent="    ")
    return f"{parameter.name} : default={default}\n{body}\n"


def documented(cls: type, doc: str, parameters: Iterable[Parameter]) -> str:
    """`doc`, followed by every argument, the fitted attributes and, if it has none, an example."""
    module = "bcisearch.methods" if cls.__module__.startswith("bcisearch.") else cls.__module__
    text, marker, example = inspect.cleandoc(doc).partition("\nExamples\n")
    example = marker + example if marker else _EXAMPLE.format(module=module, name=cls.__name__)
    entries = "".join(map(_entry, parameters))
    return f"{text.rstrip()}\n\nParameters\n----------\n{entries}{_RECORDING}{example}"

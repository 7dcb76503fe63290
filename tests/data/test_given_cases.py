"""The given cases that come with a spec, against their right values. Skipped without them."""

import numpy as np
import pytest

import bcisearch
from bcisearch.data import find_subjects, load_subject
from bcisearch.errors import InputError
from bcisearch.spec import load_spec
from tests.recordings import recordings

ORDER = [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1]
OTHER_ORDERS = {
    "brainflow-extra-label": [0, 1] * 6,
    "openvibe-epoched": [0] * 6 + [1] * 6,
    "labels-in-two-cases": ORDER * 2,
    "dated-sessions": ORDER * 2,
}
# The rate, the number of channels, the samples of an epoch, and the first onset.
RIGHT = {
    "openbci-other-columns": (125, 8, 125, 0),
    "openbci-empty-marker": (125, 8, 125, 0),
    "stale-first-rows": (125, 4, 250, 0),
    "brainflow-burst-rate": (250, 8, 100, 1.2),
    "brainflow-extra-label": (125, 16, 125, 0),
    "table-of-epochs": (128, 3, 256, 0),
    "openvibe-epoched": (128, 3, 256, 0),
    "row-per-channel": (128, 4, 256, 0),
    "emotiv-edf-clocks": (128, 3, 192, 1),
    "emotiv-interval-markers": (128, 3, 192, 1.11),
    "xdf-unnamed-sensors": (128, 8, 128, 1),
    "xdf-emotiv-flags": (128, 5, 128, 1),
    "xdf-marker-channels": (128, 3, 192, 1),
    "xdf-cut-footer": (128, 3, 192, 1),
    "numbered-labels": (128, 3, 192, 1),
    "two-tasks-one-code": (128, 3, 192, 1),
    "brainvision-renamed": (128, 3, 192, 1),
    "nedf-odd-start": (125, 3, 200, 127 / 125),
    "labels-in-two-cases": (128, 3, 192, 1),
    "dated-sessions": (128, 3, 192, 1),
    "workbook-second-sheet": (128, 3, 192, 1),
    "damaged-line": (128, 3, 192, 1),
    "empty-stamp": (128, 3, 192, 1),
    "label-case": (128, 3, 192, 1),
}


@pytest.mark.parametrize("name", RIGHT)
def test_its_spec_gives_the_right_epochs(name):
    if name == "nedf-odd-start":
        pytest.importorskip("defusedxml")
    folder = recordings("cases") / name
    data = load_spec(folder / "spec.yaml")[0].data
    subject, files = next(iter(find_subjects(data, folder).items()))
    epochs = load_subject(subject, files, data, folder)
    found = (epochs.sfreq, *epochs.X.shape[1:], epochs.onsets[0])
    np.testing.assert_allclose(found, RIGHT[name], atol=0.004)
    assert (epochs.y.tolist(), epochs.dropped) == (OTHER_ORDERS.get(name, ORDER), {})


@pytest.mark.parametrize(
    ("name", "message"),
    [("xdf-other-clock", "1.7e9 s apart"), ("few-epochs-left", r"marked as rejected \(7\)")],
)
def test_its_error_names_the_cause(name, message):
    with pytest.raises(InputError, match=message):
        bcisearch.dry_run(recordings("cases") / name / "spec.yaml")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "sfreq", "n_channels"),
    [("noisy-trigger-input", 1450, 60), ("empty-column-warning", 250, 8)],
)
def test_it_has_no_events(name, sfreq, n_channels):
    (file,) = bcisearch.inspect([recordings("cases") / name])
    assert (file.sfreq, len(file.channels), file.events) == (sfreq, n_channels, ())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("numbered-labels", 'classes: {left: "left_*", right: "right_*"}'),
        ("labels-in-two-cases", "classes: {left: [left, Left], right: [right, Right]}"),
        ("two-tasks-one-code", "differ in a word: hf, lr"),
        ("brainflow-burst-rate", "window: [0, 0.4]"),
        ("damaged-line", "lines 351, 352 are damaged"),
    ],
)
def test_its_starter_spec(name, text):
    assert text in bcisearch.starter_spec([recordings("cases") / name])

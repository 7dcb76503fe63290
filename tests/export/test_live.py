"""The manual's live example, on a replayed file.

LSL looks for its peers by multicast, so everything here runs on a machine of the testbed, and the
tests' own process never imports it.
"""

import re
import shutil
import sys
from importlib.util import find_spec

import mne
import numpy as np
import pytest

import bcisearch
from tests.cluster.testbed import REPO, Testbed
from tests.support import subject

N_CUES = 10
PLAYER = """
import pathlib, time
from mne_lsl.player import PlayerLSL

player = PlayerLSL("new_raw.fif", name="amplifier")  # after its end it begins again
while not pathlib.Path("go").exists():
    time.sleep(0.1)
player.start()
time.sleep(3600)
"""


def recording(epochs, lead_in):
    """The epochs in a row with hum on them, each after a pause, and a trigger channel."""
    rng = np.random.default_rng(0)
    n_channels, pause = len(epochs.channels), 20
    parts, cues = [rng.normal(0, 1e-5, (n_channels, round(lead_in * epochs.sfreq)))], {}
    for epoch, code in zip(epochs.X, epochs.y + 1, strict=True):
        cues[sum(part.shape[1] for part in parts)] = code
        parts += [epoch, rng.normal(0, 1e-5, (n_channels, pause))]
    signal = np.hstack([*parts, parts[0][:, :200]])
    hum = np.sin(2 * np.pi * 50 * np.arange(signal.shape[1]) / epochs.sfreq)
    trigger = np.zeros(signal.shape[1])
    for at, code in cues.items():
        trigger[at : at + 5] = code
    info = mne.create_info([*epochs.channels, "STI"], epochs.sfreq, ["eeg"] * n_channels + ["stim"])
    signal += rng.normal(0, 1e-4, (n_channels, 1)) * hum
    return mne.io.RawArray(np.vstack([signal, trigger]), info, verbose=False)


@pytest.mark.slow
@pytest.mark.skipif(find_spec("mne_lsl") is None, reason="needs mne-lsl, whose wheel has liblsl")
def test_a_replayed_file_gives_the_predictions_of_the_file(tmp_path):
    size = {"sfreq": 128.0, "duration": 1.0, "artifacts": 0.0}
    recording(subject(**size), 2).save(tmp_path / "S001_raw.fif", verbose=False)
    new = recording(subject(draw=1, n_epochs=N_CUES, **size), 8)
    pop = 2e-3 * (new.times == 13)  # in the fifth epoch
    new.apply_function(lambda signal: signal + pop, picks="C4")
    new.save(tmp_path / "new_raw.fif", verbose=False)
    data = {"files": "S001_raw.fif", "classes": {"left": 1, "right": 2}, "window": [0, 1]}
    spec = {
        "data": data | {"notch": 50, "reference": "average", "max_amplitude": 500},
        "cv": "1x2",
        "methods": {"csp": {"channels": "motor"}},
    }
    sweep = bcisearch.run(spec, tmp_path / "sweep", data=tmp_path, tracking_uri="none", quiet=True)
    (export,) = sweep.export(tmp_path / "best").values()
    expected = bcisearch.load_model(export).predict_file(tmp_path / "new_raw.fif")
    assert len(expected.predicted) == N_CUES and sum(expected.over_limit) == 1

    manual = (REPO / "docs" / "export.md").read_text()
    (example,) = [code for code in re.findall(r"(?s)```python\n(.*?)```", manual) if "LSL" in code]
    with Testbed() as bed:
        machine = bed.add("head")
        shutil.copytree(export, machine.path("/tmp/best/S001"))
        shutil.copy(tmp_path / "new_raw.fif", machine.path("/tmp/new_raw.fif"))
        # The replay starts once the example has loaded its libraries and waits for the stream.
        waiting = "print('waiting', flush=True)\namplifier = "
        decoder = machine.start(sys.executable, "-c", example.replace("amplifier = ", waiting))
        player = machine.start(sys.executable, "-c", PLAYER)
        decoder.reaches(lambda: "waiting" in decoder.output, "the example")
        machine.write("/tmp/go", "")
        decoder.reaches(lambda: decoder.output.count("decoded:") >= N_CUES, "the last epoch")
        assert player.process.poll() is None, player.output
        lines = re.findall(r"(?m)^decoded: (\S+) (\S+) (\S+)$", decoder.output)
    predicted, scores, over_limit = zip(*lines[:N_CUES], strict=True)
    assert list(predicted) == expected.predicted
    np.testing.assert_allclose(np.array(scores, dtype=float), expected.scores, rtol=1e-9)
    assert list(over_limit) == [str(over) for over in expected.over_limit]

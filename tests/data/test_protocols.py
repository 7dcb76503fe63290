import numpy as np
import pytest

from bcisearch.data import find_subjects, load_subject
from bcisearch.eeg.channels import pick
from bcisearch.errors import InputError
from tests.data.competition import PROTOCOLS, protocol, write_protocol_folder
from tests.data.sessions import simulate
from tests.data.writers import write_gdf, write_iv1, write_iva


def test_every_paper_has_its_protocols():
    assert len(PROTOCOLS) == 9
    for name in PROTOCOLS:
        spec = protocol(name)
        assert (spec.name, spec.space, spec.search.sampler) == (name, name.split("-")[0], "grid")


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_protocol_reads_its_folder(name, flat, tmp_path):
    sessions = write_protocol_folder(name, tmp_path, n_epochs=10, flat=flat)
    data = protocol(name).data
    found = find_subjects(data, tmp_path)
    assert list(found) == list(sessions)
    for subject, session in sessions.items():
        epochs = load_subject(subject, found[subject], data, tmp_path)
        expected = session.epochs(*data.window)[:, pick(session.channels, epochs.channels)]
        np.testing.assert_allclose(epochs.X * 1e6, expected, atol=1e-6)
        first = "right" if name.endswith("iva") else "left"
        assert (epochs.y == epochs.classes.index(first)).tolist() == (session.y == 0).tolist()
        assert (epochs.dropped, epochs.notes) == ({}, ())
        assert np.isfinite(epochs.positions).all()


def test_a_protocol_does_not_run_on_half_the_labels(tmp_path):
    write_iva(tmp_path / "data_set_IVa_aa.mat", simulate(seconds=3.5), labelled=10)
    data = protocol("higashi2013-iva").data
    with pytest.raises(InputError, match=r"no file matches data.label_files.*true_labels_aa"):
        load_subject("aa", find_subjects(data, tmp_path)["aa"], data, tmp_path)


def test_a_folder_with_both_rates_gives_each_epoch_once(tmp_path):
    session = simulate(n_epochs=10, sfreq=1000, seconds=4)
    spectrum = np.fft.rfft(session.signal)
    spectrum[:, spectrum.shape[1] // 10 :] = 0
    session.signal = np.fft.irfft(spectrum)
    write_iv1(tmp_path / "BCICIV_calib_ds1a_1000Hz.mat", session)
    session.signal, session.cues = session.signal[:, ::10], np.round(session.cues / 10).astype(int)
    session.sfreq = 100
    write_iv1(tmp_path / "BCICIV_calib_ds1a.mat", session)
    data = protocol("kumar2017-iv1").data
    ((subject, files),) = find_subjects(data, tmp_path).items()
    epochs = load_subject(subject, files, data, tmp_path)
    assert (subject, len(files), len(epochs.y)) == ("a", 2, 10)
    assert "is a copy of" in epochs.notes[0]


@pytest.mark.parametrize(
    ("name", "subject", "n_classes", "sessions"),
    [("iv2a", "A01", 4, ("T", "E")), ("iv2b", "B01", 2, ("01T", "02T", "03T", "04E", "05E"))],
)
def test_the_later_sessions_of_competition_iv_are_tested(
    name, subject, n_classes, sessions, tmp_path
):
    (tmp_path / "labels").mkdir()
    y = np.arange(8) % n_classes
    for seed, session in enumerate(sessions):
        recording = simulate(seed, 8, 250, ("C3", "Cz", "C4"), seconds=4)
        recording.y = y
        labels = tmp_path / f"labels/{subject}{session}.mat" if "E" in session else None
        write_gdf(tmp_path / f"{subject}{session}.gdf", recording, labels_to=labels)
    spec = protocol(name)
    epochs = load_subject(subject, find_subjects(spec.data, tmp_path)[subject], spec.data, tmp_path)
    assert (epochs.sessions, epochs.y.tolist()) == (sessions, y.tolist() * len(sessions))
    outer = spec.model_dump(mode="json")["cv"]["outer"]
    assert outer == {
        key: [s for s in sessions if end in s] for key, end in (("train", "T"), ("test", "E"))
    }

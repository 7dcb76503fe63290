"""The checks stand beside the score: in checks.csv, on the page and in the terminal."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from bcisearch import load_sweep
from bcisearch.analysis.checks import subject_checks
from bcisearch.cli.output import print_scores
from bcisearch.report import write_derived
from bcisearch.store.reader import Store
from tests.report.sweeps import rows, subject, sweep, words

CAP = ["C3", "Cz", "C4", "CP3", "CP4", "T7", "T8", "Fp1"]
CSP = {"csp": {"r": 1}}


@pytest.fixture(scope="module")
def confounded(tmp_path_factory):
    clean = subject(channels=CAP)
    data = {
        "clean": clean,
        "drifts": subject(channels=CAP, depth=0, drift=3, blocks=1, runs=2),
        "noise": subject(5, channels=CAP, depth=0),
        "tense": subject(channels=CAP, depth=0, muscle=3),
        "unplaced": replace(clean, positions=np.full_like(clean.positions, np.nan)),
    }
    store, _ = sweep(tmp_path_factory.mktemp("sweep"), data, CSP, draw=True)
    write_derived(store)
    return store


def test_checks_csv_has_four_verdicts_a_subject(confounded):
    table = rows(confounded, "checks.csv")
    assert list(table[0]) == ["subject", "check", "verdict", "value", "detail"]
    assert [row["check"] for row in table] == ["order", "source", "before_cue", "permutation"] * 5
    found = {(row["subject"], row["check"]): row for row in table}
    expected = {
        ("clean", "order"): ("pass", "well mixed"),
        ("clean", "source"): ("pass", "around C"),
        ("drifts", "order"): ("warn", "cannot tell imagery from drift"),
        ("noise", "source"): ("skipped", "at chance"),
        ("tense", "source"): ("warn", "the side of the head"),
        ("unplaced", "source"): ("skipped", "no known positions"),
    }
    for key, (verdict, phrase) in expected.items():
        assert found[key]["verdict"] == verdict and phrase in found[key]["detail"], found[key]


def test_the_page_and_the_terminal_warn_beside_the_score(confounded, capsys):
    text = words(confounded)
    for phrase in (
        "The score may not be motor imagery in 2 of 5 subjects",
        "may be drift",
        "may be an artifact",
        "In 1 of 5 subjects, the order of the classes could not rule out drift.",
        "This is approximate: cross-validated predictions are not independent",
    ):
        assert phrase in text
    print_scores(load_sweep(confounded.path))
    out, err = capsys.readouterr()
    lines = {line.split()[0]: line for line in out.splitlines() if line.strip()}
    assert "WARN order" in lines["drifts"] and "WARN source" in lines["tense"]
    assert "at chance" in lines["noise"] and "WARN" not in lines["clean"]
    assert "Warning (order) for drifts: The class can be told from the file" in err


def test_without_what_the_workers_measured_the_model_alone_is_judged(confounded, tmp_path):
    store = Store(shutil.copytree(confounded.path, tmp_path / "sweep"))
    for path in store.path.rglob("measures.npz"):
        path.write_bytes(path.read_bytes()[:100])
    clean, tense = (subject_checks(store, name)[1] for name in ("clean", "tense"))
    assert (clean.verdict, tense.verdict) == ("pass", "warn") and "alone" in tense.detail
    write_derived(store)
    assert "power" not in load_sweep(store.path).plots()


def test_source_can_be_turned_off(tmp_path):
    epochs = subject(channels=CAP, depth=0, muscle=3)
    store, _ = sweep(tmp_path, epochs, CSP, checks={"source": False})
    source = subject_checks(store, epochs.subject)[1]
    assert source.verdict == "skipped" and "turned off" in source.detail


def test_a_permutation_test_replaces_the_threshold(tmp_path):
    data = {"clear": subject(channels=3), "noise": subject(5, channels=3, depth=0)}
    cv = {"outer": "1x2", "inner": "1x2", "permutations": 19}
    store, _ = sweep(tmp_path, data, CSP, cv=cv)
    write_derived(store)
    text = words(store)
    assert "p = 0.050" in text and "1 of 2 above chance" in text
    assert "by a permutation test" in text and "binomial" not in text
    assert "on shuffled labels does as well too often. noise (" in text


def test_too_few_shuffles_leave_the_verdict_to_the_threshold(tmp_path):
    sweep(
        tmp_path, subject(channels=3), CSP, cv={"outer": "1x2", "inner": "1x2", "permutations": 2}
    )
    best = load_sweep(tmp_path).summary.iloc[0]
    assert (best.permutation, best.verdict) == ("warn", "pass")

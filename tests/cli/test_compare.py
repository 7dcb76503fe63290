"""`bcisearch compare`."""

from dataclasses import replace

import pytest
from scipy import stats
from typer.testing import CliRunner

from bcisearch import load_sweep
from bcisearch.cli import app
from tests.report.sweeps import subject, sweep

MU, BETA = ({"csp": {"band": band, "r": 1}} for band in ([8, 14], [20, 40]))


@pytest.fixture(scope="module")
def data():
    return {f"[b]s{k}": subject(k, channels=3, depth=0.4 + 0.07 * k) for k in range(6)}


@pytest.fixture(scope="module")
def mu(data, tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("mu"), data, MU)[0].path


def compared(*arguments):
    done = CliRunner().invoke(app, ["compare", *map(str, arguments)])
    return " ".join(done.stdout.split()) if done.exit_code == 0 else str(done.exception)


def test_the_subjects_are_paired_and_tested_as_in_the_report(mu, data, tmp_path):
    sweep(tmp_path, dict(reversed(data.items())), BETA)
    a, b = (100 * load_sweep(f).summary.query("method == 'best'").accuracy for f in (mu, tmp_path))
    text = compared(mu, tmp_path)
    for first, second in [*zip(a, b, strict=True), (a.mean(), b.mean())]:
        assert f"{first:.1f} {second:.1f}" in text
    p = stats.wilcoxon((a - b).round(3), method=stats.PermutationMethod()).pvalue
    low, high = stats.ttest_rel(a, b).confidence_interval()
    assert f"p = {p:.3f}" in text and f"{low:+.1f} to {high:+.1f}".replace("-", "−") in text
    assert "[b]s0 same" in text and "differ" not in text


def test_it_says_whose_folds_or_signals_differ_and_who_is_left_out(mu, data, tmp_path):
    first, second, third, *_ = data
    changed = {
        first: data[first],
        second: replace(data[second], y=data[second].y[::-1].copy()),
        third: replace(data[third], X=2 * data[third].X),
        "new": data[first],
    }
    sweep(tmp_path, changed, MU)
    text = compared(mu, tmp_path)
    assert f"{first} same" in text and f"{second} differ" in text
    assert f"The outer folds differ for {second}." in text
    assert f"The folds are the same for {third}, but the signals" in text
    assert "in both: [b]s3, [b]s4, [b]s5 and new." in text and "p cannot be below 0.05" in text


def test_another_seed_is_other_folds_and_one_subject_gives_no_test(mu, data, tmp_path):
    cv = {"outer": "1x3", "inner": "1x2", "seed": 1}
    sweep(tmp_path, {"[b]s0": data["[b]s0"]}, MU, cv=cv)
    text = compared(mu, tmp_path, "--metric", "auc", "--method-b", "csp")
    assert "AUC, nested" in text and "folds differ for [b]s0" in text and "B: csp in" in text
    assert "One subject gives no test" in text and "Wilcoxon" not in text


def test_what_cannot_be_compared_is_refused(mu, data, tmp_path):
    assert "is not a sweep folder" in compared(mu, tmp_path)
    assert "unknown method 'ensemble'" in compared(mu, mu, "--method", "ensemble")
    assert "Did you mean 'kappa'" in compared(mu, mu, "--metric", "kapa")
    sweep(tmp_path, {"other": data["[b]s0"]}, MU)
    assert "no subject has a score in both" in compared(mu, tmp_path)

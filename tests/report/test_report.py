import re
import shutil
import subprocess
import sys
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest
from scipy import stats

from bcisearch.figures import search
from bcisearch.figures.catalogue import OF_SUBJECT
from bcisearch.methods.registry import BUILT_IN
from bcisearch.report import gallery, write_derived
from bcisearch.report.range_ends import edge_of, open_edges
from bcisearch.report.table_formats import latex_text, markdown_text
from bcisearch.results.summary import summarise
from bcisearch.store.reader import Store
from tests.figures.support import drawing
from tests.report.sweeps import Silent, change, page, rows, subject, sweep, words

ODD = ["<b>", "=1+1", "a|b_&%$x$", "被験者"]
METHODS = {
    "<i>": {"family": "csp", "r": 1, "t1": [0, 0.25, 0.5]},
    "beta": {"family": "csp", "band": [30, 40]},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    data = {name: subject(k, channels=9) for k, name in enumerate(ODD)}
    data["noise"] = subject(5, channels=9, depth=0.0)
    data["<b>"] = replace(data["<b>"], dropped={"<u>past the end": 2}, notes=("C3 is flat",))
    cv = {"outer": "2x3", "inner": "1x2"}
    folder = tmp_path_factory.mktemp("sweep")
    with drawing(), pytest.MonkeyPatch.context() as patch:
        for name in OF_SUBJECT.keys() - {"patterns", "confusion"}:  # two are enough, and quicker
            patch.delitem(OF_SUBJECT, name)
        store, _ = sweep(folder, data, METHODS, draw=True, name="<script>x</script>", cv=cv)
        write_derived(store)
    return store


@pytest.fixture
def copy(finished, tmp_path):
    return Store(shutil.copytree(finished.path, tmp_path / "sweep"))


def test_the_tables_hold_the_means_of_the_folds(finished):
    folds = rows(finished, "scores.csv")
    for metric in ("accuracy", "kappa", "auc"):
        table = rows(finished, f"tables/{metric}.csv")
        assert len(table) == 5
        for row in table:
            for method in ("best", *METHODS):
                own = [f for f in folds if (f["subject"], f["method"]) == (row["subject"], method)]
                assert float(row[method]) == pytest.approx(fmean(float(f[metric]) for f in own))
    mean = fmean(float(row["best"]) for row in rows(finished, "tables/accuracy.csv"))
    assert f"{mean:.1%} mean nested accuracy" in words(finished)


def test_chance_counts_epochs_and_not_repeats(finished):
    subjects = {s.name: s for s in summarise(finished).subjects}
    assert {s.threshold for s in subjects.values()} == {20 / 30}  # 60 epochs would give 37/60
    assert [name for name, s in subjects.items() if not s.above_chance] == ["noise"]
    assert "below the chance threshold. noise (" in words(finished)


def test_guessing_the_larger_class_is_at_chance(tmp_path):
    epochs = replace(subject(n_epochs=60, channels=3), y=(np.arange(60) % 5 == 0).astype(int))
    store, _ = sweep(tmp_path, epochs, {"csp": {}})
    for fold in range(3):
        change(store, "sim00", "csp", fold, decisions=[-1.0] * 20, metrics={"accuracy": 0.8})
    write_derived(store)
    (only,) = summarise(store).subjects
    assert (only.verdicts.chance.score, only.above_chance) == (0.5, False)
    assert "Balanced accuracy" in words(store)


def test_one_small_lucky_fold_does_not_lift_a_subject_above_chance(tmp_path):
    epochs = subject(channels=3)
    store, _ = sweep(tmp_path, epochs, {"csp": {}}, cv={"outer": "1x2", "inner": "1x2"})
    for fold, (test, right) in enumerate([(range(2), 2), (range(2, 30), 14)]):
        said = [(epochs.y[i] - 0.5) * (1 if k < right else -1) for k, i in enumerate(test)]
        facts = {"test": list(test), "decisions": said, "metrics": {"accuracy": right / len(test)}}
        change(store, "sim00", "csp", fold, **facts)
    (only,) = summarise(store).subjects
    assert (only.best.nested["accuracy"], only.above_chance) == (0.75, False)


def test_methods_are_compared_across_subjects(finished):
    table = rows(finished, "tables/accuracy.csv")
    pairs = rows(finished, "tables/comparisons.csv")
    assert len(pairs) == 3
    for pair in pairs:
        d = np.round([float(row[pair["a"]]) - float(row[pair["b"]]) for row in table], 9)
        assert (pair["n"], float(pair["difference"])) == ("5", pytest.approx(d.mean()))
        assert float(pair["p"]) == pytest.approx(stats.wilcoxon(d).pvalue if d.any() else 1)
    assert "it takes 7 subjects, even if all of them agree, and there are 5" in words(finished)


def test_the_gap_and_the_paragraph_follow_the_spec(tmp_path):
    how = {"metric": "auc", "sampler": "random", "trials": 4, "selection": "smooth"}
    cv = {"outer": "runs", "inner": "2x2", "seed": 7}
    epochs = subject(depth=0.2, channels=6)
    store, _ = sweep(
        tmp_path, epochs, {"csp": {"t1": {"low": 0.0, "high": 1.0}}}, search=how, cv=cv
    )
    write_derived(store)
    results = store.results("sim00")["best"]
    top = max(trial.score for trial in store.trials(results.final))
    assert results.mean("auc") != results.mean("accuracy")
    assert float(rows(store, "tables/gap.csv")[0]["gap"]) == pytest.approx(
        top - results.mean("auc")
    )
    for phrase in (
        "30 epochs of 6 channels at 100 Hz",
        "(seed 7)",
        "outer loop was leave-one-file-out",
        "2 repeats of stratified 2-fold",
        "csp (4 settings) were searched by random sampling",
        "inner AUC was averaged with those of its neighbours",
        f"NumPy {np.__version__}",
        "nothing to compare",
    ):
        assert phrase in words(store)


def test_no_mean_silently_leaves_out_a_subject(copy):
    copy.result_path(copy.manifest.subjects["被験者"].methods["beta"].studies[0]).unlink()
    change(copy, "noise", "<i>", 0, error="it broke", inner_score=1.0, metrics={}, decisions=[])
    copy.manifest.skipped["gone"] = "its file is empty"
    write_derived(copy)
    best = {row["subject"]: row["best"] for row in rows(copy, "tables/accuracy.csv")}
    assert [best[name] for name in ("被験者", "noise", "gone")] == [
        "unfinished",
        "failed",
        "skipped",
    ]
    for phrase in (
        "This sweep is unfinished: 9 of 10",
        "over only 3 of 6 subjects",
        "<i> has no nested score: it broke noise (1 of 6 folds)",
        "its file is empty gone",
    ):
        assert phrase in words(copy)
    markdown = (copy.path / "tables/accuracy.md").read_text(encoding="utf-8")
    assert "| Subjects | 3 of 6 | 4 of 6 | 4 of 6 |" in markdown
    assert re.search(r"\| Mean( \| [\d.]+†){3}", markdown)
    assert {pair["n"] for pair in rows(copy, "tables/comparisons.csv")} == {"3"}


def test_a_sweep_that_has_only_begun_has_a_report(copy):
    for part in ("studies", "figures"):
        shutil.rmtree(copy.path / "store" / part)
    write_derived(copy)
    for phrase in ("0 of 10", "No subject has a score", "No test is possible", "None has been"):
        assert phrase in words(copy)


def test_every_kind_of_trouble_is_a_warning(finished, tmp_path, monkeypatch):
    assert "Left out: <u>past the end <b> (2)" in words(finished)
    assert "C3 is flat <b>" in words(finished)

    def fail(folds):
        raise ZeroDivisionError("no <ink> for 被")

    monkeypatch.setattr(search, "outer_predictions", fail)
    monkeypatch.setitem(BUILT_IN, "silent", Silent)
    methods = {"silent": {"t1": [0, 1]}, "csp": {"r": [1, 9]}, "no": {"family": "silent", "t1": 1}}
    with drawing():
        store, _ = sweep(tmp_path, subject(channels=3), methods, draw=True)
    write_derived(store)
    for phrase in (
        "silent: ValueError: too late sim00 (4 of 8 trials)",
        "no has no final model",
        "csp: r is cut to 1",
        "csp: confusion could not be drawn: ZeroDivisionError: no <ink> for 被",
    ):
        assert phrase in words(store)
    figures = store.figures(store.manifest.subjects["sim00"].methods["csp"].id)
    assert {"patterns", "confusion_failed", "filters"} <= set(figures)


def test_an_edge_is_a_warning_only_where_the_range_could_be_wider(copy):
    plan = copy.manifest.subjects["noise"]
    method = replace(plan.methods["<i>"], searched={"r": [1, 2, 3], "t1": [0, 0.25, 0.5]})
    assert open_edges(plan, method, {"r": 1, "t1": 0}) == []
    assert open_edges(plan, method, {"r": 3, "t1": 0.25}) == [("r", "upper", 3)]
    assert open_edges(plan, replace(method, searched={"r": [2, 3, 4]}), {"r": 4}) == []
    assert open_edges(plan, replace(method, family="gone"), {"r": 3, "t1": 0.25}) != []
    span = {"low": 0.001, "high": 10.0, "step": None, "log": True}
    assert [edge_of(v, span) for v in (0.0011, 0.01, 9)] == [("lower", 0.001), None, ("upper", 10)]
    assert edge_of(2, [1, 2]) is None
    change(copy, "noise", "<i>", -1, params={"r": 1, "t1": 0.5})
    write_derived(copy)
    assert "<i>: t1 was chosen at its upper end, 0.5." in words(copy)


def test_names_stay_text_in_every_format(finished):
    html = page(finished)
    assert not re.search("<script|<i>|<u>|<th><b>", html)
    assert "&lt;script&gt;" in html
    assert "'=1+1" in [row["subject"] for row in rows(finished, "tables/accuracy.csv")]
    tex, md = (
        (finished.path / f"tables/auc.{k}").read_text(encoding="utf-8") for k in ("tex", "md")
    )
    assert "\n\\textless{}b\\textgreater{} & " in tex
    assert "\na\\textbar{}b\\_\\&\\%\\$x\\$ & " in tex
    assert "\n| a\\|b\\_&amp;%\\$x\\$ | " in md
    assert "\n| &lt;b&gt; | " in md
    assert latex_text("[1]\\input{x}\n--") == r"{[}1{]}\textbackslash{}input\{x\} -{}-{}"
    assert markdown_text("![a](b)\n`c`") == r"!\[a\](b) \`c\`"


def test_a_small_budget_goes_to_the_chosen_patterns(copy, monkeypatch):
    index = rows(copy, "tables/figures.csv")
    assert page(copy).count("<img") == len(index) + 4  # of the cohort, without curves
    leaders = {s.name: s.leader for s in summarise(copy).subjects}
    chosen = [
        (copy.path / row["file"]).stat().st_size
        for row in index
        if (row["method"], row["figure"]) == (leaders[row["subject"].lstrip("'")], "patterns")
    ]
    monkeypatch.setattr(gallery, "BUDGET", sum(chosen) * 4 // 3 + 100)
    write_derived(copy)
    assert re.findall(r'<img class="(\w+)"', page(copy)) == ["patterns"] * 5
    assert f"holds 5 of {len(index)} figures" in words(copy)


def test_writing_the_report_imports_no_heavy_library(copy):
    code = (
        "import sys, bcisearch.figures.drawing, bcisearch.report.page as page\n"
        "from bcisearch.results.summary import summarise\n"
        "store = page.Store(sys.argv[1])\n"
        "page.write_report(store, summarise(store))\n"
        "print(*{'matplotlib', 'mne', 'ray', 'mlflow'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, copy.path], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, "", "")


def test_chromium_shows_the_tables_and_a_pattern_without_a_network(finished, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    flags = ["gpu", "quic", "background-networking", "component-update", "sync"]
    alone = (tmp_path / "alone.html").as_uri()
    shutil.copy(finished.path / "report.html", tmp_path / "alone.html")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--no-first-run", *(f"--disable-{f}" for f in flags)]
        )
        tab, asked = browser.new_page(offline=True), []
        tab.route(lambda url: url != alone, lambda route: route.abort())
        tab.on("request", lambda request: asked.append(request.url))
        tab.goto(alone)
        assert tab.inner_text("h1") == "<script>x</script>"
        assert tab.locator("#table-best tbody th").all_inner_texts() == sorted([*ODD, "noise"])
        for name in ("accuracy", "kappa", "auc"):
            assert tab.locator(f"#table-{name} th").all_inner_texts()[1:4] == ["best", *METHODS]
        assert tab.locator("#table-comparisons tbody tr").count() == 3
        assert tab.locator("#table-gap tbody tr").count() == 3
        tab.click("#table-best tbody a")
        pattern = tab.locator("img.patterns").first
        playwright.expect(pattern).to_be_in_viewport()
        pixels = pattern.evaluate("image => image.decode().then(() => image.naturalWidth)")
        assert pixels >= 2 * pattern.bounding_box()["width"] > 600
        assert [url for url in asked if not url.startswith("data:")] == [alone]
        browser.close()


def test_each_score_has_its_deviation_over_the_folds(finished):
    folds = [
        f for f in rows(finished, "scores.csv") if (f["subject"], f["method"]) == ("noise", "best")
    ]
    values = [100 * float(fold["accuracy"]) for fold in folds]
    cell = f"{fmean(values):.1f} ± {np.std(values, ddof=1):.1f}"
    assert f"noise {cell}" in words(finished)
    assert f"| noise | {cell} |" in (finished.path / "tables/accuracy.md").read_text("utf-8")
    tex = (finished.path / "tables/accuracy.tex").read_text("utf-8")
    assert "noise & " + cell.replace("±", r"$\pm$") in tex

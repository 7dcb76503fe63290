"""`Sweep.plot`, `bcisearch plot`, a loaded model's figures, and the files in the folder."""

import io
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

from bcisearch import InputError, load_model, load_sweep
from bcisearch.cli import app
from bcisearch.report import write_derived
from bcisearch.store.reader import Store
from tests.figures.support import drawing, measured, texts, titles
from tests.report.sweeps import change, rows, subject, sweep

pytestmark = pytest.mark.filterwarnings("error")

METHODS = {
    "mu": {"family": "csp", "band": [8, 14], "r": 1},
    "wide": {"family": "csp", "r": 1, "band": [8, 15]},
}
ODD = ("$\\x$", "<b>", "_被験者")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Its epochs were given in memory, so there are no recordings to read."""
    data = {name: subject(k, channels=9) for k, name in enumerate("ab")}
    folder = tmp_path_factory.mktemp("sweep")
    sweep(folder, data, METHODS, draw=True, search={"ensemble": True})
    return load_sweep(folder)


def svg_texts(source):
    return [element.text for element in ElementTree.parse(source).iter() if element.text]


def saved(figure, kind):
    file = io.BytesIO()
    figure.savefig(file, format=kind)
    return io.BytesIO(file.getvalue())


def test_pdf_and_svg_keep_their_text_as_text(results):
    figure = results.plot("patterns", "a")
    assert isinstance(figure, Figure) and not pyplot.get_fignums()
    assert {"left 1", "peak at C3"} <= set(svg_texts(saved(figure, "svg")))
    pdf = saved(figure, "pdf").read()
    assert b"/CIDFontType2" in pdf and b"/Type3" not in pdf


def test_a_figure_goes_into_the_users_axes_and_leaves_the_rest_alone(results):
    page = Figure()
    above, below = page.subfigures(2)
    own, confusion = above.subplots(1, 2)
    confusion.set_title("$\\alpha$")
    assert results.plot("confusion", "a", ax=confusion) is page
    assert len(confusion.texts) == 4 and not own.texts and confusion.title.get_parse_math()
    maps = below.subplots(1, 2)
    results.plot("patterns", "a", ax=maps)
    assert [panel.get_title() for panel in maps] == ["left 1", "right 1"]
    with pytest.raises(InputError, match="has 2 panels, so ax must be 2 Axes, not 1"):
        results.plot("patterns", "a", ax=own)


def test_a_figure_follows_the_users_style_and_does_not_change_it(results):
    style = {"font.size": 18, "font.family": "serif", "axes.prop_cycle": "cycler(color='gm')"}
    plain = results.plot("features", "a")
    with matplotlib.rc_context(style):
        before = matplotlib.rcParams.copy()
        figure = results.plot("features", "a")
        saved(figure, "svg")
        assert matplotlib.rcParams == before
    label = figure.axes[0].xaxis.label
    assert (label.get_fontsize(), label.get_fontfamily()) == (18, ["serif"])
    assert [dots.get_color() for dots in figure.axes[0].lines] == ["g", "m"]
    assert figure.get_figwidth() == pytest.approx(1.8 * plain.get_figwidth())


def test_the_confusion_of_best_is_that_of_each_folds_own_choice(results, tmp_path):
    store = Store(shutil.copytree(results.path, tmp_path / "sweep"))
    change(store, "a", "mu", -1, inner_score=2.0)
    change(store, "a", "wide", 0, inner_score=2.0, decisions=[1.0] * 10)
    changed = load_sweep(store.path)
    table = changed.predictions.query("subject == 'a' and method == 'best'")
    wrong = ((table.label == "left") & (table.predicted == "right")).sum()
    best, own = (changed.plot("confusion", "a", m).axes[0].texts[1] for m in ("best", "mu"))
    assert best.get_text().endswith(f"({wrong})") and own.get_text() != best.get_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("pattern",), "unknown figure 'pattern'. Did you mean 'patterns'"),
        (("patterns", "c"), "unknown subject 'c'"),
        (("patterns", "a", "nu"), "unknown method 'nu'"),
        (("confusion",), "confusion is a figure of one subject. Name one of a and b"),
        (("windows", "a"), "no figure 'windows' of best for a, because the model learns no time"),
        (("filters", "a", "ensemble"), "it shows one model, and not an ensemble"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(results, arguments, message):
    with pytest.raises(InputError, match=message):
        results.plot(*arguments)


@pytest.mark.parametrize("method", ["best", "ensemble"])
def test_a_loaded_model_has_its_sweeps_patterns(results, method, tmp_path):
    own = load_model(results.export(tmp_path, method=method)["a"]).plot()
    stored = results.plot("patterns", "a", method)
    assert texts(own) == texts(stored) and len(titles(own)) == {"best": 2, "ensemble": 4}[method]
    np.testing.assert_allclose(*(f.axes[0].images[0].get_array() for f in (own, stored)), atol=1e-3)


def test_an_export_keeps_the_places_of_channels_that_have_no_standard_name(tmp_path):
    epochs = replace(subject(channels=9), channels=tuple("ABCDEFGHI"))
    model = load_model(measured(tmp_path, epochs, {"r": 1}).export(tmp_path / "best")["sim00"])
    assert model.plot().axes[0].images
    with pytest.raises(InputError, match="learns no time window"):
        model.plot("windows")


def test_odd_names_are_set_as_they_are(tmp_path):
    epochs = replace(subject(channels=3), subject="../$\\y$", classes=ODD[::2], channels=ODD)
    with drawing():
        odd = measured(tmp_path, epochs, {"r": 1})
    write_derived(Store(tmp_path))
    index = rows(odd, "tables/figures.csv")
    assert [row["figure"] for row in index] == ["patterns", "filters", "features", "confusion"]
    roots = {(odd.path / row["file"]).resolve().parents[2] for row in index}
    assert roots == {odd.path / "figures"}
    for name in ("patterns", "features", "confusion"):
        figure = odd.plot(name)
        saved(figure, "pdf")  # without a warning of a missing glyph, or a change to the figure
        assert set(ODD[::2]) <= set(svg_texts(saved(figure, "svg")))


def test_the_folder_has_each_figure_under_a_readable_name(results, tmp_path, monkeypatch):
    store = Store(shutil.copytree(results.path, tmp_path / "sweep"))
    monkeypatch.setattr("bcisearch.report.cohort.OF_COHORT", {})
    del store.manifest.subjects["b"]
    with drawing():
        write_derived(store)
    folder = store.path / "figures" / "a" / "mu"
    names = {"patterns.png", "filters.png", "features.png", "confusion.png", "captions.txt"}
    assert {path.name for path in folder.iterdir()} == names
    assert results.caption("features", "a", "mu") in (folder / "captions.txt").read_text("utf-8")
    with Image.open(folder / "patterns.png") as picture:
        assert picture.info["dpi"][0] == pytest.approx(200, abs=0.1)

    (folder / "mine.pdf").touch()
    store = Store(store.path)
    del store.manifest.subjects["a"]
    write_derived(store)
    assert [path.name for path in (store.path / "figures").rglob("*.*")] == ["mine.pdf"]


@pytest.mark.parametrize(
    ("number", "of_signals"), [(1, set()), pytest.param(2, {"power"}, marks=pytest.mark.slow)]
)
def test_an_earlier_release_gives_what_its_store_allows(number, of_signals, tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "formats" / f"sweep-{number}.zip") as archive:
        archive.extractall(tmp_path)
    shutil.rmtree(tmp_path / "data")
    old = load_sweep(tmp_path / "sweep")
    names = old.plots(method="tscsp")
    assert {"patterns", "windows", "filters", "confusion"} | of_signals <= set(names)
    assert all(old.plot(name, method="tscsp").axes for name in names)
    with pytest.raises(InputError, match="has not stored the measures of the signals"):
        old.plot("features")
    if number == 2:
        with drawing():
            old.report(tracking_uri="none")
        captions = {row["figure"]: row["caption"] for row in rows(old, "tables/figures.csv")}
        assert captions["patterns"].startswith("Where each") and captions["features"] == ""


def plot_command(results, *arguments):
    return CliRunner().invoke(app, ["plot", str(results.path), *map(str, arguments)])


def test_the_command_lists_the_figures_and_writes_each_format(results, tmp_path):
    listing = plot_command(results).stdout.splitlines()
    assert [line.split()[0] for line in listing] == results.plots()
    for kind, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("PNG", b"\x89PNG")):
        out = tmp_path / "new" / f"figure.{kind}"
        done = plot_command(results, "confusion", "--subject", "b", "--out", out, "--style", "bmh")
        assert out.read_bytes().startswith(start) and "Outer-test predictions" in done.output
    assert "True class" in svg_texts(tmp_path / "new" / "figure.svg")
    for flags, message in (
        (("--out", tmp_path / "a.doc"), "ends in .pdf, .svg or .png"),
        (("--out", tmp_path / "a.pdf", "--style", "gplot"), "Did you mean 'ggplot'"),
    ):
        assert message in str(plot_command(results, "scores", *flags).exception)

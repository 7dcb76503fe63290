"""A sweep in Jupyter."""

import re
import shutil
from html import unescape
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

from bcisearch import load_sweep
from tests.report.sweeps import subject, sweep

EXAMPLE = Path(__file__).parents[2] / "examples" / "first_sweep.ipynb"


def cells(html):
    rows = re.findall(r"<tr>(.*?)</tr>", html, re.DOTALL)
    return [unescape(" ".join(re.sub(r"<[^>]*>", " ", row).split())) for row in rows]


def test_a_sweep_shows_its_scores_and_verdicts(tmp_path):
    data = {"<b>$x$": subject(channels=3), "noise": subject(5, channels=3, depth=0.0)}
    sweep(tmp_path, data, {"<i>": {"family": "csp"}}, name="<script>")
    results = load_sweep(tmp_path)
    html, best = results._repr_html_(), results.summary.query("method == 'best'")
    expected = [
        f"{row.subject} {100 * row.accuracy:.1f} {100 * row.accuracy:.1f} <i> {row.verdict}"
        for row in best.itertuples()
    ]
    mean = f"{100 * best.accuracy.mean():.1f}"
    assert cells(html)[1:] == [*expected, f"mean {mean} {mean}"]
    assert "at chance" in expected[1] and not re.search("<script>|<i>", html)

    shutil.rmtree(tmp_path / "store" / "studies")
    assert "0 of 2 pairs" in results._repr_html_()


def test_the_report_is_shown_whole_in_a_frame_that_runs_nothing(tmp_path):
    sweep(tmp_path, subject(channels=3), {"csp": {}}, name='"><script>')
    frame = load_sweep(tmp_path).show_report()._repr_html_()
    (page,) = re.fullmatch(
        r'<iframe [^<]* sandbox [^<]*srcdoc="([^"<]*)"></iframe>', frame
    ).groups()
    written = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert unescape(page).replace("about:srcdoc", "") == written
    assert not (tmp_path / "mlflow.db").exists()


def test_the_example_is_stored_without_outputs():
    notebook = nbformat.read(EXAMPLE, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_example_runs_in_a_real_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("BCISEARCH_FIGURES")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(EXAMPLE, as_version=4)
    kernel = AsyncKernelManager(kernel_name="python3")
    resources = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, kernel, timeout=600, resources=resources).execute(cleanup_kc=True)

    outputs = {cell.id: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}
    pages = [output.get("data", {}).get("text/html", "") for output in outputs["run"]]
    (bar,) = (page for page in pages if "<progress" in page)
    assert 'value="1.000"' in bar and sum(" trials" in str(o) for o in outputs["run"]) == 1
    assert "checks of best" in pages[-1]
    for name in ("patterns", "scores", "own-figure", "model"):
        assert sum("image/png" in output.get("data", {}) for output in outputs[name]) == 1
    assert "data:image/png" in outputs["report"][0].data["text/html"]
    streams = [o.text for some in outputs.values() for o in some if o.output_type == "stream"]
    assert not re.search("Warning|ipywidgets", "".join(streams))
    assert (tmp_path / "patterns.pdf").is_file()

"""`bcisearch ui`, and MLflow's real UI in headless Chromium."""

import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit
from urllib.request import urlopen

import psutil
import pytest

import bcisearch
from bcisearch.store.reader import Store
from bcisearch.tracking import Tracker
from bcisearch.tracking.destinations import database
from bcisearch.tracking.destinations.embedded import peek
from tests.tracking.support import (
    COMMAND,
    LONG,
    ODD,
    SHORT,
    edit_manifest,
    eventually,
    free_port,
    has_ended,
    sync,
    without_trial_runs,
)

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# The chart is a canvas, so its lines are counted in what React gave the component that draws it.
COUNT_LINES = """() => {
    const chart = document.querySelector(".parcoords");
    const fiber = Object.keys(chart).find(key => key.startsWith("__reactFiber"));
    return chart[fiber].return.memoizedProps.data.length;
}"""


@contextmanager
def ui(folder, stop=signal.SIGTERM):
    """Yields the URL, and checks that the command ends cleanly on the signal `stop`."""
    command = [*COMMAND, "ui", folder, "--no-browser", "--port", str(free_port())]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        url = process.stdout.readline().strip()
        assert url, process.stderr.read()
        (child,) = process.children(recursive=True)
        assert {c.laddr.ip for c in child.net_connections()} == {"127.0.0.1"}
        yield url
    finally:
        process.send_signal(stop)
        said = process.communicate()[1]
    assert (process.returncode, "Traceback" in said, has_ended(child)) == (0, False, True)


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    outside = []

    def refuse(route):
        outside.append(route.request.url)
        route.abort()

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        context = browser.new_context(viewport={"width": 1500, "height": 850})
        context.set_default_timeout(60_000)
        context.route(lambda url: urlsplit(url).hostname != "127.0.0.1", refuse)
        yield context.new_page()
        browser.close()
    assert outside == []


def headers(page, awaited):
    cells = page.locator(".ag-header-cell")
    cells.get_by_text(awaited, exact=True).wait_for()
    return {text.strip() for text in cells.all_inner_texts()}


def test_the_views_and_a_pattern_plot_show_in_a_browser(untracked, page):
    folder = untracked.rename(untracked.with_name("o'k 50%41 #1"))
    edit_manifest(folder, lambda manifest: manifest.update(tracking_uri="none"))
    with ui(folder) as url:
        page.goto(url)
        assert {"Run Name", "accuracy", "kappa", "auc"} <= headers(page, "tuned_score")
        for name in ("mean of 2 · best", f"{SHORT} · csp", f"{LONG} · {ODD}"):
            page.get_by_role("link", name=name, exact=True).wait_for()
        run = page.get_by_role("link", name=f"{LONG} · csp", exact=True).get_attribute("href")
        links = {
            name: page.get_by_role("link", name=name, exact=True).get_attribute("href")
            for name in ("Subjects by methods", "Parameters of csp", f"Parameters of {ODD}")
        }
        base = url.partition("#")[0]

        page.goto(base + links["Subjects by methods"])
        assert "accuracy" in headers(page, "accuracy.csp")

        page.goto(base + links["Parameters of csp"])
        axes = page.locator(".parcoords .dimension .label")
        axes.first.wait_for()
        assert axes.all_text_contents() == ["subject", "band", "r", "inner_score"]

        page.goto(f"{base}{run}/artifacts/patterns.png")
        page.wait_for_function(
            "[...document.images].some(image => image.src.startsWith('blob:')"
            " && image.naturalWidth > 200 && image.offsetWidth > 200)"
        )
        page.get_by_text("folds.json", exact=True).click()
        page.get_by_role("cell", name="repeat 0 fold 1").wait_for()


@pytest.mark.slow
def test_the_chart_draws_every_trial_though_axes_mix_numbers_with_text(tmp_path, page):
    bands = [[low, high] for low in range(6, 10) for high in range(20, 28)]  # over 30
    spec = {"cv": "1x2", "methods": {"csp": {"band": bands, "t2": [1.5, None], "r": 1}}}
    spec["tracking"] = {"max_trial_runs": 50}
    epochs = bcisearch.simulate(0, n_epochs=24, channels=3, sfreq=64.0, duration=2.0)[0]
    sweep = bcisearch.run(spec, tmp_path, data={"1": epochs, "pilot": epochs}, quiet=True)
    with ui(sweep.path) as url:
        page.goto(url)
        link = page.get_by_role("link", name="Parameters of csp", exact=True)
        page.goto(url.partition("#")[0] + link.get_attribute("href"))
        axes = page.locator(".parcoords .dimension .label")
        axes.first.wait_for()
        assert axes.all_text_contents()[:-1] == ["subject.text", "band.low", "band.high", "t2.text"]
        assert page.evaluate(COUNT_LINES) == 100


@pytest.mark.slow
def test_it_serves_while_the_sweep_runs(untracked):
    with Tracker(untracked, None, pytest.fail):
        experiment = eventually(lambda: peek(untracked, Store(untracked).manifest.id))
        with ui(untracked, signal.SIGINT) as url:
            assert f"/experiments/{experiment}/" in url
            api = f"{url.partition('#')[0]}api/2.0/mlflow/experiments/get?experiment_id="
            assert b"bcisearch-leaderboard" in urlopen(api + experiment).read()


@pytest.mark.slow
def test_it_serves_a_database_of_the_users(untracked, tmp_path):
    uri = f"sqlite:///{tmp_path / 'shared.db'}"
    database.provide(tmp_path / "shared.db", pytest.fail)
    without_trial_runs(untracked)
    assert sync(untracked, uri) == []
    edit_manifest(untracked, lambda manifest: manifest.update(tracking_uri=uri))
    with ui(untracked) as url:
        api = f"{url.partition('#')[0]}api/2.0/mlflow/experiments/get?experiment_id=1"
        assert b"bcisearch-leaderboard" in urlopen(api).read()
    assert not (untracked / "mlflow.db").exists()


def test_a_taken_port_is_the_users_fault(copy):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(bcisearch.InputError, match=f"port {port} is in use"):
            bcisearch.load_sweep(copy).ui(port=port, browser=False)

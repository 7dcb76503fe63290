"""What a user does in MLflow's pages is kept, and never stops an update."""

import subprocess

import pytest
from mlflow import cli, set_tracking_uri

from bcisearch.tracking.content.descriptions import DESCRIPTION_TAG, with_description_kept
from tests.tracking.support import (
    COMMAND,
    LONG,
    Tracked,
    as_another_sweep,
    edit_manifest,
    sync,
    without_trial_runs,
)


@pytest.fixture(params=["folder", pytest.param("client", marks=pytest.mark.slow)])
def uri(request, copy, tmp_path):
    """None for the folder's own database, or one that is written through MLflow's client."""
    if request.param == "folder":
        assert sync(copy) == []
        return None
    uri = f"sqlite:///{(copy / 'mlflow.db').rename(tmp_path / 'shared.db')}"
    as_another_sweep(copy)
    without_trial_runs(copy)
    assert sync(copy, uri) == []
    return uri


def test_typed_descriptions_outlive_updates_of_our_text(copy, uri):
    tracked = Tracked(copy, uri)
    links = tracked.experiment.tags[DESCRIPTION_TAG]
    run = tracked.runs()[f"{LONG} · csp"]
    ours = run.data.tags[DESCRIPTION_TAG]
    tracked.client.set_experiment_tag(tracked.experiment.experiment_id, DESCRIPTION_TAG, "Pilot.")
    tracked.client.set_tag(run.info.run_id, DESCRIPTION_TAG, f"Sleepy.\n{ours}\nLoose cap.")
    for rows in (1, 2):  # each time the run is written anew
        tracking = {"trial_runs": "final", "max_trial_runs": rows}
        edit_manifest(copy, lambda manifest, t=tracking: manifest["spec"].update(tracking=t))
        assert sync(copy, uri) == []
        tracked = Tracked(copy, uri)
        assert tracked.experiment.tags[DESCRIPTION_TAG] == f"Pilot.\n\n{links}"
        kept = tracked.runs()[f"{LONG} · csp"].data.tags[DESCRIPTION_TAG]
        assert kept == f"Sleepy.\n{ours}\nLoose cap."


def test_our_text_is_replaced_where_it_stands():
    def updated(held, ours):
        return held | with_description_kept({DESCRIPTION_TAG: ours}, held)

    held = updated({}, "Nested. It warns.")
    held[DESCRIPTION_TAG] = "Mine. Nested. It warns. Mine too."
    assert updated(held, "Nested.")[DESCRIPTION_TAG] == "Mine. Nested. Mine too."
    of_a_release = (
        "[Leaderboard](#/experiments/1/runs?a=b) · [Parameters of c&#95;t](#/experiments/1/runs)"
        "\n\n`accuracy`, `kappa` and `auc` are nested estimates. `tuned_score` and `inner_score` "
        "are what the search saw, and are too high."
    )
    held = {DESCRIPTION_TAG: f"Mine. {of_a_release} Mine too."}
    assert updated(held, "New.")[DESCRIPTION_TAG] == "Mine. New. Mine too."
    assert updated({DESCRIPTION_TAG: "x" * 7999}, "New.")[DESCRIPTION_TAG] == "x" * 7999


def test_a_result_that_was_deleted_and_collected_comes_back_over_its_studies(copy, uri):
    tracked = Tracked(copy, uri)
    before, ids = tracked.content(), tracked.ids()
    tracked.client.delete_run(ids.pop(f"{LONG} · csp"))
    place = tracked.client.tracking_uri
    try:
        cli.gc(["--backend-store-uri", place, "--tracking-uri", place], standalone_mode=False)
    finally:
        set_tracking_uri(None)
    assert sync(copy, uri) == []
    assert tracked.content() == before
    assert ids.items() <= tracked.ids().items()


def test_a_run_that_lost_our_tags_stops_no_update(untracked):
    assert sync(untracked) == []
    tracked = Tracked(untracked)
    disowned = tracked.ids()[f"{LONG} · csp"]
    tracked.client.delete_tag(disowned, "bcisearch.group")
    tracked.client.update_run(disowned, name="mine now")
    assert sync(untracked) == []
    assert tracked.ids()["mine now"] == disowned != tracked.ids()[f"{LONG} · csp"]


def test_report_fails_if_the_folder_s_mlflow_stays_behind(untracked):
    (untracked / "mlartifacts").write_text("in the way")
    ended = subprocess.run([*COMMAND, "report", untracked], capture_output=True, text=True)
    assert ended.returncode == 1
    assert "lacks these artifacts" in ended.stderr
    assert ended.stdout.strip() == str(untracked / "report.html")

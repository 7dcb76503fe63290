"""Scalp maps, and the bars that replace them."""

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

from bcisearch.data.montage import positions
from bcisearch.figures.rendering import render
from bcisearch.figures.scalp import Tile, tiles_plot
from tests.figures.support import colours_at, texts
from tests.report.sweeps import subject

pytestmark = pytest.mark.filterwarnings("error")

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def plot_of(names, values):
    return tiles_plot([Tile("map", np.asarray(values, float), names, positions(names))], "", "")


def painted(names, places):
    """Whether the map of a constant has colour at each place."""
    panel = render(plot_of(names.split(), np.ones(len(names.split())))).axes[0]
    return (colours_at(panel, places).min(axis=1) < 200).tolist()


def test_a_map_is_mnes_own_map_of_the_same_channels():
    names = list(subject(channels=64, n_epochs=2).channels)
    values = np.random.default_rng(0).uniform(-1, 1, 64)
    values /= np.abs(values).max()
    info = mne.create_info(names, 100, "eeg").set_montage("spherical_1005")
    radius = np.linalg.norm(info["chs"][0]["loc"][:3])
    theirs, _ = mne.viz.plot_topomap(
        values, info, sphere=(0, 0, 0, radius), axes=Figure().add_subplot(), show=False
    )
    (ours,) = render(plot_of(names, values)).axes[0].images
    inside = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, 64)] * 2)) < 0.8
    assert np.abs(ours.get_array() - theirs.get_array())[inside].mean() < 0.02


@pytest.mark.parametrize(("name", "x", "y"), [("F3", -1, 1), ("P4", 1, -1)])
def test_a_map_has_the_nose_up_and_the_left_on_the_left(name, x, y):
    names = TEN_TWENTY.split()
    panel = render(plot_of(names, np.equal(names, name))).axes[0]
    corners = [(0.3 * across, 0.37 * up) for across in (-1, 1) for up in (-1, 1)]
    assert corners[colours_at(panel, corners)[:, 1].argmin()] == (0.3 * x, 0.37 * y)
    (left, below), (right, above) = panel.transData.transform([(-1, -1), (1, 1)])
    assert left < right and below < above and f"peak at {name}" in texts(panel.figure)


def test_only_what_the_electrodes_cover_is_painted():
    front, centre, back, rim = (0.05, 0.55), (0.05, -0.08), (0.05, -0.68), (0.65, 0.65)
    places = [front, centre, back, rim]
    assert painted(TEN_TWENTY, places) == [True, True, True, True]
    assert painted("C3 Cz C4 CP3 CPz CP4", places) == [False, True, False, False]
    assert painted("Fp1 Fp2 T7 T8 O1 O2", places[1:]) == [False, True, False]


@pytest.mark.parametrize(
    ("names", "why"),
    [
        (["C3", "C4"], "there are too few positions for a map."),
        (["C5", "C3", "C1", "Cz", "C2", "C4"], "there are too few positions for a map."),
        ([f"E{k}" for k in range(21)], "the positions are unknown. They are the 10 largest of 21"),
    ],
)
def test_bars_stand_where_a_map_would_mislead(names, why):
    values = np.arange(len(names)) - 0.5
    plot = plot_of(names, values)
    (panel,) = render(plot).axes
    assert f"Bars are drawn because {why}" in plot.caption
    assert [label.get_text() for label in panel.get_yticklabels()] == names[-10:]
    assert [bar.get_width() for bar in panel.patches] == pytest.approx(values[-10:] / values[-1])


def test_a_channel_without_a_position_is_named_and_two_may_share_one():
    plot = plot_of(["C3", "Cz", "C4", "CP3", "CPz", "CP4", "C4", "odd"], [0, 0, 2, 0, 0, 0, 4, 10])
    panel = render(plot).axes[0]
    assert "not drawn: odd." in plot.caption and panel.get_xlabel() == "peak at odd"
    at_c4 = panel.images[0].get_array()[31:33, 44]
    assert at_c4.mean() == pytest.approx(0.3, abs=0.02)

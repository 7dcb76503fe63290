"""The figures of the curves, and of the channels that the `channels` curve kept."""

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from bcisearch.figures.cohort import CohortInputs
from bcisearch.figures.plot import (
    COLUMN_WIDTH,
    GREY,
    MAIN,
    PAGE_WIDTH,
    NotAvailable,
    Panels,
    Plot,
    text_width,
    wrapped,
)
from bcisearch.maths.metrics import ACCURACY, BALANCED_ACCURACY
from bcisearch.results.curves import BITS_A_MINUTE, MEANINGS, Curve
from bcisearch.spec.curves import CurveName
from bcisearch.text.formatting import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHANNELS = 24
_WHAT_CHANGES: dict[CurveName, str] = {
    "epochs": "by the number of training epochs, taking the earliest",
    "seconds": "by the seconds after the cue at which the epochs are cut",
    "channels": "by the number of channels, chosen on each fold's training epochs",
}


def _curve(inputs: CohortInputs, name: CurveName) -> Curve:
    if name not in inputs.curves:
        raise NotAvailable(f"the spec has no curves.{name}")
    return inputs.curves[name]


def _draw_lines(
    panel: "Axes", values: Sequence[float], by_person: Mapping[str, np.ndarray], marked: str | None
) -> None:
    """A thin line for each person and a thick one for their mean. NaN leaves a gap."""
    for person, scores in by_person.items():
        is_marked = person == marked
        colour, width = ("C1", 1.5) if is_marked else (GREY, 0.7)
        panel.plot(values, scores, ".-", color=colour, linewidth=width, markersize=3)
    mean = np.mean(list(by_person.values()), axis=0)
    panel.plot(values, mean, "o-", color=MAIN, linewidth=2, markersize=4)


def _set_value_axis(panel: "Axes", curve: Curve) -> None:
    if curve.name != "seconds":  # counts are usually doubled from point to point
        panel.set_xscale("log")
        panel.minorticks_off()
    panel.set_xticks(curve.values, [f"{value:g}" for value in curve.values])
    panel.set_xlabel(MEANINGS[curve.name])


def _by_person(curve: Curve, method: str, measure: str, factor: float) -> dict[str, np.ndarray]:
    """Each person's measure at every point, for the people who have it at any."""
    means = curve.means(method, measure)
    people = dict.fromkeys(person for mean in means for person in mean.by_person)
    lines = {}
    for person in people:
        lines[person] = factor * np.array([mean.by_person.get(person, np.nan) for mean in means])
    return lines


def _curve_plot(name: CurveName, inputs: CohortInputs) -> Plot:
    """One method's nested accuracy along a curve; along `seconds`, also its bits a minute."""
    curve, method = _curve(inputs, name), inputs.method
    metric = BALANCED_ACCURACY if curve.summary.unequal else ACCURACY
    accuracies = _by_person(curve, method, metric.name, 100)
    if not accuracies:
        raise NotAvailable("no point of that curve has a score")
    rates = _by_person(curve, method, BITS_A_MINUTE, 1) if name == "seconds" else {}
    chance = 100 * curve.summary.chance_level(metric.name)

    def draw(panels: Panels) -> None:
        panels[0].axhline(chance, color=GREY, linestyle="--", linewidth=1)
        _draw_lines(panels[0], curve.values, accuracies, inputs.person)
        panels[0].set_ylabel(metric.label)
        panels[0].set_ylim(top=101)
        if rates:
            _draw_lines(panels[1], curve.values, rates, inputs.person)
            panels[1].set_ylabel("Bits a minute")
            panels[1].set_ylim(bottom=0)
        for panel in panels:
            _set_value_axis(panel, curve)

    caption = (
        f"The nested {metric.title} of {method}, {_WHAT_CHANGES[name]}. Every point is a search of "
        "its own, scored on the same test epochs. The dashed line is chance."
    )
    if len(accuracies) > 1:
        caption += (
            f" Thin lines are the {counted(len(accuracies), 'subject')}. The thick one is their "
            "mean, at the points where all have a score."
        )
    if inputs.person in accuracies:
        caption += f" {inputs.person} has a colour of their own."
    if not rates:
        return Plot(caption, (COLUMN_WIDTH, 2.7), draw)
    pause = inputs.store.manifest.spec.curves.pause
    caption += f" The bits are Wolpaw's, with a pause of {pause:g} s assumed after each decision."
    return Plot(caption, (PAGE_WIDTH, 2.7), draw, rows=((1, 1),))


epochs = partial(_curve_plot, "epochs")
seconds = partial(_curve_plot, "seconds")
channels = partial(_curve_plot, "channels")


def kept_channels(inputs: CohortInputs) -> Plot:
    """How often each channel was kept at each point of the `channels` curve."""
    shares_at = _curve(inputs, "channels").channel_shares(inputs.subject)
    if not shares_at:
        raise NotAvailable("no point of that curve has finished")
    kept = {name for shares in shares_at.values() for name in shares}

    def overall(name: str) -> float:
        return fmean(shares.get(name, 0.0) for shares in shares_at.values())

    shown = sorted(sorted(kept), key=overall, reverse=True)[:_MOST_CHANNELS]
    percent = [[100 * shares.get(name, 0.0) for name in shown] for shares in shares_at.values()]
    names = [wrapped(name, 12, 1) for name in shown]

    def draw(panels: Panels) -> None:
        (panel,) = panels
        image = panel.imshow(percent, cmap="Blues", vmin=0, vmax=100, aspect="auto")
        panel.set_xticks(range(len(names)), names, rotation=90)
        panel.set_yticks(range(len(shares_at)), [f"{value:g}" for value in shares_at])
        panel.set_ylabel("Channels kept")
        panel.figure.colorbar(image, ax=panel, label="Folds (%)", aspect=10)

    whose = f"{inputs.subject}'s" if inputs.subject else "the subjects'"
    caption = f"The share of {whose} outer folds that kept each channel."
    if len(kept) > len(shown):
        caption += f" These are the {len(shown)} most frequent of {len(kept)}."
    width = min(PAGE_WIDTH, max(COLUMN_WIDTH, 1.6 + 0.22 * len(shown)))
    return Plot(caption, (width, 1.0 + 0.3 * len(shares_at) + text_width(names)), draw)

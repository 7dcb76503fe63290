"""What a model learned in frequency and time, and which features it kept."""

from itertools import cycle, product
from math import ceil

import numpy as np

from bcisearch.analysis.power import change_from_mean, spectrogram
from bcisearch.figures.canvas import MARGIN, TOP, Panel, Sheet, heat_map, padded, ticks
from bcisearch.figures.colours import BLUE, GREY, INK, MUTED, RULE, SERIES
from bcisearch.figures.inputs import Unit
from bcisearch.maths.arrays import Array

_MOST_BARS = 20
_MOST_SCATTERED, _MOST_CLEANED = 60, 30  # epochs a class: applying a model is the dear part
_MOST_CLASSES = 4
_FROM_CUE = "Time from the cue (s)"


def responses(unit: Unit) -> Sheet | None:
    view = unit.view
    if not (view.learned_responses and view.responses):
        return None
    curves = {name: r / (r.max() or 1.0) for name, r in list(view.responses.items())[: len(SERIES)]}
    subtitle = "Amplitude, with the band-pass before it. Each curve is scaled to its own peak."
    if len(curves) < len(view.responses):
        subtitle += f" The first {len(curves)} of {len(view.responses)}."
    sheet = Sheet(260, "Learned frequency responses", subtitle, unit.name)
    passed = view.frequencies[np.max(list(curves.values()), axis=0) > 0.02]
    top = min(view.sfreq / 2, max(40, 1.15 * passed.max(initial=0)))
    shown = view.frequencies <= top
    panel = Panel(sheet, (60, TOP + 6, 520, 155), (0, top), (0, 1.04))
    panel.y_axis("Relative gain")
    panel.x_axis("Frequency (Hz)")
    for k, curve in enumerate(curves.values()):
        # Each is thinner than the one before, so that curves which coincide can all be seen.
        width = 2.8 - 1.8 * (k + 0.5) / len(curves)
        sheet.lines([panel.path(view.frequencies[shown], curve[shown])], SERIES[k], width)
    sheet.legend(600, TOP + 12, [(n, color, "s") for n, color in zip(curves, SERIES, strict=False)])
    return sheet


def windows(unit: Unit) -> Sheet | None:
    learned = unit.view.windows
    if not learned:
        return None
    subtitle = "The samples that each filter draws on. Grey: the part of the epoch it chose from."
    height = 34 * len(learned)
    sheet = Sheet(TOP + height + 48, "Learned time windows", subtitle, unit.name)
    panel = Panel(sheet, (80, TOP, 490, height), unit.epoch_span, (len(learned), 0))
    for k, (name, intervals) in enumerate(learned.items()):
        top, bottom = panel.y([k + 0.22, k + 0.78])
        for spans, color in (([unit.view.span], RULE), (intervals, BLUE)):
            sheet.boxes([(panel.x(a), top, panel.x(b), bottom) for a, b in spans], color)
        sheet.text(72, panel.y(k + 0.5), name, align="right", room=68)
        times = ", ".join(f"{a:.2f} to {b:.2f}" for a, b in intervals)
        sheet.text(580, panel.y(k + 0.5), f"{times} s", color=MUTED, room=140)
    panel.x_axis(_FROM_CUE)
    return sheet


def selection(unit: Unit) -> Sheet | None:
    chosen = unit.view.selection
    if chosen is None:
        return None
    weights, kept = np.asarray(chosen.weights, dtype=float), np.asarray(chosen.kept)
    rows = np.arange(len(weights))
    subtitle = f"{kept.sum()} of {len(rows)} kept."
    if len(rows) > _MOST_BARS:
        rows = np.lexsort((-np.abs(weights), ~kept))[:_MOST_BARS]
        rows = rows[kept[rows] | (weights[rows] != 0)]
        subtitle += f" The {len(rows)} largest are shown, the kept ones first."
    height = 16 * max(2, len(rows))
    sheet = Sheet(TOP + height + 48, "Feature selection", subtitle, unit.name)
    panel = Panel(
        sheet, (200, TOP, 410, height), padded([0, *weights[rows]], 0.03), (height / 16, 0)
    )
    bars = [
        (panel.x(0), panel.y(k + 0.15), panel.x(weights[i]), panel.y(k + 0.85))
        for k, i in enumerate(rows)
    ]
    sheet.boxes(bars, [BLUE if kept[i] else GREY for i in rows])
    sheet.lines([panel.path([0, 0], panel.y_limits)], MUTED, 0.7)
    for k, i in enumerate(rows):
        color = INK if kept[i] else MUTED
        sheet.text(194, panel.y(k + 0.5), chosen.names[i], align="right", color=color, room=190)
    panel.x_axis(chosen.measure[:1].upper() + chosen.measure[1:])
    sheet.legend(634, TOP + 8, [("kept", BLUE, "s"), ("dropped", GREY, "s")])
    return sheet


def features(unit: Unit) -> Sheet | None:
    if unit.model is None:
        return None
    is_bank = len(unit.view.groups) > 5
    rows = unit.sample(_MOST_SCATTERED // (3 if is_bank else 1))
    values, y = unit.model.transform(unit.epochs.X[rows]), unit.epochs.y[rows]
    gap = np.ptp([values[y == c].mean(axis=0) for c in np.unique(y)], axis=0)
    deviation = values.std(axis=0)
    top = np.argsort(-gap / np.where(deviation > 0, deviation, np.inf), kind="stable")[:2]
    names = unit.view.features
    if len(names) != values.shape[1]:
        names = [f"feature {k + 1}" for k in range(values.shape[1])]
    subtitle = "These are the epochs that the model was trained on, so the separation flatters it."
    sheet = Sheet(330, "The top features", subtitle, unit.name)
    across = values[:, top[0]]
    up, label = (values[:, top[1]], names[top[1]]) if len(top) > 1 else (rows, "Epoch")
    panel = Panel(sheet, (66, TOP + 4, 430, 226), padded(across), padded(up))
    panel.y_axis(label)
    panel.x_axis(names[top[0]])
    styles = list(zip(unit.epochs.classes, cycle(SERIES), cycle("o^s"), strict=False))
    for c, (_, color, marker) in enumerate(styles):
        sheet.dots(panel.x(across[y == c]), panel.y(up[y == c]), color, 6.5, marker, 0.8)
    sheet.legend(526, TOP + 12, styles)
    notes = (
        f"{len(rows)} of {len(unit.epochs.y)} epochs",
        f"{len(top)} of {len(names):,} features, by the",
        "distance of the class means",
    )
    for k, note in enumerate(notes):
        sheet.text(522, TOP + 24 + 18 * len(styles) + 15 * k, note, size=9.5, color=MUTED)
    return sheet


def _hand_channels(positions: Array) -> list[int]:
    """Those nearest to C3 and C4, or else the first and the last."""
    if np.isfinite(positions).any():
        found = [int(np.nanargmin(np.hypot(*(positions - (x, 0)).T))) for x in (-0.4, 0.4)]
        if found[0] != found[1]:
            return found
    return [0, len(positions) - 1]


def cleaning(unit: Unit) -> Sheet | None:
    """Fig. 1 of Koldovský et al. (2012), for both hand areas and each class."""
    if unit.model is None or unit.model.settings_["clean"] != "ubss":
        return None
    rows = unit.sample(_MOST_CLEANED)
    stages, y = unit.model.before_and_after_cleaning(unit.epochs.X[rows]), unit.epochs.y[rows]
    low, high = unit.model.settings_["band"]
    classes = np.unique(y)[:_MOST_CLASSES]
    columns = [(channel, c) for channel in _hand_channels(unit.positions) for c in classes]
    maps = {}
    for (j, x), (k, (channel, c)) in product(enumerate(stages), enumerate(columns)):
        frequencies, times, power = spectrogram(x.data[y == c, channel], x.sfreq, high)
        inside = frequencies >= min(low, frequencies[-1])
        maps[j, k] = change_from_mean(power[:, inside])
    limit = max(1, ceil(np.percentile(np.abs(list(maps.values())), 99)))
    subtitle = f"Change from each frequency's mean power, over {len(rows)} training epochs."
    subtitle += " Blue is desynchronisation."
    sheet = Sheet(372, "Before and after UBSS cleaning", subtitle, unit.name)
    step = 648 / len(columns)
    for (j, k), change in maps.items():
        box = (60 + step * k, TOP + 20 + 122 * j, step - 10, 112)
        panel = heat_map(sheet, box, stages[j].tmin + times, frequencies[inside], change / limit)
        if k == 0:
            panel.y_axis(f"{('Before', 'After')[j]} (Hz)", grid=False)
        if j == 0:
            title = f"{stages[j].channels[columns[k][0]]}, {unit.epochs.classes[columns[k][1]]}"
            sheet.text(box[0] + box[2] / 2, TOP + 9, title, align="center", room=step - 4)
        else:
            panel.x_axis("", ticks(*panel.x_limits, 4))
    sheet.text(379, panel.bottom + 29, _FROM_CUE, align="center")
    sheet.colour_bar(MARGIN + 520, 360, f"−{limit} dB", f"+{limit} dB")
    return sheet

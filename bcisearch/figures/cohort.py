"""Figures of all subjects together: scores, paired differences, choices, and power."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import ceil, floor
from statistics import fmean

import numpy as np

from bcisearch.analysis.power import SITES, ClassPower
from bcisearch.analysis.statistics import Comparison, mean_interval
from bcisearch.figures.canvas import MARGIN, TOP, Panel, Sheet, heat_map, ticks
from bcisearch.figures.catalogue import COHORT
from bcisearch.figures.colours import BLUE, GREY, INK, MUTED, ORANGE, RULE
from bcisearch.figures.marks import WIDTH
from bcisearch.maths.metrics import METRICS
from bcisearch.text.formatting import p_text

Scores = Mapping[str, Mapping[str, float]]
"""By method and subject."""
Span = tuple[float, float]
_FEWEST = 6  # subjects for an interval, which with fewer is mostly wider than the axis


def _dot(count: int) -> tuple[float, float]:
    """The size and opacity with which so many dots can be told apart."""
    return (6.0, 0.8) if count <= 15 else (4.5, 0.6) if count <= 50 else (3.4, 0.5)


def _limits(scores: Scores, metric: str, chance: float) -> tuple[int, Span]:
    """What a score is multiplied by, and an axis from below chance and every score to perfect."""
    lowest = min(chance, *(value for values in scores.values() for value in values.values()))
    factor = 100 if METRICS[metric].in_percent else 1
    return factor, (factor * floor(20 * lowest - 0.5) / 20, factor * 1.02)


def scores_by_method(
    scores: Scores, pooled: Sequence[str], metric: str, chance: float, cohort: str
) -> Sheet:
    means = {method: fmean(values.values()) for method, values in scores.items()}
    order = sorted(scores, key=lambda method: (method not in pooled, -means[method]))
    factor, limits = _limits(scores, metric, chance)
    row = 44 if len(order) <= 6 else 28
    subtitle = "Every choice was made inside each outer fold, on its training epochs alone."
    sheet = Sheet(TOP + row * len(order) + 72, COHORT["scores"], subtitle, cohort)
    panel = Panel(sheet, (124, TOP + 8, 520, row * len(order)), limits, (len(order), 0))
    rules = [panel.path([v, v], panel.y_limits) for v, _ in ticks(*limits, 8)]
    sheet.lines(rules, RULE, 0.7)
    sheet.lines([panel.path([factor * chance] * 2, panel.y_limits)], MUTED, 1.0)
    sheet.text(panel.x(factor * chance), TOP + 1, "guessing", align="center", size=9, color=MUTED)
    sheet.text(WIDTH - MARGIN, TOP + 1, "mean", align="right", size=9, color=MUTED)
    for k, method in enumerate(order):
        values = factor * np.array(list(scores[method].values()))
        # A subject has the same height in every row, and the golden ratio spreads them evenly.
        offsets = 0.6 * ((np.arange(len(values)) * 0.618 + 0.2) % 1 - 0.5)
        size, alpha = _dot(len(values))
        colour, y = ORANGE if method in pooled else BLUE, panel.y(k + 0.5)
        sheet.dots(panel.x(values), panel.y(k + 0.5 + offsets), colour, size, alpha=alpha)
        if len(values) >= _FEWEST and (interval := mean_interval(values)):
            sheet.lines([panel.path(np.clip(interval, *limits), [k + 0.5] * 2)], INK, 1.3)
        sheet.lines([panel.path([values.mean()] * 2, [k + 0.22, k + 0.78])], INK, 2.2)
        sheet.text(116, y, method, align="right", room=108, bold=method in pooled)
        fewer = "†" * (len(values) < max(map(len, scores.values())))
        sheet.text(WIDTH - MARGIN, y, fewer + METRICS[metric].text(means[method]), align="right")
    panel.x_axis(f"{METRICS[metric].label} on the outer folds", ticks(*limits, 8))
    bar = "mean" + " and its 95% interval" * (max(map(len, scores.values())) >= _FEWEST)
    sheet.key([("a subject", BLUE, "o"), (bar, INK, "_")])
    if len(set(map(len, scores.values()))) > 1:
        note = "† over fewer subjects"
        sheet.text(WIDTH - MARGIN, sheet.height - 14, note, align="right", color=MUTED)
    return sheet


def paired(
    scores: Scores, comparisons: Sequence[Comparison], metric: str, chance: float, cohort: str
) -> Sheet:
    """Every comparison has the baseline second."""
    baseline, (factor, limits) = comparisons[0].second, _limits(scores, metric, chance)
    columns = min(len(comparisons), 4 if len(comparisons) <= 8 else 5)
    step = min(220, 650 // columns)
    side, row = step - 22, step + 34
    subtitle = f"A dot a subject. Above the line, the method beats {baseline}. p is Holm's."
    height = TOP + row * ceil(len(comparisons) / columns) + 20
    sheet = Sheet(height, COHORT["paired"], subtitle, cohort)
    for k, pair in enumerate(comparisons):
        box = (64 + k % columns * step, TOP + 32 + k // columns * row, side, side)
        panel, marks = Panel(sheet, box, limits, limits), ticks(*limits, 4)
        panel.y_axis("", numbers=k % columns == 0, marks=marks)
        panel.x_axis("", marks)
        sheet.lines([panel.path(limits, limits)], GREY, 1.0)
        both = [subject for subject in scores[pair.first] if subject in scores[baseline]]
        x, y = ([factor * scores[m][subject] for subject in both] for m in (baseline, pair.first))
        size, alpha = _dot(len(both))
        sheet.dots(panel.x(x), panel.y(y), BLUE, size * min(1, side / 130), alpha=alpha)
        middle, p = panel.left + side / 2, p_text(pair.p_holm, equals=True)
        sheet.text(middle, panel.top - 24, pair.first, align="center", bold=True, room=step - 4)
        note = f"{METRICS[metric].text(pair.difference, signed=True)}, p {p}"
        sheet.text(middle, panel.top - 10, note, align="center", size=9.5, color=MUTED)
    label = METRICS[metric].label
    sheet.text(53 + columns * step / 2, height - 14, f"{label} of {baseline}", align="center")
    middle = (TOP + height - 12) / 2
    sheet.text(18, middle, f"{label} of the method", align="center", upward=True, room=height - TOP)
    return sheet


def _coverage(sheet: Sheet, left: int, spans: Sequence[Span], whole: Span, total: int) -> Panel:
    """At each value, how many of the spans hold it."""
    panel = Panel(sheet, (left, TOP + 24, 190, sheet.height - TOP - 68), whole, (0, total))
    panel.y_axis("", marks=ticks(0, total, integer=True))
    for start, end in pairwise(np.unique(np.clip(spans, *whole))):
        count = sum(low < (start + end) / 2 < high for low, high in spans)
        sheet.boxes([(panel.x(start), panel.bottom, panel.x(end), panel.y(count))], BLUE)
    return panel


def choices(
    methods: Counter[str], bands: Sequence[Span], windows: Sequence[Span], epoch: Span, cohort: str
) -> Sheet:
    """`bands` leaves out the subjects whose model has no single band."""
    total, rows = methods.total(), max(len(methods), 7)
    subtitle = "By each subject's search on all its epochs. The bars count subjects."
    if len(bands) < total:
        subtitle += f" {total - len(bands)} had their family's own bands."
    sheet = Sheet(TOP + 68 + 18 * rows, COHORT["choices"], subtitle, cohort)
    panel = Panel(sheet, (104, TOP + 24, 100, 18 * rows), (0, max(methods.values())), (rows, 0))
    for k, (method, count) in enumerate(methods.most_common()):
        sheet.boxes([(panel.left, panel.y(k + 0.15), panel.x(count), panel.y(k + 0.85))], BLUE)
        sheet.text(98, panel.y(k + 0.5), method, align="right", room=92)
        sheet.text(panel.x(count) + 5, panel.y(k + 0.5), str(count), color=MUTED)
    top = max(40, min(100, max((high for _, high in bands), default=0)))
    _coverage(sheet, 270, bands, (0, top), total).x_axis("Frequency (Hz)", ticks(0, top, 4))
    _coverage(sheet, 508, windows, epoch, total).x_axis("Time from the cue (s)", ticks(*epoch, 5))
    for x, title in ((104, "Method"), (270, "Inside the band"), (508, "Inside the window")):
        sheet.text(x, TOP + 8, title, bold=True)
    return sheet


def power(mean: ClassPower, classes: Sequence[str], cohort: str) -> Sheet:
    rows = (
        [f"{classes[0]} − {classes[1]}"]
        if len(classes) == 2
        else [f"{c} − others" for c in classes]
    )
    maps = mean.decibels[: len(rows)]
    limit = max(0.5, ceil(2 * np.nanpercentile(np.abs(maps), 99.5)) / 2)
    height = 170 if len(rows) == 1 else 110
    subtitle = "Smoothed log power, with no model. Blue means less in the class named first."
    sheet = Sheet(TOP + len(rows) * (height + 28) + 50, COHORT["power"], subtitle, cohort)
    for j, name in enumerate(rows):
        for k, site in enumerate(SITES):
            box = (60 + 218 * k, TOP + 20 + j * (height + 28), 206, height)
            known = np.isfinite(maps[j, k]).all()
            values = np.nan_to_num(maps[j, k] / limit)
            panel = heat_map(sheet, box, mean.times, mean.frequencies, values)
            title = f"{site}: {name if known else 'no channel'}"
            sheet.text(box[0] + 103, box[1] - 10, title, align="center", room=206)
            if k == 0:
                panel.y_axis("Frequency (Hz)", grid=False)
            if j == len(rows) - 1:
                panel.x_axis("Time from the cue (s)", ticks(*panel.x_limits, 5))
    sheet.colour_bar(MARGIN + 514, sheet.height - 12, f"−{limit:g} dB", f"+{limit:g} dB")
    return sheet

"""Figures of all subjects together: scores, paired differences, choices, and power."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from bcisearch.analysis.measures import read_measures
from bcisearch.analysis.power import SITES, ClassPower, mean_power
from bcisearch.analysis.statistics import Comparison, mean_interval
from bcisearch.figures.plot import (
    ACCENT,
    FROM_CUE,
    GREY,
    MAIN,
    NOT_MEASURED,
    PAGE_WIDTH,
    NotAvailable,
    Panels,
    Plot,
    grid,
    ink,
    text_width,
    wrapped,
)
from bcisearch.figures.spectra import add_decibel_bar, draw_power
from bcisearch.maths.metrics import METRICS
from bcisearch.results.curves import Curve
from bcisearch.spec.curves import CurveName
from bcisearch.store.reader import Store
from bcisearch.text.formatting import counted, p_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Span = tuple[float, float]
_FEWEST_FOR_INTERVAL = 6  # subjects; with fewer it is mostly wider than the axis


@dataclass(frozen=True)
class Choice:
    """What one subject's search on all its epochs chose."""

    method: str
    params: Mapping[str, Any]


@dataclass(frozen=True)
class CohortInputs:
    """A sweep's results across its subjects."""

    store: Store
    metric: str
    scores: Mapping[str, Mapping[str, float]]
    """By method and person. A method without any is left out."""
    against_baseline: Sequence[Comparison]
    choices: Mapping[str, Choice]
    """By subject."""
    guessing: float
    """What a decoder without information can score."""
    curves: Mapping[CurveName, Curve]
    method: str
    """The one whose curves are drawn."""
    subject: str | None = None
    """One to single out: it is marked among the scores, and alone in `power`."""

    @property
    def person(self) -> str | None:
        """Whose score `subject` counts towards."""
        if self.subject is None:
            return None
        return self.store.manifest.subjects[self.subject].person or self.subject

    @property
    def factor(self) -> int:
        """What a score is multiplied by on an axis."""
        return 100 if METRICS[self.metric].in_percent else 1

    @property
    def limits(self) -> Span:
        """Of an axis that runs from below guessing and every score to a perfect one."""
        lowest = min(self.guessing, *(min(own.values()) for own in self.scores.values()))
        return self.factor * floor(20 * lowest - 0.5) / 20, self.factor * 1.02


def _draw_subjects(
    panel: "Axes", x: Any, y: Any, colour: str, people: Sequence[str], marked: str | None
) -> None:
    """A dot for each person, smaller and paler the more there are, and a ring around one."""
    size, alpha = (5, 0.8) if len(people) <= 15 else (3.8, 0.6) if len(people) <= 50 else (3, 0.5)
    panel.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, alpha=alpha)
    if marked in people:
        k = people.index(marked)
        panel.plot(x[k], y[k], "o", color=ink(), markersize=size + 4, fillstyle="none")


def _marked_note(inputs: CohortInputs) -> str:
    return "" if inputs.person is None else f" The ring marks {inputs.person}."


def scores(inputs: CohortInputs) -> Plot:
    """Each method's nested scores, with a dot for each subject."""
    n_people = max(map(len, inputs.scores.values()), default=0)
    if n_people < 2:
        raise NotAvailable("fewer than two subjects have a score")
    metric, pooled = METRICS[inputs.metric], inputs.store.pooled
    means = {method: fmean(own.values()) for method, own in inputs.scores.items()}
    order = sorted(means, key=lambda method: (method not in pooled, -means[method]))
    incomplete = [method for method in order if len(inputs.scores[method]) < n_people]
    names = [wrapped(method, 20, 1) for method in order]

    def draw(panels: Panels) -> None:
        (panel,) = panels
        panel.axvline(inputs.factor * inputs.guessing, color=GREY, linestyle="--", linewidth=1)
        for row, method in enumerate(order):
            people = list(inputs.scores[method])
            values = inputs.factor * np.array(list(inputs.scores[method].values()))
            # A subject has the same height in every row, and the golden ratio spreads them evenly.
            heights = row + 0.6 * ((np.arange(len(values)) * 0.618 + 0.2) % 1 - 0.5)
            colour = ACCENT if method in pooled else MAIN
            _draw_subjects(panel, values, heights, colour, people, inputs.person)
            interval = mean_interval(values) if len(values) >= _FEWEST_FOR_INTERVAL else None
            if interval is not None:
                panel.hlines(row, *interval, color=ink(), linewidth=1, zorder=3)
            panel.vlines(values.mean(), row - 0.3, row + 0.3, color=ink(), linewidth=2, zorder=3)
            mean = metric.text(means[method]) + ("†" if method in incomplete else "")
            panel.text(1.02, row, mean, transform=panel.get_yaxis_transform(), va="center")
        panel.text(1.02, 1, "mean", transform=panel.transAxes, va="bottom", fontsize="small")
        panel.set_yticks(range(len(order)), names)
        panel.set(xlim=inputs.limits, ylim=(len(order) - 0.5, -0.5), xlabel=metric.label)

    bar = "mean and its 95% interval" if n_people >= _FEWEST_FOR_INTERVAL else "mean"
    caption = (
        f"Each dot is one of {n_people} subjects, on the outer folds. The bar is the {bar}, and "
        "the dashed line is guessing. Every choice was made inside each outer fold, on its "
        f"training epochs alone.{_marked_note(inputs)}"
    )
    if incomplete:
        caption += " † Over fewer subjects."
    row_height = 0.42 if len(order) <= 6 else 0.27
    return Plot(caption, (5 + text_width(names), 0.7 + row_height * len(order)), draw)


def paired(inputs: CohortInputs) -> Plot:
    """Each method's scores against the baseline's."""
    pairs = inputs.against_baseline
    if not pairs:
        raise NotAvailable("it needs two methods with scores for two or more subjects")
    metric, baseline = METRICS[inputs.metric], pairs[0].second
    n_columns = min(len(pairs), 4 if len(pairs) <= 8 else 5)
    rows = grid(len(pairs), n_columns)

    def draw(panels: Panels) -> None:
        for k, (panel, pair) in enumerate(zip(panels, pairs, strict=True)):
            own, base = inputs.scores[pair.first], inputs.scores[baseline]
            people = [person for person in own if person in base]
            x = [inputs.factor * base[person] for person in people]
            y = [inputs.factor * own[person] for person in people]
            panel.plot(inputs.limits, inputs.limits, color=GREY, linewidth=1)
            _draw_subjects(panel, x, y, MAIN, people, inputs.person)
            panel.set(xlim=inputs.limits, ylim=inputs.limits, box_aspect=1)
            panel.locator_params(nbins=4, steps=(1, 2, 5, 10))
            test = f"{metric.text(pair.difference, signed=True)}, p {p_text(pair.p_holm, True)}"
            panel.set_title(f"{wrapped(pair.first, 18, 1)}\n{test}", fontsize="medium")
            if k % n_columns == 0:
                panel.set_ylabel(wrapped(metric.label, 18))
            else:
                panel.tick_params(labelleft=False)
            if k + n_columns >= len(pairs):
                panel.set_xlabel(f"{wrapped(baseline, 14, 1)}{' (%)' if metric.in_percent else ''}")

    caption = (
        f"Each dot is a subject. Above the line, the method beats {baseline}. Over each panel are "
        f"the mean difference and Wilcoxon's p, with Holm's correction.{_marked_note(inputs)}"
    )
    side = min(2.0, (PAGE_WIDTH - 0.5) / n_columns)
    return Plot(caption, (0.5 + side * n_columns, len(rows) * (side + 0.4) + 0.3), draw, rows)


def _with_ends(span: Any, low: float | None, high: float | None) -> Span:
    """A span, with each end replaced where one is given."""
    return span[0] if low is None else low, span[1] if high is None else high


def _draw_coverage(panel: "Axes", spans: Sequence[Span], whole: Span, total: int) -> None:
    """At each value, how many of the spans hold it."""
    edges = np.unique(np.clip([whole, *spans], *whole))
    middles = (edges[:-1] + edges[1:]) / 2
    counts = np.zeros(len(middles), dtype=int)
    for low, high in spans:
        counts += (low < middles) & (middles < high)
    panel.stairs(counts, edges, fill=True, color=MAIN)
    panel.set(xlim=whole, ylim=(0, total))
    panel.locator_params("y", integer=True, nbins=5)


def choices(inputs: CohortInputs) -> Plot:
    """The methods, bands and windows that the subjects' searches chose."""
    manifest, total = inputs.store.manifest, len(inputs.choices)
    if total < 2:
        raise NotAvailable("fewer than two subjects have a final model")
    plans = [manifest.subjects[name] for name in inputs.choices]
    methods = Counter(dict.fromkeys(manifest.spec.methods, 0))
    if len(methods) == 1 and not any(plan.searched for plan in plans[0].methods.values()):
        raise NotAvailable("there was nothing to choose")
    bands, windows, epochs = [], [], []
    for plan, choice in zip(plans, inputs.choices.values(), strict=True):
        methods[choice.method] += 1
        params = choice.params
        epochs.append((plan.tmin, plan.tmin + plan.n_times / plan.sfreq))
        windows.append(_with_ends(epochs[-1], params.get("t1"), params.get("t2")))
        band = _with_ends(
            params.get("band") or (None, None), params.get("fmin"), params.get("fmax")
        )
        if None not in band and not params.get("bands"):
            bands.append(band)
    noun = "session" if any(plan.person for plan in plans) else "subject"
    counting = f"{noun.capitalize()}s"

    def draw(panels: Panels) -> None:
        by_method, by_band, by_window = panels
        names, counts = zip(*methods.most_common(), strict=True)
        bars = by_method.barh(range(len(names)), counts, 0.7, color=MAIN)
        by_method.bar_label(bars, padding=3)
        by_method.set_yticks(range(len(names)), [wrapped(name, 16, 1) for name in names])
        by_method.set(xlim=(0, 1.2 * max(counts)), ylim=(len(names) - 0.4, -0.6), xlabel=counting)
        by_method.locator_params("x", integer=True, nbins=4)
        highest = max((high for _, high in bands), default=0)
        _draw_coverage(by_band, bands, (0, np.clip(highest, 40, 100)), total)
        by_band.set(xlabel="Frequency (Hz)", ylabel=counting)
        _draw_coverage(by_window, windows, (np.min(epochs), np.max(epochs)), total)
        by_window.set(xlabel=FROM_CUE, ylabel=counting)
        for panel, title in zip(panels, ("Method", "In the band", "In the window"), strict=True):
            panel.set_title(title, fontsize="medium")

    caption = f"What the searches of {counted(total, noun)} chose, each on all its epochs."
    if len(bands) < total:
        caption += f" {total - len(bands)} had their family's own bands."
    return Plot(caption, (PAGE_WIDTH, 0.8 + 0.18 * max(len(methods), 7)), draw, [(2, 3, 3)])


def _power_by_person(store: Store, subjects: Sequence[str]) -> list[ClassPower]:
    """A person's sessions count as one."""
    people: dict[str, list[ClassPower]] = {}
    for name in subjects:
        plan = store.manifest.subjects[name]
        for method in plan.methods:  # each holds the same measure
            measured = read_measures(store, name, method).power
            if measured is not None:
                people.setdefault(plan.person or name, []).append(measured)
                break
    return [mean_power(sessions) for sessions in people.values()]


def power(inputs: CohortInputs) -> Plot:
    """The classes' difference in power, averaged over the subjects with the commonest classes."""
    plans = inputs.store.manifest.subjects
    subjects = list(plans) if inputs.subject is None else [inputs.subject]
    ((classes, _),) = Counter(tuple(plans[name].classes) for name in subjects).most_common(1)
    alike = [name for name in subjects if tuple(plans[name].classes) == classes]
    people = _power_by_person(inputs.store, alike)
    if not people:
        raise NotAvailable(f"no channel is near C3, Cz or C4, or else {NOT_MEASURED}")
    mean = mean_power(people)
    names = [wrapped(name, 12, 1) for name in classes]
    if len(names) == 2:
        contrasts = [f"{names[0]} − {names[1]}"]
    else:
        contrasts = [f"{name} − others" for name in names]
    decibels = mean.decibels[: len(contrasts)]
    limit = max(0.5, ceil(2 * np.nanpercentile(np.abs(decibels), 99.5)) / 2)

    def draw(panels: Panels) -> None:
        for k, panel in enumerate(panels):
            row, column = divmod(k, len(SITES))
            values = decibels[row, column]
            image = draw_power(panel, mean.times, mean.frequencies, values, limit)
            what = contrasts[row] if np.isfinite(values).all() else "no channel"
            panel.set_title(f"{list(SITES)[column]}: {what}", fontsize="medium")
            is_last_row = row == len(contrasts) - 1
            panel.tick_params(labelleft=column == 0, labelbottom=is_last_row)
            if column == 0:
                panel.set_ylabel("Frequency (Hz)")
            if is_last_row:
                panel.set_xlabel(FROM_CUE)
        add_decibel_bar(panels, image, "Difference (dB)")

    whose = inputs.subject or counted(len(people), "subject")
    caption = (
        f"Smoothed log power of {whose}, with no model. Blue means less power in the class that is "
        "named first."
    )
    height = 2.3 if len(contrasts) == 1 else 0.5 + 1.4 * len(contrasts)
    return Plot(caption, (PAGE_WIDTH, height), draw, grid(len(SITES) * len(contrasts), len(SITES)))

"""What a model learned in frequency and time, and which features it kept."""

from itertools import cycle
from math import ceil

import numpy as np

from bcisearch.figures.inputs import ModelInputs, SubjectInputs
from bcisearch.figures.plot import (
    FROM_CUE,
    GREY,
    MAIN,
    NOT_MEASURED,
    PAGE_WIDTH,
    NotAvailable,
    Panels,
    Plot,
    add_legend,
    grid,
    ink,
    legend_width,
    wrapped,
)
from bcisearch.figures.spectra import add_decibel_bar, draw_power
from bcisearch.text.formatting import counted

_MOST_CURVES, _MOST_BARS = 8, 20


def responses(inputs: ModelInputs) -> Plot:
    """The amplitude response of each learned temporal filter."""
    description = inputs.model.description
    if not (description.learned_responses and description.responses):
        raise NotAvailable("the model learns no frequency response")
    curves = {}
    for name, response in list(description.responses.items())[:_MOST_CURVES]:
        curves[name] = response / (response.max() or 1.0)
    caption = "Amplitude, with the band-pass before it. Each curve is scaled to its own peak."
    if len(curves) < len(description.responses):
        caption += f" These are the first {len(curves)} of {len(description.responses)}."
    passed = description.frequencies[np.max(list(curves.values()), axis=0) > 0.02]
    top = min(description.sfreq / 2, max(40, 1.15 * passed.max(initial=0)))

    def draw(panels: Panels) -> None:
        (panel,) = panels
        lines = []
        for k, curve in enumerate(curves.values()):
            # Each is thinner than the one before, so that curves which coincide can all be seen.
            width = 2.4 - 1.6 * (k + 0.5) / len(curves)
            lines += panel.plot(description.frequencies, curve, linewidth=width)
        panel.set(xlim=(0, top), ylim=(0, 1.04), xlabel="Frequency (Hz)", ylabel="Relative gain")
        add_legend(panel, lines, list(curves))

    return Plot(caption, (4.3 + legend_width(curves), 2.3), draw)


def windows(inputs: ModelInputs) -> Plot:
    """The parts of the epoch that each filter uses."""
    description = inputs.model.description
    learned = description.windows
    if not learned:
        raise NotAvailable("the model learns no time window")
    labels = []
    for name, intervals in learned.items():
        times = ", ".join(f"{start:.2f} to {end:.2f}" for start, end in intervals)
        labels.append(f"{wrapped(name, 28, 1)}\n{wrapped(f'{times} s', 28, 1)}")

    def draw(panels: Panels) -> None:
        (panel,) = panels
        first, last = description.span
        for row, intervals in enumerate(learned.values()):
            height = (row - 0.25, 0.5)
            panel.broken_barh([(first, last - first)], height, facecolor=GREY, alpha=0.4)
            chosen = [(start, end - start) for start, end in intervals]
            panel.broken_barh(chosen, height, facecolor=MAIN)
        panel.set_yticks(range(len(learned)), labels)
        panel.set(xlim=inputs.epoch_span, ylim=(len(learned) - 0.5, -0.5), xlabel=FROM_CUE)

    caption = "The samples that each filter draws on. Grey is the part of the epoch it chose from."
    return Plot(caption, (5.2, 0.6 + 0.42 * len(learned)), draw)


def selection(inputs: ModelInputs) -> Plot:
    """The score of each candidate feature or band, and which were kept."""
    chosen = inputs.model.description.selection
    if chosen is None:
        raise NotAvailable("the model selects no features")
    weights, kept = np.asarray(chosen.weights, dtype=float), np.asarray(chosen.kept)
    shown = np.arange(len(weights))
    caption = f"{kept.sum()} of {len(weights):,} were kept."
    if len(shown) > _MOST_BARS:
        shown = np.lexsort((-np.abs(weights), ~kept))[:_MOST_BARS]
        shown = shown[kept[shown] | (weights[shown] != 0)]
        caption += f" The {len(shown)} largest are shown, the kept ones first."

    def draw(panels: Panels) -> None:
        (panel,) = panels
        rows, bars = np.arange(len(shown)), {}
        for name, among, colour in (("kept", kept[shown], MAIN), ("dropped", ~kept[shown], GREY)):
            if among.any():
                bars[name] = panel.barh(rows[among], weights[shown][among], 0.7, color=colour)
        panel.axvline(0, color=ink(), linewidth=0.8)
        panel.set_yticks(rows, [wrapped(chosen.names[k], 36, 1) for k in shown])
        panel.set_ylim(len(shown) - 0.4, -0.6)
        panel.set_xlabel(chosen.measure[:1].upper() + chosen.measure[1:])
        if "dropped" in bars:
            add_legend(panel, list(bars.values()), list(bars))

    return Plot(caption, (5.6, 0.6 + 0.17 * max(3, len(shown))), draw)


def features(inputs: SubjectInputs) -> Plot:
    """Training epochs in the plane of the two features that separate the classes best."""
    inputs.require_one_model()
    top = inputs.examples.features
    if top is None:
        raise NotAvailable(NOT_MEASURED)
    across, y = top.values[:, 0], inputs.y[top.epochs]
    if len(top.names) > 1:
        up, up_name = top.values[:, 1], top.names[1]
    else:
        up, up_name = top.epochs, "Epoch"

    def draw(panels: Panels) -> None:
        (panel,) = panels
        dots = []
        for label, marker in zip(range(len(inputs.classes)), cycle("o^sDv")):
            own = y == label
            dots += panel.plot(across[own], up[own], marker, markersize=5, mew=0, alpha=0.8)
        panel.set(xlabel=wrapped(top.names[0], 36), ylabel=wrapped(up_name, 36))
        add_legend(panel, dots, inputs.classes)

    caption = (
        f"{len(top.names)} of {counted(int(top.n_features), 'feature')}, chosen by the distance of "
        f"the class means, for {len(top.epochs)} of {len(inputs.y):,} epochs. The model was "
        "trained on these epochs, so they separate better than new ones will."
    )
    return Plot(caption, (3.5 + legend_width(inputs.classes), 3.0), draw)


def cleaning(inputs: SubjectInputs) -> Plot:
    """Power over time and frequency, before UBSS cleaning and after it."""
    if not inputs.model.description.sources:
        raise NotAvailable("the model does not use UBSS cleaning")
    power = inputs.examples.cleaning
    if power is None:
        raise NotAvailable(NOT_MEASURED)
    decibels = power.decibels.astype(float)
    limit = max(1, ceil(np.percentile(np.abs(decibels), 99)))
    n_columns = len(power.titles)

    def draw(panels: Panels) -> None:
        for k, panel in enumerate(panels):
            row, column = divmod(k, n_columns)
            image = draw_power(panel, power.times, power.frequencies, decibels[row, column], limit)
            panel.tick_params(labelleft=column == 0, labelbottom=row == 1)
            if column == 0:
                panel.set_ylabel(f"{('Before', 'After')[row]}\nFrequency (Hz)")
            if row == 0:
                title = wrapped(power.titles[column], 72 // n_columns)
                panel.set_title(title, fontsize="medium")
            else:
                panel.set_xlabel("Time (s)")
        add_decibel_bar(panels, image, "Change in power (dB)")

    caption = (
        f"The change from each frequency's mean power, over {power.n_epochs} training epochs. "
        "Time is from the cue, and blue is desynchronisation."
    )
    return Plot(caption, (PAGE_WIDTH, 3.3), draw, grid(2 * n_columns, n_columns))

"""How the search went: test errors, scores by parameter, and the outer folds' choices."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from bcisearch.figures.inputs import SearchInputs, SubjectInputs
from bcisearch.figures.plot import (
    ACCENT,
    COLUMN_WIDTH,
    GREY,
    MAIN,
    NotAvailable,
    Panels,
    Plot,
    add_legend,
    ink,
    text_width,
    wrapped,
)
from bcisearch.figures.scales import Scale, ScaleRows
from bcisearch.maths.arrays import Array
from bcisearch.search.nested_score import outer_predictions
from bcisearch.text.formatting import counted

_MOST_DOTS = 1000
_HALF_BAR = 0.36
_CHOSEN: dict[str, Any] = {"color": ACCENT, "markersize": 6, "markeredgewidth": 0, "zorder": 4}


def confusion(inputs: SubjectInputs) -> Plot:
    """The outer-test predictions of all repeats, by true and predicted class."""
    tested, predicted = outer_predictions(list(inputs.folds))
    if not len(tested):
        raise NotAvailable("no outer fold has a test score")
    n_classes = len(inputs.classes)
    counts = np.zeros((n_classes, n_classes), dtype=int)
    np.add.at(counts, (inputs.y[tested], predicted), 1)
    shares = counts / np.maximum(1, counts.sum(axis=1, keepdims=True))

    repeats = len({fold.repeat for fold in inputs.folds})
    failed = sum(fold.error is not None for fold in inputs.folds)
    if failed:
        caption = f"Incomplete: {failed} of {len(inputs.folds)} outer folds failed."
    else:
        how_often = f"in {repeats} repeats" if repeats > 1 else "once"
        n_epochs = len(np.unique(tested))
        caption = f"Outer-test predictions of {n_epochs:,} epochs, each tested {how_often}."

    names = [wrapped(name, 14) for name in inputs.classes]

    def draw(panels: Panels) -> None:
        (panel,) = panels
        edges = np.arange(n_classes + 1) - 0.5
        panel.grid(False)
        panel.pcolormesh(edges, edges, shares, cmap="Blues", vmin=-0.05, vmax=1.05, ec="white")
        for (row, column), share in np.ndenumerate(shares):
            text = f"{share:.1%}\n({counts[row, column]:,})"
            colour = "white" if share > 0.58 else "black"
            panel.text(column, row, text, ha="center", va="center", color=colour)
        panel.set_xticks(range(n_classes), names)
        panel.set_yticks(range(n_classes), names)
        panel.set(xlabel="Predicted class", ylabel="True class", aspect="equal", frame_on=False)
        panel.set_ylim(n_classes - 0.5, -0.5)
        panel.tick_params(length=0)

    side = max(1.9, n_classes * max(0.62, text_width(names) + 0.1))
    size = (side + 0.5 + text_width(names), side + 0.55)
    return Plot(f"{caption} Each row sums to 100%.", size, draw)


def _search_of(inputs: SubjectInputs) -> tuple[SearchInputs, list[Scale]]:
    """A method's studies, and a scale for each parameter that they searched."""
    search = inputs.search
    if search is None:
        raise NotAvailable("it shows one method's search, and an ensemble draws on several")
    if not search.plan.searched:
        raise NotAvailable("no parameter was searched")
    return search, [Scale(name, dimension) for name, dimension in search.plan.searched.items()]


def _places(scale: Scale, configurations: Sequence[Mapping[str, Any]]) -> Array:
    """Where each configuration lies on a scale; NaN for one that lacks the parameter."""
    has_it = np.array([scale.name in params for params in configurations], dtype=bool)
    places = np.full(len(configurations), np.nan)
    places[has_it] = scale.place([p[scale.name] for p in configurations if scale.name in p])
    return places


def _scored(search: SearchInputs) -> tuple[list[dict[str, Any]], Array]:
    """The parameters and the scores of the final study's trials that succeeded."""
    trials = [trial for trial in search.trials if trial.score is not None]
    if not trials:
        raise NotAvailable("no trial of the final study succeeded")
    return [trial.params for trial in trials], np.array([trial.score for trial in trials])


def _group_means(groups: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The groups that have trials, their sizes and their mean scores."""
    sizes = np.bincount(groups)
    used = np.flatnonzero(sizes)
    return used, sizes[used], np.bincount(groups, scores)[used] / sizes[used]


def _parameters_caption(search: SearchInputs, n_scored: int) -> str:
    caption = f"{counted(n_scored, 'trial')} of the search on all epochs"
    pruned = sum(trial.pruned for trial in search.trials)
    failed = len(search.trials) - n_scored - pruned
    if pruned:
        caption += f"; {pruned:,} more {'was' if pruned == 1 else 'were'} pruned"
    if failed:
        caption += f"; {failed:,} more failed"
    caption += ". These are inner scores, so the highest are too optimistic."
    if n_scored > _MOST_DOTS:
        caption += f" {_MOST_DOTS:,} trials are drawn, and the means are over all."
    return caption


def parameters(inputs: SubjectInputs) -> Plot:
    """The final study's inner scores against each parameter."""
    search, scales = _search_of(inputs)
    configurations, scores = _scored(search)
    factor = 100 if search.metric.in_percent else 1
    scores = factor * scores
    rows = ScaleRows(scales)

    def draw(panels: Panels) -> None:
        # Evenly spaced in rank, so that the highest and the lowest are among them.
        ranks = np.linspace(0, len(scores) - 1, min(_MOST_DOTS, len(scores))).round().astype(int)
        shown = np.argsort(scores, kind="stable")[ranks]
        jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(shown))
        size, alpha = (3.5, 0.6) if len(shown) < 200 else (2.2, 0.35)
        key: dict[str, Any] = {}
        for scale, panel in zip(scales, panels, strict=True):
            places = _places(scale, configurations)
            x = places[shown] if scale.choices is None else places[shown] + jitter
            dots = panel.plot(x, scores[shown], "o", color=MAIN, ms=size, mew=0, alpha=alpha)
            key["trial"] = dots[0]
            known = np.isfinite(places)
            used, _, means = _group_means(scale.groups(places[known]), scores[known])
            key["mean"] = panel.hlines(means, used - _HALF_BAR, used + _HALF_BAR, ink(), zorder=3)
            if search.results.final.winner is not None:
                winner = search.trials[search.results.final.winner]
                score = np.nan if winner.score is None else factor * winner.score
                (key["chosen"],) = panel.plot(
                    _places(scale, [winner.params]), score, "D", **_CHOSEN
                )
        # The axis spans at least two points, so that a trifle does not look like a difference.
        margin = max(0.07 * np.ptp(scores), (0.02 * factor - np.ptp(scores)) / 2)
        label = f"Inner {search.metric.title}{' (%)' if factor == 100 else ''}"
        rows.label_axes(panels, wrapped(label, 20), (scores.min() - margin, scores.max() + margin))
        add_legend(rows.legend_panel(panels), list(key.values()), list(key))

    return Plot(_parameters_caption(search, len(scores)), rows.size, draw, rows.widths)


def main_effect(groups: Array, scores: Array, sampled: bool) -> float:
    """The share of the scores' variance that lies between the groups' means: η².

    In a sample of the space some share arises by chance, and ε² (Kelley's) takes that off.
    """
    used, sizes, means = _group_means(groups, scores)
    share = float(sizes @ (means - scores.mean()) ** 2 / (len(scores) * scores.var()))
    if not sampled:
        return share
    spare = len(scores) - len(used)
    return max(0.0, 1 - (1 - share) * (len(scores) - 1) / spare) if spare else 0.0


def importance(inputs: SubjectInputs) -> Plot:
    """Each parameter's share of the variance of the final study's inner scores."""
    search, scales = _search_of(inputs)
    configurations, scores = _scored(search)
    if len(scales) < 2:
        raise NotAvailable("only one parameter was searched")
    if len(scores) < 4 or np.ptp(scores) < 1e-9:
        raise NotAvailable("too few trials differ in their score")
    sampled = search.plan.sampler != "grid" or any(trial.pruned for trial in search.trials)
    shares = {}
    for scale in scales:
        places = _places(scale, configurations)
        known = np.isfinite(places)
        shares[scale.name] = 0.0
        if known.any() and np.ptp(scores[known]) >= 1e-9:
            # A parameter that only some trials have can explain only their part of the variance.
            part = known.mean() * scores[known].var() / scores.var()
            effect = main_effect(scale.groups(places[known]), scores[known], sampled)
            shares[scale.name] = part * effect
    order = sorted(shares, key=lambda name: -shares[name])
    names = [wrapped(name, 28, 1) for name in order]

    def draw(panels: Panels) -> None:
        (panel,) = panels
        bars = panel.barh(range(len(order)), [100 * shares[n] for n in order], 0.7, color=MAIN)
        panel.bar_label(bars, fmt="{:.0f}%", padding=3)
        panel.set_yticks(range(len(order)), names)
        panel.set(xlim=(0, 100), ylim=(len(order) - 0.4, -0.6))
        panel.set_xlabel(f"Variance explained (%, {'ε²' if sampled else 'η²'})")

    low, high = search.metric.text(scores.min()), search.metric.text(scores.max())
    unit = "%" if search.metric.in_percent else ""
    caption = (
        f"Each parameter's own share of the variance of the inner score, over {len(scores):,} "
        f"trials that scored {low} to {high}{unit}. Interactions are left out, and the shares "
        "depend on the ranges searched."
    )
    if sampled or len(scores) != prod(scale.n_values for scale in scales):
        caption += " The trials are not a full grid, so the shares can overlap."
    return Plot(caption, (COLUMN_WIDTH + text_width(names), 0.65 + 0.22 * len(order)), draw)


def stability(inputs: SubjectInputs) -> Plot:
    """How many outer folds chose each value of each parameter."""
    search, scales = _search_of(inputs)
    final, n_folds = search.results.final.params, len(search.results.folds)
    chosen = [fold.params for fold in search.results.folds if fold.params is not None]
    if n_folds < 2 or not chosen:
        raise NotAvailable("fewer than two outer folds made a choice")
    rows = ScaleRows(scales)

    def draw(panels: Panels) -> None:
        key: dict[str, Any] = {}
        for scale, panel in zip(scales, panels, strict=True):
            places = _places(scale, chosen)
            groups, counts = np.unique(
                scale.groups(places[np.isfinite(places)]), return_counts=True
            )
            bars = panel.bar(groups, 100 * counts / n_folds, 2 * _HALF_BAR, color=GREY)
            panel.bar_label(bars, counts, fontsize="small", padding=2)
            panel.set_yticks((0, 50, 100))
            if len(groups):
                key["folds"] = bars
            if final is not None:
                place = _places(scale, [final])
                (key["final choice"],) = panel.plot(place, 0, "D", clip_on=False, **_CHOSEN)
                key["final choice"].set_in_layout(False)
        rows.label_axes(panels, "Outer folds (%)", (0, 112))
        add_legend(rows.legend_panel(panels), list(key.values()), list(key))

    if final is None or len(chosen) < n_folds:
        caption = f"{len(chosen)} of {n_folds} folds made a choice."
    else:
        caption = (
            f"{chosen.count(final)} of {n_folds} folds made the same choice, in every parameter, "
            "as the final search on all epochs."
        )
    caption += " Folds share training epochs, which helps them agree."
    return Plot(caption, rows.size, draw, rows.widths)

"""How the search went: test errors, scores by parameter, and the outer folds' choices."""

from math import prod

import numpy as np

from bcisearch.figures.canvas import MARGIN, TOP, Panel, Sheet, padded
from bcisearch.figures.colours import BLUE, GREY, INK, MUTED, ORANGE, blues
from bcisearch.figures.inputs import Unit
from bcisearch.figures.scales import panels_for
from bcisearch.maths.arrays import Array
from bcisearch.maths.metrics import METRICS
from bcisearch.search.nested_score import outer_predictions
from bcisearch.text.formatting import counted

_MOST_DOTS = 1000


def confusion(unit: Unit) -> Sheet | None:
    results, classes = unit.job.results, unit.epochs.classes
    tested, said = outer_predictions(results.folds)
    if not len(tested):
        return None
    counts = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(counts, (unit.epochs.y[tested], said), 1)
    repeats = len({fold.repeat for fold in results.folds})
    subtitle = f"Outer-test predictions: {len(np.unique(tested))} epochs"
    subtitle += f", each tested in {repeats} repeats." if repeats > 1 else ", each tested once."
    if results.failed_folds:
        subtitle = f"Incomplete: {results.failed_folds} of {len(results.folds)} outer folds failed."
    width, height = min(130, 540 / len(classes)), 70 if len(classes) == 2 else 48
    left, top = max(160, 380 - width * len(classes) / 2), TOP + 38
    subtitle += " Each row sums to 100%."
    sheet = Sheet(top + height * len(classes) + 12, "Confusion matrix", subtitle, unit.name)
    shares = counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
    for (i, j), share in np.ndenumerate(shares):
        x, y = left + width * (j + 0.5), top + height * (i + 0.5)
        across, down = width / 2 - 1, height / 2 - 1
        sheet.boxes([(x - across, y - down, x + across, y + down)], blues(0.1 + 0.85 * share))
        color, size = "white" if share > 0.58 else INK, min(16, width / 4)
        sheet.text(x, y - 9, f"{share:.1%}", align="center", size=size, color=color)
        sheet.text(x, y + 11, f"{counts[i, j]:,}", align="center", color=color)
    for k, name in enumerate(classes):
        sheet.text(left + width * (k + 0.5), TOP + 26, name, align="center", room=width - 2)
        sheet.text(
            left - 8, top + height * (k + 0.5), f"true: {name}", align="right", room=left - 20
        )
    sheet.text(left + width * len(classes) / 2, TOP + 8, "predicted", align="center", color=MUTED)
    return sheet


def _means(groups: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The groups that have trials, their sizes and their mean scores."""
    sizes = np.bincount(groups)
    used = np.flatnonzero(sizes)
    return used, sizes[used], np.bincount(groups, scores)[used] / sizes[used]


def parameters(unit: Unit) -> Sheet | None:
    job, scores = unit.job, unit.scores
    if not unit.scales or not len(scores):
        return None
    factor = 100 if METRICS[job.metric].in_percent else 1
    pruned = sum(trial.pruned for trial in job.trials)
    others = {"were pruned": pruned, "failed": len(job.trials) - len(scores) - pruned}
    subtitle = f"{counted(len(scores), 'trial')} on all epochs"
    subtitle += "".join(f"; {count:,} more {fate}" for fate, count in others.items() if count)
    subtitle += ". These are inner scores, and the highest of them flatter."
    label = f"Inner {METRICS[job.metric].title.replace('balanced', 'bal.')}"
    heading = ("Score against each parameter", subtitle, unit.name)
    label += " (%)" if factor == 100 else ""
    sheet, panels = panels_for(unit.scales, heading, label, padded(factor * scores))
    # Evenly spaced in rank, so that the highest and the lowest are among them.
    ranks = np.linspace(0, len(scores) - 1, min(_MOST_DOTS, len(scores))).round().astype(int)
    shown = np.argsort(scores, kind="stable")[ranks]
    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(shown))
    size, alpha = (4.5, 0.6) if len(shown) < 200 else (2.6, 0.35)
    for scale, places, panel in zip(unit.scales, unit.places, panels, strict=True):
        x = places[shown] + (0 if scale.choices is None else jitter)
        sheet.dots(panel.x(x), panel.y(factor * scores[shown]), BLUE, size, alpha=alpha)
        used, _, means = _means(scale.groups(places), factor * scores)
        pairs = zip(used, means, strict=True)
        sheet.lines([panel.path([k - 0.36, k + 0.36], [m, m]) for k, m in pairs], INK, 1.5)
        if job.results.final.winner is not None:
            winner = job.trials[job.results.final.winner]
            at = panel.path(
                scale.place([winner.params[scale.name]]), [factor * (winner.score or 0)]
            )
            sheet.dots(at[:, 0], at[:, 1], ORANGE, 8, "D")
    dots = "trial" if len(shown) == len(scores) else f"trial ({len(shown):,} are drawn)"
    sheet.key([(dots, BLUE, "o"), ("mean", INK, "_"), ("chosen", ORANGE, "D")])
    return sheet


def main_effect(groups: Array, scores: Array, sampled: bool) -> float:
    """The share of the scores' variance that lies between the groups' means: η².

    In a sample of the space some share arises by chance, and ε² (Kelley's) takes that off.
    """
    used, sizes, means = _means(groups, scores)
    share = float(sizes @ (means - scores.mean()) ** 2 / (len(scores) * scores.var()))
    if not sampled:
        return share
    spare = len(scores) - len(used)
    return max(0.0, 1 - (1 - share) * (len(scores) - 1) / spare) if spare else 0.0


def importance(unit: Unit) -> Sheet | None:
    scores, metric = unit.scores, unit.job.metric
    sampled = unit.job.plan.sampler != "grid" or any(trial.pruned for trial in unit.job.trials)
    if len(unit.scales) < 2 or len(scores) < 4 or np.ptp(scores) < 1e-9:
        return None
    shares = {
        scale.name: main_effect(scale.groups(places), scores, sampled)
        for scale, places in zip(unit.scales, unit.places, strict=True)
    }
    low, high = (METRICS[metric].text(value) for value in (scores.min(), scores.max()))
    subtitle = f"Each parameter alone, over {len(scores):,} trials that scored {low} to {high}"
    subtitle += "%." if METRICS[metric].in_percent else "."
    height = 22 * len(shares)
    sheet = Sheet(TOP + height + 68, "Parameter importance", subtitle, unit.name)
    panel = Panel(sheet, (130, TOP, 520, height), (0, 100), (len(shares), 0))
    for k, name in enumerate(sorted(shares, key=lambda name: -shares[name])):
        end = panel.x(100 * shares[name])
        sheet.boxes([(panel.left, panel.y(k + 0.18), end, panel.y(k + 0.82))], BLUE)
        sheet.text(122, panel.y(k + 0.5), name, align="right", room=115)
        sheet.text(end + 5, panel.y(k + 0.5), f"{shares[name]:.0%}", color=MUTED)
    panel.x_axis(f"Share of the inner score's variance (%, one-way {'ε²' if sampled else 'η²'})")
    foot = "Interactions are left out, and the shares depend on the ranges searched."
    if sampled or len(scores) != prod(scale.n_values for scale in unit.scales):
        foot += " Not a full grid, so they can overlap."
    sheet.text(MARGIN, sheet.height - 13, foot, size=9.5, color=MUTED)
    return sheet


def stability(unit: Unit) -> Sheet | None:
    results = unit.job.results
    chosen = [fold.params for fold in results.folds if fold.params is not None]
    if not unit.scales or not chosen or len(results.folds) < 2:
        return None
    final, total = results.final.params, len(results.folds)
    subtitle = f"{chosen.count(final or {})} of {total} folds made the final choice in full."
    if len(chosen) < total or final is None:
        subtitle = f"{len(chosen)} of {total} folds made a choice."
    subtitle += " Folds share training epochs, which helps them agree."
    heading = ("The choice in each outer fold", subtitle, unit.name)
    sheet, panels = panels_for(unit.scales, heading, "Folds (%)", (0, 112))
    for scale, panel in zip(unit.scales, panels, strict=True):
        counts = np.bincount(scale.groups(scale.place([params[scale.name] for params in chosen])))
        tops = {int(k): panel.y(100 * counts[k] / total) for k in np.flatnonzero(counts)}
        sheet.boxes(
            [(panel.x(k - 0.36), panel.bottom, panel.x(k + 0.36), top) for k, top in tops.items()],
            GREY,
        )
        for k, top in tops.items():
            sheet.text(panel.x(k), top - 8, str(counts[k]), align="center", size=9.5)
        if final is not None:
            sheet.dots(panel.x(scale.place([final[scale.name]])), [panel.bottom], ORANGE, 8, "D")
    sheet.key([("folds that chose it", GREY, "s"), ("final choice, on all epochs", ORANGE, "D")])
    return sheet

"""The paragraph of methods, and the table of what was searched, filled from the manifest."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from bcisearch.analysis.schemes import aligned_methods, splits_text
from bcisearch.maths.metrics import METRICS
from bcisearch.maths.voting import MOST_MEMBERS, TEMPERATURE
from bcisearch.report.summary import Summary
from bcisearch.report.table_formats import Table
from bcisearch.report.tables import Tables
from bcisearch.spec.plugins import plugin_name
from bcisearch.store.manifest import Manifest, MethodPlan
from bcisearch.text.formatting import counted, listed, spread, value_text

_SAMPLERS = {
    "grid": "a full grid",
    "tpe": "Optuna's tree-structured Parzen estimator (TPE)",
    "random": "random sampling",
    "cmaes": "Optuna's covariance matrix adaptation evolution strategy (CMA-ES)",
    "gp": "Optuna's Bayesian optimisation with a Gaussian process",
    "qmc": "Optuna's quasi-random sampling (a scrambled Sobol sequence)",
}
_LIBRARIES = {
    "python": "Python",
    "numpy": "NumPy",
    "scipy": "SciPy",
    "mne": "MNE-Python",
    "optuna": "Optuna",
    "ray": "Ray",
    "mlflow": "MLflow",
}


def _either(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    return listed(distinct if len(distinct) <= 4 else [*distinct[:3], "others"], "or")


def _data(manifest: Manifest) -> list[str]:
    plans = list(manifest.subjects.values())
    classes = _either(
        " against ".join(p.classes) if len(p.classes) == 2 else listed(p.classes) for p in plans
    )
    people = {plan.person or name for name, plan in manifest.subjects.items()}
    alone = "each on their own, " if len(plans) > 1 else ""
    if any(plan.person for plan in plans):
        alone = f"in {counted(len(plans), 'session')}, each on its own, "
    windows = _either(f"{p.tmin:.4g} to {p.tmin + p.n_times / p.sfreq:.4g} s" for p in plans)
    rate = "resampled to" if manifest.spec.data.resample else "at"
    sentences = [
        f"We classified {classes} in the EEG of {counted(len(people), 'subject')}, "
        f"{alone}with {spread(len(p.y) for p in plans)} epochs of "
        f"{spread(len(p.channels) for p in plans)} channels {rate} "
        f"{spread(p.sfreq for p in plans)} Hz. Epochs ran from {windows} after the cue."
    ]
    if pooled := [listed(plan.sessions) for plan in plans if len(plan.sessions) > 1]:
        sentences.append(f"They came from the sessions {_either(pooled)}.")
    if dropped := sum(sum(plan.dropped.values()) for plan in plans):
        sentences.append(f"We left out {counted(dropped, 'further epoch')} in all.")
    if manifest.skipped:
        sentences.append(f"{counted(len(manifest.skipped), 'further subject')} could not be used.")
    return sentences


def _plans(manifest: Manifest, method: str) -> list[MethodPlan]:
    return [subject.methods[method] for subject in manifest.subjects.values()]


def _sampler(name: str) -> str:
    return _SAMPLERS.get(name) or f"the Optuna sampler {plugin_name(name)}"


def _search(manifest: Manifest) -> list[str]:
    spec, ways = manifest.spec, dict[str, list[str]]()
    for method in spec.methods:
        plans = _plans(manifest, method)
        how = _either(_sampler(plan.sampler) for plan in plans)
        if any(plan.searched for plan in plans):
            size = f"{method} ({spread(plan.n_trials for plan in plans)} settings)"
            ways.setdefault(f"were searched by {how}", []).append(size)
        else:
            ways.setdefault("were fixed", []).append(method)
    metric = METRICS[spec.search.metric].title
    rule = f"The setting with the highest mean inner {metric} was chosen"
    if spec.search.selection == "smooth":
        rule = (
            f"Each setting's mean inner {metric} was averaged with those of its neighbours in the "
            "search space, and the setting with the highest such score was chosen"
        )
    if spec.search.selection == "margin":
        rule = (
            "Each setting's inner margin, the mean share of its soft vote that went to the true "
            "class, was averaged with those of its neighbours in the search space, and the setting "
            "with the highest such margin was chosen"
        )
    outer = splits_text(manifest, spec.cv.outer)
    inner = splits_text(manifest, spec.cv.inner)
    sentences = [
        f"Performance was estimated by nested cross-validation (seed {spec.cv.seed}), with the "
        f"same splits for every method: the outer loop was {outer}, and the inner "
        f"loop, on each outer training set alone, {inner}.",
        *(f"The parameters of {listed(methods)} {way}." for way, methods in ways.items()),
        f"{rule}, with ties going to fewer features and then to the first listed. It was refitted "
        "on the outer training set and scored once on the outer test set. A subject's score is the "
        "mean over the outer folds.",
    ]
    if spec.search.pruner not in (None, "none"):
        sentences.append(
            "Settings that lagged after some of the inner folds could be pruned, and were then "
            "neither scored nor chosen."
        )
    if spec.search.pruner == "auto":
        sentences.append(
            "If only one setting of a grid was left after ten or more inner folds, its inner score "
            "was taken on the folds so far."
        )
    if len(spec.methods) > 1:
        sentences.append(
            "Under “best”, the method too was chosen in each outer fold by its inner score."
        )
    if spec.search.ensemble:
        sentences.append(
            f"Under “ensemble”, the soft votes of up to {MOST_MEMBERS} settings of all methods "
            f"were averaged, with weights in proportion to exp(inner margin / {TEMPERATURE:g})."
        )
    if aligned := aligned_methods(manifest):
        sentences.append(
            f"For {listed(aligned)}, the settings included running alignment, which whitens each "
            "epoch by the mean covariance of its session's epochs so far, test epochs included, "
            "without their labels."
        )
    return [*sentences, "The final model came from the same search on all of a subject's epochs."]


def _chance(summary: Summary) -> list[str]:
    chances = [chance for s in summary.subjects if (chance := s.verdicts.chance)]
    guessed = [chance for chance in chances if chance.p is None]
    sentences, whose = [], "A subject's"
    if len(guessed) < len(chances):
        whose = "Where that test has no result, a subject's"
        sentences.append(
            "A subject's score was compared with chance by a permutation test (α = 0.05), which "
            "repeated the whole nested search on labels shuffled within sessions."
        )
    if guessed or not chances:
        unequal = any(chance.metric != "accuracy" for chance in guessed)
        sentences.append(
            f"{whose} accuracy was compared with a one-sided binomial threshold (α = 0.05) at the "
            "share of the largest class, with n the number of epochs tested"
            + ", or with unequal classes its balanced accuracy with that of guessing"
            * unequal
            + ". This is approximate: cross-validated predictions are not independent, so subjects "
            "without an effect pass it somewhat more often than 5% of the time."
        )
    return sentences


def _checks(summary: Summary) -> list[str]:
    doubts = {
        "order": "the order of the classes could not rule out drift",
        "source": "the decision came in part from outside the motor areas or rhythms",
        "before_cue": "the class could be decoded before the cue",
    }
    counts = Counter(check.name for s in summary.subjects for check in s.warnings)
    total = counted(len(summary.subjects), "session" if summary.each_session else "subject")
    return [f"In {count} of {total}, {doubts[name]}." for name, count in counts.items()]


def _tests(summary: Summary, tables: Tables) -> list[str]:
    if not tables.comparisons:
        return []
    over = counted(len(tables.comparisons), "pair")
    if 0 < len(tables.against_baseline) < len(tables.comparisons):
        count = counted(len(tables.against_baseline), "comparison")
        over = f"the {count} with {summary.baseline}, and separately over all {over}"
    return [
        f"Methods were compared in {METRICS[summary.metric].title} across subjects"
        + ", each with its mean over sessions," * summary.each_session
        + " by exact two-sided Wilcoxon signed-rank tests, with zero differences dropped and "
        f"Holm's correction over {over}."
    ]


def methods_paragraph(manifest: Manifest, summary: Summary, tables: Tables) -> str:
    sentences = [*_data(manifest), *_search(manifest), *_chance(summary), *_checks(summary)]
    sentences += _tests(summary, tables)
    versions = [f"{_LIBRARIES.get(k, k)} {version}" for k, version in manifest.versions.items()]
    if versions:
        sentences.append(f"The software was {listed(versions)}.")
    if summary.finished_units < summary.n_units:
        sentences.append("(This describes the plan: the sweep has not finished.)")
    return " ".join(sentences)


def _dimension(dimension: Any) -> str:
    if isinstance(dimension, list):
        return ", ".join(map(value_text, dimension))
    return value_text(dimension)


def _searched(plan: MethodPlan, key: str) -> str:
    """A searched parameter with its values, and with its condition if it has one."""
    text = f"{key}: {_dimension(plan.searched[key])}"
    clauses = []
    for decider, values in plan.conditions.get(key, {}).items():
        clauses.append(f"{decider} is {listed([value_text(value) for value in values], 'or')}")
    return f"{text} (when {listed(clauses)})" if clauses else text


def space_table(manifest: Manifest) -> Table:
    """As it was searched: cut to the recordings, so it can differ between subjects."""
    rows = []
    for method in manifest.spec.methods:
        plans = _plans(manifest, method)
        variants: dict[tuple[str, str], int] = {}
        for plan in plans:
            searched = "; ".join(_searched(plan, key) for key in plan.searched)
            settled = "; ".join(f"{k}: {value_text(v)}" for k, v in plan.fixed.items())
            variants[searched, settled] = variants.get((searched, settled), 0) + 1
        for (searched, settled), count in variants.items():
            name = method if len(variants) == 1 else f"{method} ({counted(count, 'subject')})"
            family = f"{plans[0].family} v{plans[0].version}"
            rows.append([name, family, searched or "–", settled or "–"])
    caption = "The search spaces. Times are in seconds from the cue, and bands in Hz."
    note = "Other parameters keep their defaults, which the command “bcisearch methods” lists."
    return Table("spaces", caption, ["Method", "Family", "Searched", "Fixed"], rows, (), note, 4)

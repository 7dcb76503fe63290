"""The paragraph of methods, ready for a paper."""

from collections import Counter
from collections.abc import Iterable

from bcisearch.analysis.chance import Standing
from bcisearch.analysis.schemes import aligned_methods, borrowing, splits_text
from bcisearch.maths.metrics import ACCURACY, METRICS
from bcisearch.maths.voting import MOST_MEMBERS, TEMPERATURE
from bcisearch.report.tables import Tables
from bcisearch.results.summary import Summary
from bcisearch.spec import SearchSpec
from bcisearch.spec.curves import CurvesSpec
from bcisearch.spec.data import AVERAGE, DataSpec
from bcisearch.spec.plugins import plugin_name
from bcisearch.store.manifest import Manifest, SubjectPlan
from bcisearch.text.formatting import counted, listed, spread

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
_DOUBTS = {
    "order": "the order of the classes could not rule out drift",
    "source": "the decision came in part from outside the motor areas or rhythms",
    "before_cue": "the class could be decoded before the cue",
}
_MOST_ALTERNATIVES = 4


def _either(texts: Iterable[str]) -> str:
    """The distinct texts, as in "a, b or c"."""
    distinct = list(dict.fromkeys(texts))
    if len(distinct) > _MOST_ALTERNATIVES:
        distinct = [*distinct[: _MOST_ALTERNATIVES - 1], "others"]
    return listed(distinct, "or")


def _task(plan: SubjectPlan) -> str:
    return " against ".join(plan.classes) if len(plan.classes) == 2 else listed(plan.classes)


def _window(plan: SubjectPlan) -> str:
    return f"{plan.tmin:.4g} to {plan.tmin + plan.n_times / plan.sfreq:.4g} s"


def _data(manifest: Manifest) -> list[str]:
    """The sentences on the subjects and their epochs."""
    plans = list(manifest.subjects.values())
    people = {plan.person or name for name, plan in manifest.subjects.items()}
    separately = ""
    if not manifest.spec.cv.outer.across_people:
        if any(plan.person for plan in plans):
            separately = f"in {counted(len(plans), 'session')}, each on its own, "
        elif len(plans) > 1:
            separately = "each on their own, "
    n_epochs = spread(len(plan.y) for plan in plans)
    n_channels = spread(len(plan.channels) for plan in plans)
    rate = spread(plan.sfreq for plan in plans)
    at = "resampled to" if manifest.spec.data.resample else "at"
    sentences = [
        f"We classified {_either(map(_task, plans))} in the EEG of "
        f"{counted(len(people), 'subject')}, {separately}with {n_epochs} epochs of {n_channels} "
        f"channels {at} {rate} Hz.",
        f"Epochs ran from {_either(map(_window, plans))} after the cue.",
    ]
    sessions = [listed(plan.sessions) for plan in plans if len(plan.sessions) > 1]
    if sessions:
        sentences.append(f"They came from the sessions {_either(sessions)}.")
    sentences += _preprocessing(manifest.spec.data, plans)
    n_dropped = sum(sum(plan.dropped.values()) for plan in plans)
    n_dropped -= _n_rejected(plans)  # those have their own sentence
    if n_dropped:
        sentences.append(f"We left out {counted(n_dropped, 'further epoch')} in all.")
    if manifest.skipped:
        sentences.append(f"{counted(len(manifest.skipped), 'further subject')} could not be used.")
    return sentences


def _n_rejected(plans: list[SubjectPlan]) -> int:
    """The epochs of all subjects that were over `data.max_amplitude`."""
    return sum(sum(plan.preparation.rejected.values()) for plan in plans)


def _preprocessing(data: DataSpec, plans: list[SubjectPlan]) -> list[str]:
    """The sentences on the notch, the reference and the amplitude limit, where they are used."""
    sentences = []
    if data.notch:
        sentences.append(
            f"Mains hum at {data.notch:g} Hz and its harmonics was fitted to each epoch, and "
            "subtracted."
        )
    if data.reference == (AVERAGE,):
        sentences.append("Channels were referenced to their common average.")
    elif data.reference:
        mean_of = "the mean of " if len(data.reference) > 1 else ""
        sentences.append(f"Channels were referenced to {mean_of}{listed(data.reference)}.")
    if data.max_amplitude:
        sentences.append(
            f"Epochs that spanned over {data.max_amplitude:g} µV from peak to peak in any channel "
            f"were rejected ({_n_rejected(plans):,} in all)."
        )
    return sentences


def _sampler(name: str) -> str:
    return _SAMPLERS.get(name) or f"the Optuna sampler {plugin_name(name)}"


def _samplers(manifest: Manifest) -> list[str]:
    """A sentence for each way in which some methods' parameters were set."""
    methods_by_way: dict[str, list[str]] = {}
    for method in manifest.spec.methods:
        plans = [subject.methods[method] for subject in manifest.subjects.values()]
        if not any(plan.searched for plan in plans):
            methods_by_way.setdefault("were fixed", []).append(method)
            continue
        sampler = _either(_sampler(plan.sampler) for plan in plans)
        sized = f"{method} ({spread(plan.n_trials for plan in plans)} settings)"
        methods_by_way.setdefault(f"were searched by {sampler}", []).append(sized)
    return [f"The parameters of {listed(names)} {way}." for way, names in methods_by_way.items()]


def _selection_rule(search: SearchSpec) -> str:
    metric = METRICS[search.metric].title
    if search.selection == "smooth":
        return (
            f"Each setting's mean inner {metric} was averaged with those of its neighbours in the "
            "search space, and the setting with the highest such score was chosen"
        )
    if search.selection == "margin":
        return (
            "Each setting's inner margin, the mean share of its soft vote that went to the true "
            "class, was averaged with those of its neighbours in the search space, and the setting "
            "with the highest such margin was chosen"
        )
    return f"The setting with the highest mean inner {metric} was chosen"


def _pooling(summary: Summary) -> list[str]:
    """The sentence on the metrics that were not a mean over folds, if there are any."""
    pooled: set[str] = set()
    for subject in summary.usable:
        pooled.update(subject.best.pooled_metrics)
    titles = [metric.title for name, metric in METRICS.items() if name in pooled]
    if not titles:
        return []
    return [
        "Where a test fold lacked a class, or nearly did, the predictions of all folds were pooled "
        f"to compute {listed(titles)}."
    ]


def _search(manifest: Manifest, summary: Summary) -> list[str]:
    """The sentences on the splits, the search and the choice."""
    spec = manifest.spec
    outer = splits_text(manifest, spec.cv.outer)
    inner = splits_text(manifest, spec.cv.inner)
    own_score = "the mean over the outer folds"
    if spec.cv.outer.across_people:
        own_score = "that on all their epochs, by the model of the one fold that left them out"
    sentences = [
        f"Performance was estimated by nested cross-validation (seed {spec.cv.seed}), with the "
        f"same splits for every method: the outer loop was {outer}, and the inner "
        f"loop, on each outer training set alone, {inner}.",
        *_samplers(manifest),
        f"{_selection_rule(spec.search)}, with ties going to fewer features and then to the first "
        "listed. It was refitted on the outer training set and scored once on the outer test set. "
        f"A subject's score is {own_score}.",
        *_pooling(summary),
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
    aligned = aligned_methods(manifest)
    if aligned:
        sentences.append(
            f"For {listed(aligned)}, the settings included running alignment, which whitens each "
            "epoch by the mean covariance of its session's epochs so far, test epochs included, "
            "without their labels."
        )
    lent = borrowing(manifest)
    if lent:
        sentences.append(lent)
    whose = "the cohort's" if spec.cv.outer.across_people else "a subject's"
    return [*sentences, f"The final model came from the same search on all of {whose} epochs."]


def _curves(curves: CurvesSpec) -> list[str]:
    """A sentence for each curve."""
    changes = {
        "epochs": "only the earliest {} training epochs",
        "seconds": "epochs cut {} s after the cue, before any filtering",
        "channels": (
            "only the {} channels whose 8-30 Hz log power had the highest Fisher scores in each "
            "outer training set"
        ),
    }
    sentences = []
    for name, change in changes.items():
        values = [f"{value:g}" for value in getattr(curves, name)]
        if values:
            what = change.format(listed(values, "or"))
            sentences.append(f"The search was repeated on the same test epochs with {what}.")
    return sentences


def _chance(manifest: Manifest, summary: Summary) -> list[str]:
    """The sentences on how the scores were compared with chance."""
    chances = [s.verdicts.chance for s in summary.subjects if s.verdicts.chance is not None]
    by_threshold = [chance for chance in chances if chance.p is None]
    any_permuted = len(by_threshold) < len(chances)
    sentences = []
    if any_permuted:
        what = "repeated the whole nested search on"
        if manifest.spec.cv.outer.across_people:
            what = "scored the model, which had seen none of that subject's labels, against those"
        sentences.append(
            "A subject's score was compared with chance by a permutation test (α = 0.05), which "
            f"{what} labels shuffled within runs and sessions."
        )
    if by_threshold or not chances:
        whose = "Where that test has no result, a subject's" if any_permuted else "A subject's"
        if_unequal = ""
        if any(chance.metric != ACCURACY.name for chance in by_threshold):
            if_unequal = ", or with unequal classes its balanced accuracy with that of guessing"
        sentences.append(
            f"{whose} accuracy was compared with a one-sided binomial threshold (α = 0.05) at the "
            f"share of the largest class, with n the number of epochs tested{if_unequal}. This is "
            "approximate: cross-validated predictions are not independent, so subjects without an "
            "effect pass it somewhat more often than 5% of the time."
        )
    nouns = {plan.assignment.noun for plan in manifest.subjects.values()} - {"epochs"}
    if nouns:
        sentences.append(
            f"Where the classes were given to whole {listed(sorted(nouns), 'or')}, those took the "
            "place of single epochs in the comparison with chance."
        )
    n_untested = sum(chance.standing is Standing.UNTESTED for chance in chances)
    if n_untested:
        sentences.append(f"In {n_untested} of {_total(summary)}, that left chance not ruled out.")
    return sentences


def _total(summary: Summary) -> str:
    return counted(len(summary.subjects), "session" if summary.each_session else "subject")


def _checks(summary: Summary) -> list[str]:
    """A sentence for each check that warned."""
    counts: Counter[str] = Counter()
    for subject in summary.subjects:
        counts.update({check.name: 1 for check in subject.warnings})
    return [f"In {n} of {_total(summary)}, {_DOUBTS[name]}." for name, n in counts.items()]


def _paired_tests(summary: Summary, tables: Tables) -> list[str]:
    if not tables.comparisons:
        return []
    corrected_over = all_pairs = counted(len(tables.comparisons), "pair")
    if 0 < len(tables.against_baseline) < len(tables.comparisons):
        count = counted(len(tables.against_baseline), "comparison")
        corrected_over = f"the {count} with {summary.baseline}, and separately over all {all_pairs}"
    by_person = ", each with its mean over sessions," if summary.each_session else ""
    return [
        f"Methods were compared in {METRICS[summary.metric].title} across subjects{by_person} by "
        "exact two-sided Wilcoxon signed-rank tests, with zero differences dropped and Holm's "
        f"correction over {corrected_over}."
    ]


def methods_paragraph(manifest: Manifest, summary: Summary, tables: Tables) -> str:
    """What was done, from the data to the software's versions."""
    sentences = [
        *_data(manifest),
        *_search(manifest, summary),
        *_curves(manifest.spec.curves),
        *_chance(manifest, summary),
        *_checks(summary),
        *_paired_tests(summary, tables),
    ]
    versions = [f"{_LIBRARIES.get(k, k)} {version}" for k, version in manifest.versions.items()]
    if versions:
        sentences.append(f"The software was {listed(versions)}.")
    if summary.finished_units < summary.n_units:
        sentences.append("(This describes the plan: the sweep has not finished.)")
    return " ".join(sentences)

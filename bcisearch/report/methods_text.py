"""The paragraph of methods, and the table of what was searched, filled from the manifest."""

from collections.abc import Iterable
from typing import Any

from bcisearch.formatting import METRIC_NAMES, counted, listed, spread, value_text
from bcisearch.report.summary import Summary
from bcisearch.report.table_formats import Table
from bcisearch.store.manifest import Manifest, MethodPlan

_SAMPLERS = {
    "grid": "a full grid",
    "tpe": "Optuna's tree-structured Parzen estimator (TPE)",
    "random": "random sampling",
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


def splits_text(scheme: str) -> str:
    if scheme == "runs":
        return "leave-one-file-out cross-validation"
    repeats, folds = scheme.split("x")
    once = f"stratified {folds}-fold cross-validation"
    return once if repeats == "1" else f"{repeats} repeats of {once}"


def _data(manifest: Manifest) -> list[str]:
    plans = list(manifest.subjects.values())
    classes = _either(" against ".join(plan.classes) for plan in plans)
    windows = _either(f"{p.tmin:.4g} to {p.tmin + p.n_times / p.sfreq:.4g} s" for p in plans)
    rate = "resampled to" if manifest.spec["data"].get("resample") else "at"
    sentences = [
        f"We classified {classes} in the EEG of {counted(len(plans), 'subject')}, "
        f"{'each on their own, ' if len(plans) > 1 else ''}"
        f"with {spread(len(p.y) for p in plans)} epochs of "
        f"{spread(len(p.channels) for p in plans)} channels {rate} "
        f"{spread(p.sfreq for p in plans)} Hz. Epochs ran from {windows} after the cue."
    ]
    if dropped := sum(sum(plan.dropped.values()) for plan in plans):
        sentences.append(f"We left out {counted(dropped, 'further epoch')} in all.")
    if manifest.skipped:
        sentences.append(f"{counted(len(manifest.skipped), 'further subject')} could not be used.")
    return sentences


def _plans(manifest: Manifest, method: str) -> list[MethodPlan]:
    return [subject.methods[method] for subject in manifest.subjects.values()]


def _search(manifest: Manifest) -> list[str]:
    spec, ways = manifest.spec, dict[str, list[str]]()
    for method in spec["methods"]:
        plans = _plans(manifest, method)
        how = _either(_SAMPLERS[plan.sampler] for plan in plans)
        if any(plan.searched for plan in plans):
            size = f"{method} ({spread(plan.n_trials for plan in plans)} settings)"
            ways.setdefault(f"were searched by {how}", []).append(size)
        else:
            ways.setdefault("were fixed", []).append(method)
    metric = METRIC_NAMES[spec["search"]["metric"]]
    rule = f"The setting with the highest mean inner {metric} was chosen"
    if spec["search"]["selection"] == "smooth":
        rule = (
            f"Each setting's mean inner {metric} was averaged with those of its neighbours in the "
            "search space, and the setting with the highest such score was chosen"
        )
    cv = spec["cv"]
    sentences = [
        f"Performance was estimated by nested cross-validation (seed {cv['seed']}), with the same "
        f"splits for every method: the outer loop was {splits_text(cv['outer'])}, and the inner "
        f"loop, on each outer training set alone, {splits_text(cv['inner'])}.",
        *(f"The parameters of {listed(methods)} {way}." for way, methods in ways.items()),
        f"{rule}, with ties going to fewer features and then to the first listed. It was refitted "
        "on the outer training set and scored once on the outer test set. A subject's score is the "
        "mean over the outer folds.",
    ]
    if len(spec["methods"]) > 1:
        sentences.append(
            "Under “best”, the method too was chosen in each outer fold by its inner score."
        )
    return [*sentences, "The final model came from the same search on all of a subject's epochs."]


def methods_paragraph(manifest: Manifest, summary: Summary, n_tests: int) -> str:
    sentences = [*_data(manifest), *_search(manifest)]
    sentences.append(
        "A subject's accuracy was compared with chance by a one-sided exact binomial test "
        "(α = 0.05) at the share of the larger class, with n the number of epochs."
    )
    if n_tests:
        sentences.append(
            f"Methods were compared in {METRIC_NAMES[summary.metric]} across subjects by exact "
            "two-sided Wilcoxon signed-rank tests, with zero differences dropped and Holm's "
            f"correction over {counted(n_tests, 'pair')}."
        )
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


def space_table(manifest: Manifest) -> Table:
    """As it was searched: cut to the recordings, so it can differ between subjects."""
    rows = []
    for method in manifest.spec["methods"]:
        plans = _plans(manifest, method)
        variants: dict[tuple[str, str], int] = {}
        for plan in plans:
            searched = "; ".join(f"{k}: {_dimension(d)}" for k, d in plan.searched.items())
            settled = "; ".join(f"{k}: {value_text(v)}" for k, v in plan.fixed.items())
            variants[searched, settled] = variants.get((searched, settled), 0) + 1
        for (searched, settled), count in variants.items():
            name = method if len(variants) == 1 else f"{method} ({counted(count, 'subject')})"
            family = f"{plans[0].family} v{plans[0].version}"
            rows.append([name, family, searched or "–", settled or "–"])
    caption = "The search spaces. Times are in seconds from the cue, and bands in Hz."
    note = "Other parameters keep their defaults, which the command “bcisearch methods” lists."
    return Table("spaces", caption, ["Method", "Family", "Searched", "Fixed"], rows, (), note, 4)

"""Write each subject's best config and fitted model."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bcisearch.analysis.checks import subject_checks
from bcisearch.errors import InputError, unknown
from bcisearch.export.config import ARRAYS, CONFIG, FORMAT, ExportConfig
from bcisearch.maths.metrics import METRICS
from bcisearch.methods import Family
from bcisearch.methods.estimator import PREFIX, Estimator
from bcisearch.methods.stages import State, parameters_of
from bcisearch.search.records import member_stage
from bcisearch.spec.reserved import BEST, ENSEMBLE
from bcisearch.store.files import write_bytes, write_csv, write_states
from bcisearch.store.manifest import MANIFEST, SubjectPlan
from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.escaping import path_name
from bcisearch.text.json_values import plain

_COLUMNS = (
    "subject",
    "folder",
    "method",
    "family",
    "accuracy",
    "kappa",
    "auc",
    "tuned_score",
    "params",
)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def _params(model: Family) -> dict[str, Any]:
    """Every parameter that the model reads, defaults too, so that no later default matters."""
    settings = model.settings_
    read = {name for stage in model.stages(settings) for name in parameters_of(stage)}
    read |= {"classifier", "clean", "align", *(["band"] if "align_band" in read else [])}
    ours = {p.key: plain(settings[name]) for name, p in model.parameters().items() if name in read}
    theirs = settings["params"] if isinstance(model, Estimator) else ()
    return ours | {PREFIX + key: plain(value) for key, value in theirs}


def _learned(model: Family) -> dict[str, Any]:
    view = model.describe()
    learned: dict[str, Any] = {"n_features": len(view.features)}
    if view.windows:
        learned["windows"] = {
            name: [[round(t, 4) for t in span] for span in spans]
            for name, spans in view.windows.items()
        }
    if view.learned_responses:
        learned["peak_frequencies"] = {
            name: round(float(view.frequencies[response.argmax()]), 1)
            for name, response in view.responses.items()
        }
    if view.selection:
        learned["features"] = view.features
    if view.sources:
        learned["sources"] = {"found": len(view.sources), "kept": sum(s.kept for s in view.sources)}
    return learned


def _entry(plan: SubjectPlan, method: str, model: Family) -> dict[str, Any]:
    digest = plan.methods[method].digest
    return {
        "method": method,
        "family": model.name,
        "family_version": model.version,
        **({"estimator_digest": digest} if digest else {}),
        "params": _params(model),
    }


def _model(store: Store, results: MethodResults) -> tuple[dict[str, Any], dict[str, State]]:
    """The config's keys that say what the model is, and its arrays."""
    plan = store.manifest.subjects[results.subject]
    if results.method not in store.pooled[1:]:
        model = store.model(results.final)
        about = {"channels": list(model.describe().channels), "learned": _learned(model)}
        return _entry(plan, results.final.method, model) | about, model.states_
    members, states, used = [], dict[str, State](), set[str]()
    pairs = zip(
        store.members(results.subject), store.ensemble(results.subject).members, strict=True
    )
    for k, ((study, _, _), member) in enumerate(pairs):
        vote = {"weight": member.weight, "scale": member.scale}
        members.append(vote | _entry(plan, study.method, member.model))
        states |= {member_stage(k, stage): state for stage, state in member.model.states_.items()}
        used.update(member.model.describe().channels)
    channels = [name for name in plan.channels if name in used]
    return {
        "method": ENSEMBLE,
        "family": ENSEMBLE,
        "channels": channels,
        "members": members,
    }, states


def _config(
    store: Store, results: MethodResults, model: dict[str, Any], among: list[str]
) -> dict[str, Any]:
    manifest, spec = store.manifest, store.manifest.spec
    subject = manifest.subjects[results.subject]
    return {
        "format": FORMAT,
        "subject": results.subject,
        **{key: value for key, value in model.items() if key not in ("learned", "members")},
        "seed": spec.cv.seed,
        "classes": {name: subject.labels.get(name, [name]) for name in subject.classes},
        "preprocessing": {
            "sfreq": subject.sfreq,
            "tmin": subject.tmin,
            "n_times": subject.n_times,
            "amplitude": float(f"{subject.amplitude:.4g}"),
        },
        "estimate": {
            "chosen_among": among,
            "cv": spec.cv.model_dump(mode="json"),
            **{name: _rounded(results.mean(name)) for name in METRICS},
            "failed_folds": results.failed_folds,
            "tuned_score_not_nested": _rounded(results.tuned_score),
        },
        "checks": {
            check.name: {
                "verdict": check.verdict,
                "value": _rounded(check.value),
                "detail": check.detail,
            }
            for check in subject_checks(store, results.subject, results.method)
        },
        **{key: model[key] for key in ("learned", "members") if key in model},
        "training": {
            "n_epochs": len(subject.y),
            "folder": manifest.data_folder,
            "files": subject.files,
            "channels": subject.channels,
            "fingerprint": subject.fingerprint,
            "cv": {"outer": spec.cv.outer.to_spec()},
            "data": spec.data.model_dump(mode="json", exclude_none=True),
        },
        "provenance": {
            "sweep": spec.name,
            "sweep_id": manifest.id,
            "study": results.final.id,
            "search": spec.search.model_dump(mode="json"),
            "versions": manifest.versions,
        },
    }


def _check_target(out: Path) -> None:
    summary = out / "summary.csv"
    if out.is_file():
        raise InputError(f"{out} is a file, and an export needs a folder")
    ours = ",".join(_COLUMNS).encode()
    if (out / MANIFEST).exists() or (
        summary.exists() and not summary.read_bytes().startswith(ours)
    ):
        raise InputError(f"an export would overwrite {summary}. Use another folder")


def _folder_names(subjects: list[str]) -> dict[str, str]:
    """Distinct even where the file system ignores case."""
    folded = [name.casefold() for name in subjects]
    return {name: path_name(name + "?" * (folded.count(name.casefold()) > 1)) for name in subjects}


def export_sweep(
    store: Store, out: Path, method: str | None, warn: Callable[[str], None]
) -> dict[str, Path]:
    """Export every subject that has a model, and say why any other has none."""
    planned = list(store.manifest.spec.methods)
    if method == ENSEMBLE and method not in (*store.pooled, *planned):
        raise InputError("this sweep has no ensemble: set search.ensemble to true and run it again")
    if method not in (None, *store.pooled, *planned):
        raise InputError(unknown("method", method, [*store.pooled, *planned]))
    _check_target(out)
    written, rows = {}, []
    for subject, name in _folder_names(list(store.manifest.subjects)).items():
        found = store.results(subject, partial=True)
        results = found.get(method or BEST)
        if results is None or results.final.error:
            why = results.final.error if results else "its studies have not finished"
            warn(f"{subject} is not exported: {why}")
            continue
        pooled = results.method in store.pooled
        among = [m for m in found if m in planned] if pooled else [results.method]
        if pooled and among != planned:
            warn(f"{subject}: chosen among the finished methods only: {', '.join(among)}")
        (model, states), folder = _model(store, results), out / name
        config = _config(store, results, model, among)
        write_states(folder / ARRAYS, states)
        config["model_sha256"] = hashlib.sha256((folder / ARRAYS).read_bytes()).hexdigest()
        write_bytes(folder / CONFIG, ExportConfig.from_dict(config).to_yaml().encode())
        scores = [config["estimate"][metric] for metric in ("accuracy", "kappa", "auc")]
        chosen = json.dumps(results.final.params, ensure_ascii=False)
        rows.append(
            (
                subject,
                name,
                config["method"],
                config["family"],
                *scores,
                _rounded(results.tuned_score),
                chosen,
            )
        )
        written[subject] = folder
    if not written:
        raise InputError(f"{store.path} has no finished model to export yet")
    write_csv(out / "summary.csv", _COLUMNS, rows)
    return written

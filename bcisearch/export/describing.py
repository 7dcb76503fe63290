"""What a sweep knows of one subject's model, as an export's config and arrays."""

from dataclasses import dataclass, replace
from typing import Any

from bcisearch.analysis.checks import subject_checks
from bcisearch.eeg.channels import place
from bcisearch.export.calibration import calibrate_ensemble, calibrate_winner
from bcisearch.export.config import (
    FORMAT,
    Decoder,
    Estimate,
    ExportConfig,
    Preprocessing,
    Provenance,
    Training,
    Verdict,
)
from bcisearch.export.people import as_cohorts, with_lenders
from bcisearch.maths.metrics import METRICS
from bcisearch.methods import Family
from bcisearch.methods.estimator import PREFIX, Estimator
from bcisearch.methods.stages import Layout, State, parameters_of
from bcisearch.search.records import member_stage
from bcisearch.spec.curves import Point
from bcisearch.spec.reserved import ENSEMBLE
from bcisearch.store.manifest import Manifest, SubjectPlan
from bcisearch.store.reader import MethodResults, Store
from bcisearch.text.json_values import plain


@dataclass(frozen=True)
class Export:
    """One subject's export, before it is written."""

    config: ExportConfig
    states: dict[str, State]
    """The fitted stages, which become model.npz."""
    chosen: dict[str, Any] | None
    """What the search chose, as summary.csv gives it."""


def describe_export(store: Store, results: MethodResults, chosen_among: list[str]) -> Export:
    """The export of `results`' final model, which was chosen among the methods `chosen_among`."""
    shared = _without_model(store, results, chosen_among)
    # A sweep without an ensemble may have a method of the user's by that name.
    if results.method == ENSEMBLE and ENSEMBLE in store.pooled:
        export = _with_ensemble(shared, store, results)
    else:
        export = _with_winner(shared, store, results)
    if store.manifest.spec.cv.outer.across_people:
        config = as_cohorts(export.config, store, results.method)
    else:
        config = with_lenders(export.config, store.manifest)
    if store.point is not None:
        config = _at_point(config, store.point)
    return replace(export, config=config)


def _at_point(config: ExportConfig, point: Point) -> ExportConfig:
    """The config of a curve's point, with what `refit` needs to repeat it."""
    training: dict[str, Any] = {}
    if point.curve == "epochs":
        n_people = len({other.person for other in config.training.others.values()})
        count = int(point.value)
        training["first_epochs"] = count
        training["n_epochs"] = count * n_people if config.is_of_cohort else count
    if point.curve == "seconds":
        training["uncut_data"] = config.training.data
        training["data"] = config.training.data | {"window": [config.layout.tmin, point.value]}
    changes = {
        "training": config.training.model_copy(update=training),
        "provenance": config.provenance.model_copy(update={"point": str(point)}),
        # The other checks examine the sweep's own models, and not this one.
        "checks": {"order": config.checks["order"]},
    }
    return config.model_copy(update=changes)


def _without_model(store: Store, results: MethodResults, chosen_among: list[str]) -> ExportConfig:
    """The part of a config that a single model and an ensemble have in common."""
    manifest = store.manifest
    plan = manifest.subjects[results.subject]
    return ExportConfig(
        format=FORMAT,
        subject=results.subject,
        channels=plan.channels,
        seed=manifest.spec.cv.seed,
        classes={name: plan.labels.get(name, [name]) for name in plan.classes},
        preprocessing=_preprocessing(plan),
        estimate=_estimate(manifest, results, chosen_among),
        checks=_verdicts(store, results),
        training=_training(manifest, plan),
        provenance=Provenance(
            sweep=manifest.spec.name,
            sweep_id=manifest.id,
            study=results.final.id,
            search=manifest.spec.search.model_dump(mode="json"),
            versions=manifest.versions,
        ),
    )


def _with_winner(config: ExportConfig, store: Store, results: MethodResults) -> Export:
    """The export of the final study's winner."""
    plan = store.manifest.subjects[config.subject]
    model = store.model(results.final)
    keys = _decoder(plan, results.final.method, model).to_dict()
    keys["channels"] = list(model.describe().channels)
    keys["learned"] = _learned(model)
    keys["calibration"] = calibrate_winner(store, results, len(plan.classes))
    return Export(config.model_copy(update=keys), model.states_, results.final.params)


def _with_ensemble(config: ExportConfig, store: Store, results: MethodResults) -> Export:
    """The export of the final ensemble. Its members' stages are stored under their numbers."""
    plan = store.manifest.subjects[config.subject]
    voters = store.members(config.subject)
    decoders = []
    states: dict[str, State] = {}
    used_channels: set[str] = set()
    for number, member in enumerate(store.ensemble(config.subject).members):
        decoder = _decoder(plan, voters[number].study.method, member.model)
        decoders.append(decoder.model_copy(update={"weight": member.weight, "scale": member.scale}))
        for stage, state in member.model.states_.items():
            states[member_stage(number, stage)] = state
        used_channels.update(member.model.describe().channels)
    keys = {
        "method": ENSEMBLE,
        "family": ENSEMBLE,
        "channels": [name for name in plan.channels if name in used_channels],
        "members": decoders,
        "calibration": calibrate_ensemble(store, results, voters, len(plan.classes)),
    }
    return Export(config.model_copy(update=keys), states, results.final.params)


def _decoder(plan: SubjectPlan, method: str, model: Family) -> Decoder:
    decoder = Decoder(
        method=method, family=model.name, family_version=model.version, params=_params(model)
    )
    digest = plan.methods[method].digest
    if not digest:
        return decoder
    keys: dict[str, Any] = {"estimator_digest": digest}
    for key, digests in plan.methods[method].objects.items():
        value = decoder.params.get(key)
        if isinstance(value, str) and value in digests:
            keys.setdefault("objects", {})[key] = digests[value]
    return decoder.model_copy(update=keys)


def _params(model: Family) -> dict[str, Any]:
    """Every parameter that the model reads, defaults too, so that no later default matters."""
    settings = model.settings_
    stages = model.stages(settings)
    read = {"classifier", "clean", "align", "reference"}  # these choose stages, and none reads them
    for stage in stages:
        read.update(parameters_of(stage))
    if "align_band" in read:  # is no parameter itself, but follows from the band
        read.add("band")
    params = {}
    for name, parameter in model.parameters().items():
        # Another package's family may have parameters of its own that only choose stages.
        if name in read or model.stages(settings | {name: parameter.default}) != stages:
            params[parameter.key] = plain(settings[name])
    if isinstance(model, Estimator):
        for key, value in settings["params"]:
            params[PREFIX + key] = plain(value)
    return params


def _learned(model: Family) -> dict[str, Any]:
    """What the model found in the epochs, for a person to read. Nothing loads it again."""
    view = model.describe()
    learned: dict[str, Any] = {"n_features": len(view.features)}
    if view.windows:
        learned["windows"] = {}
        for name, spans in view.windows.items():
            learned["windows"][name] = [[round(start, 4), round(end, 4)] for start, end in spans]
    if view.learned_responses:
        learned["peak_frequencies"] = {
            name: round(float(view.frequencies[response.argmax()]), 1)
            for name, response in view.responses.items()
        }
    if view.selection:
        learned["features"] = view.features
    if view.sources:
        n_kept = sum(source.kept for source in view.sources)
        learned["sources"] = {"found": len(view.sources), "kept": n_kept}
    return learned


def _preprocessing(plan: SubjectPlan) -> Preprocessing:
    amplitude = float(f"{plan.amplitude:.4g}")
    layout = Layout(plan.sfreq, plan.tmin, tuple(plan.channels), plan.n_times)
    return Preprocessing.of(layout, amplitude, plan.preparation)


def _estimate(manifest: Manifest, results: MethodResults, chosen_among: list[str]) -> Estimate:
    scores: dict[str, Any] = {metric: _rounded(results.mean(metric)) for metric in METRICS}
    return Estimate(
        chosen_among=chosen_among,
        cv=manifest.spec.cv.model_dump(mode="json"),
        failed_folds=results.failed_folds,
        tuned_score_not_nested=_rounded(results.tuned_score),
        **scores,
    )


def _verdicts(store: Store, results: MethodResults) -> dict[str, Verdict]:
    verdicts = {}
    for check in subject_checks(store, results.subject, results.method):
        value = _rounded(check.value)
        verdicts[check.name] = Verdict(verdict=check.verdict, value=value, detail=check.detail)
    return verdicts


def _training(manifest: Manifest, plan: SubjectPlan) -> Training:
    training = Training(
        n_epochs=len(plan.y),
        folder=manifest.data_folder,
        files=plan.files,
        channels=plan.channels,
        fingerprint=plan.fingerprint,
        cv={"outer": manifest.spec.cv.outer.to_spec()},
        aligned_by=plan.aligned_by,
        data=manifest.spec.data.model_dump(mode="json", exclude_none=True),
    )
    if manifest.code_folder:
        training = training.model_copy(update={"code_folder": manifest.code_folder})
    positions = {}
    for channel, position in zip(plan.channels, plan.positions, strict=True):
        if position is not None and place(channel) is None:
            positions[channel] = [round(coordinate, 4) for coordinate in position]
    return training.model_copy(update={"positions": positions}) if positions else training


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)

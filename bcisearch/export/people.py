"""What an export says of other people: a cohort's estimate and checks, and who it was fitted on."""

from collections import defaultdict
from typing import Any

from bcisearch.eeg.cohort import COHORT
from bcisearch.export.config import ExportConfig, OtherSubject, Verdict
from bcisearch.maths.metrics import METRICS
from bcisearch.results.summary import Summary, summarise
from bcisearch.search.records import Check
from bcisearch.store.manifest import Manifest
from bcisearch.store.reader import Store
from bcisearch.text.formatting import counted


def _other_subjects(manifest: Manifest, but_person: str | None) -> dict[str, OtherSubject]:
    others = {}
    for name, contributor in manifest.contributors.items():
        if contributor.person != but_person:
            others[name] = OtherSubject(**vars(contributor))
    return others


def with_lenders(config: ExportConfig, manifest: Manifest) -> ExportConfig:
    """A subject's config with its lenders, if any of its models borrows."""
    own = manifest.contributors.get(config.subject)
    if own is None:
        return config
    # The plan's own fingerprint may be that of a copy with the channels that everyone shares.
    changes: dict[str, Any] = {"fingerprint": own.fingerprint}
    if any(decoder.params.get("borrow") for decoder in config.decoders):
        changes["others"] = _other_subjects(manifest, but_person=own.person)
    return config.model_copy(update={"training": config.training.model_copy(update=changes)})


def _cohorts_verdicts(summary: Summary, method: str) -> dict[str, Verdict]:
    """Each check over all subjects: it warns if it does for any, and counts those."""
    by_check: dict[str, list[Check]] = defaultdict(list)
    for subject in summary.usable:
        for check in subject.outcomes[method].verdicts.checks:
            by_check[check.name].append(check)
    verdicts = {}
    for name, checks in by_check.items():
        verdict = min((check.verdict for check in checks), key=("warn", "pass", "skipped").index)
        such = [check for check in checks if check.verdict == verdict]
        detail = (
            f"For {len(such)} of {counted(len(checks), 'subject')}. The first: {such[0].detail}"
        )
        verdicts[name] = Verdict(verdict=verdict, detail=detail)
    return verdicts


def as_cohorts(config: ExportConfig, store: Store, method: str) -> ExportConfig:
    """The config of the one model that a cohort's subjects share, from that of any of them."""
    assert config.estimate is not None
    summary = summarise(store)
    scores: dict[str, Any] = {}
    for metric in METRICS:
        mean = summary.mean(method, metric).comparable_mean
        scores[metric] = None if mean is None else round(mean, 6)
    scores["failed_folds"] = sum(s.outcomes[method].failures.folds.total() for s in summary.usable)
    scores["tested_people"] = summary.mean(method).n

    others = _other_subjects(store.manifest, but_person=None)
    training = {
        "n_epochs": sum(other.n_epochs for other in others.values()),
        "files": [],
        "fingerprint": None,
        "others": others,
    }
    changes = {
        "subject": COHORT,
        "estimate": config.estimate.model_copy(update=scores),
        "checks": _cohorts_verdicts(summary, method),
        "training": config.training.model_copy(update=training),
    }
    return config.model_copy(update=changes)

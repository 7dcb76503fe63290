"""A sweep's splits in words: what was done, and which question its scores answer."""

from collections.abc import Mapping
from typing import Any

from bcisearch.store.manifest import Manifest
from bcisearch.text.formatting import listed

ALIGNMENT = (
    "align: running whitens each epoch by the mean covariance of its session so far, test epochs "
    "included. It uses no label and no later epoch, as a live decoder could."
)


def _steps(manifest: Manifest) -> str:
    """What `forward` steps through."""
    return "session" if any(len(p.sessions) > 1 for p in manifest.subjects.values()) else "file"


def splits_text(manifest: Manifest, level: str) -> str:
    """Of `cv.outer` or `cv.inner`."""
    scheme: Any = manifest.spec["cv"][level]
    if isinstance(scheme, Mapping):
        return f"training on {listed(scheme['train'])} and testing on {listed(scheme['test'])}"
    if scheme in ("runs", "sessions"):
        return f"leave-one-{'file' if scheme == 'runs' else 'session'}-out cross-validation"
    if scheme == "forward":
        return f"testing each {_steps(manifest)} after training on the earlier ones"
    if scheme.endswith(" blocks"):
        return f"cross-validation over {scheme} contiguous in time"
    repeats, folds = scheme.split("x")
    once = f"stratified {folds}-fold cross-validation"
    return once if repeats == "1" else f"{repeats} repeats of {once}"


def question(manifest: Manifest) -> str:
    scheme = manifest.spec["cv"]["outer"]
    if isinstance(scheme, Mapping):
        what = f"{listed(scheme['test'])}, when it was trained on {listed(scheme['train'])}"
    elif scheme == "forward":
        what = f"the next {_steps(manifest)}, when it was trained on the earlier ones"
    elif scheme in ("runs", "sessions"):
        part = scheme.removesuffix("s")
        what = f"a {part} that it has not seen, when it was trained on the others, later ones too"
    elif scheme.endswith(" blocks"):
        what = "a stretch of the recording that it has not seen, when it was trained on the rest"
    else:
        return (
            "How well does a model do on other epochs of the same recordings? The folds are "
            "shuffled, so a later run or session may score lower."
        )
    return f"How well does a model do on {what}?"


def aligned_methods(manifest: Manifest) -> list[str]:
    """Those that could use `align: running`."""
    found = {
        method: None
        for subject in manifest.subjects.values()
        for method, plan in subject.methods.items()
        if "running" in (plan.fixed.get("align"), *plan.searched.get("align", ()))
    }
    return list(found)

"""A sweep's splits in words: what was done, and which question its scores answer."""

from bcisearch.schemes import Scheme
from bcisearch.store.manifest import Manifest
from bcisearch.text.formatting import counted, listed

ALIGNMENT = (
    "align: running whitens each epoch by the mean covariance of its session so far, test epochs "
    "included. It uses no label and no later epoch, as a live decoder could."
)


def _has_sessions(manifest: Manifest) -> bool:
    return any(len(plan.sessions) > 1 for plan in manifest.subjects.values())


def splits_text(manifest: Manifest, scheme: Scheme) -> str:
    """What the sweep's outer or inner scheme did, for a paragraph of methods."""
    return scheme.describe(_has_sessions(manifest))


def question(manifest: Manifest) -> str:
    """The question that the sweep's scores answer."""
    return manifest.spec.cv.outer.question(_has_sessions(manifest))


def borrowing(manifest: Manifest) -> str | None:
    """The sentence on the methods that could borrow other people's epochs, if any could."""
    methods: dict[str, None] = {}
    for subject in manifest.subjects.values():
        for method, plan in subject.methods.items():
            if plan.fixed.get("borrow") or "borrow" in plan.searched:
                methods[method] = None
    if not methods:
        return None
    n_lenders = len({other.person for other in manifest.contributors.values()}) - 1
    return (
        f"Each subject's training epochs could be joined, for {listed(list(methods))}, by all the "
        f"labelled epochs of {counted(n_lenders, 'other person', 'other people')}, each session "
        "aligned on its own. Only the subject's own epochs were ever tested."
    )


def aligned_methods(manifest: Manifest) -> list[str]:
    """The methods that could use `align: running`."""
    found = []
    for subject in manifest.subjects.values():
        for method, plan in subject.methods.items():
            choices = [plan.fixed.get("align"), *plan.searched.get("align", ())]
            if "running" in choices and method not in found:
                found.append(method)
    return found

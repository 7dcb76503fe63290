"""The two checks that run a subject's whole search again: `permutation` and `before_cue`."""

from bcisearch.analysis.chance import ALPHA, binomial
from bcisearch.search.records import Check
from bcisearch.spec.reserved import BEST
from bcisearch.store.reader import Store
from bcisearch.store.reruns import BEFORE_CUE, count_shuffles, observed_scores, read_reruns

# The binomial test passes too many cross-validated scores, and a false alarm here is dear.
_BEFORE_CUE_ALPHA = 0.01
_UNFINISHED = "It has not finished. Run the sweep again."


def permutation_check(store: Store, subject: str, method: str = BEST) -> Check:
    """Its value is p: the share of shuffles, the true labels among them, that score as well."""

    def skipped(why: str) -> Check:
        return Check("permutation", "skipped", None, why)

    spec = store.manifest.spec
    if not (most := spec.cv.permutations):
        return skipped(
            "Set cv.permutations, for instance to 199, to test the score against chance."
        )
    if method not in store.pooled and len(spec.methods) > 1:
        return skipped(f"It tests the whole search, and so only {' and '.join(store.pooled)}.")
    method = method if method in store.pooled else BEST
    if (observed := observed_scores(store, subject)) is None:
        return skipped(_UNFINISHED)
    if observed[method] is None:
        return skipped("The search failed.")
    shuffles = count_shuffles(observed, read_reruns(store, subject), most)
    if not shuffles.finished:
        return skipped(_UNFINISHED)
    p = shuffles.p(method)
    detail = (
        f"{shuffles.reached[method]} of {shuffles.count} searches on shuffled labels scored as well"
    )
    if shuffles.count < most:
        detail += ", so the test stopped early"
    if p <= ALPHA:
        return Check("permutation", "pass", p, f"{detail}.")
    if 1 / (1 + most) > ALPHA:
        return Check("permutation", "warn", p, f"{detail}. No score can pass with fewer than 19.")
    return Check("permutation", "warn", p, f"{detail}. The score may be chance.")


def before_cue_check(store: Store, subject: str) -> Check:
    """Its value is the nested accuracy on the signal that precedes the cues."""
    if not store.manifest.spec.checks.before_cue:
        return Check(BEFORE_CUE, "skipped", None, "Set checks.before_cue to true to run it.")
    line = read_reruns(store, subject).get(BEFORE_CUE, {"skipped": _UNFINISHED})
    if "skipped" in line:
        return Check(BEFORE_CUE, "skipped", None, line["skipped"])
    accuracy, n = line["accuracy"], sum(line["counts"])
    where = f"the {line['seconds']:.2g} s before the cue"
    if binomial(n, max(line["counts"]) / n)[int(accuracy * n + 1e-9) :].sum() > _BEFORE_CUE_ALPHA:
        return Check(BEFORE_CUE, "pass", accuracy, f"The class cannot be told from {where}.")
    return Check(
        BEFORE_CUE,
        "warn",
        accuracy,
        f"The same search tells the class from {where}, when nothing was imagined yet. Check that "
        "the markers are not late and that the next cue could not be guessed. If both hold, the "
        "model is reading drift or the previous cue, and its score is not evidence of imagery.",
    )

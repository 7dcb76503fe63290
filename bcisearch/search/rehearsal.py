"""Try a user's sampler and pruner on made-up scores, to find their faults before any work."""

from bcisearch.errors import InputError
from bcisearch.methods.seeding import seed_from
from bcisearch.methods.stages import Layout
from bcisearch.search.grid import SearchPoint
from bcisearch.search.sampling import OptunaSearch
from bcisearch.spec.plugins import Plugin, plugin_name
from bcisearch.spec.space import MethodSpace

UNREPEATABLE = (
    "does not repeat itself from a seed, so the results may change with each run, and when the "
    "sweep is resumed"
)
_TRIALS = 12  # two more than Optuna's samplers draw at random before they use the scores
_FOLDS = 4


def rehearsal_notes(
    space: MethodSpace, layout: Layout, sampler: str, pruner: str | None, n_trials: int
) -> list[str]:
    """A note if the user's sampler or pruner does not repeat itself. InputError if it fails."""
    own = {"sampler": sampler, "pruner": pruner}
    names = [f"the {role} {plugin_name(p)}" for role, p in own.items() if isinstance(p, Plugin)]
    if not names:
        return []
    who = " or ".join(names)
    own_pruner = pruner if isinstance(pruner, Plugin) else None
    if sampler != "grid" and not isinstance(sampler, Plugin):
        sampler = "random"  # only the pruner is in doubt, and others may be slow

    runs = []
    try:
        for _ in range(2):
            search = OptunaSearch(space, layout, sampler, seed=0, pruner=own_pruner)
            runs.append(_rehearse(search, min(n_trials, _TRIALS), prunes=own_pruner is not None))
    except ImportError as error:
        missing = _missing_package(error)
        raise InputError(f"{who} needs the package {missing}, which is not installed") from None
    except Exception as error:
        raise InputError(f"{who} fails on this space: {type(error).__name__}: {error}") from None
    if not runs[0]:
        raise InputError(f"{who} drew no setting that is possible")
    if runs[0] == runs[1]:
        return []
    return [f"{who} {UNREPEATABLE}"]


def _missing_package(error: BaseException) -> str:
    """Optuna raises an ImportError of its own, whose cause names the package."""
    cause: BaseException | None = error
    while cause is not None:
        name = getattr(cause, "name", None)
        if name:
            return str(name).partition(".")[0]
        cause = cause.__cause__
    return f"that it imports ({error})"


def _rehearse(search: OptunaSearch, n_trials: int, prunes: bool) -> list[tuple[SearchPoint, bool]]:
    """Each point that was proposed, and whether it was pruned."""
    history = []
    for number, point in enumerate(search.points(n_trials)):
        scores = [seed_from(number, fold) / 2**32 for fold in range(_FOLDS)]
        pruned = prunes and any(search.should_prune(score) for score in scores)
        search.tell(None if pruned else scores[-1], pruned)
        history.append((point, pruned))
        if len(history) == n_trials:  # a grid would go on
            break
    return history

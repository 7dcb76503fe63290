"""Optuna's and SciPy's distributions, turned into the lists and ranges that a spec writes.

SciPy is imported late: it is slow to load, and most specs name no distribution.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

from bcisearch.spec.space.dimensions import Prior

_TAIL = 0.001  # the probability that is cut from an end of a SciPy distribution


def as_written(given: Any) -> Any:
    """A distribution as a list or a range. Anything else comes back as it is."""
    # Both libraries are slow to import, and whoever holds a distribution has imported its own.
    optuna = sys.modules.get("optuna.distributions")
    if optuna and isinstance(given, optuna.CategoricalDistribution):
        return list(given.choices)
    if optuna and isinstance(given, optuna.FloatDistribution):
        low, high = float(given.low), float(given.high)
        return {"low": low, "high": high, "step": given.step, "log": given.log}
    if optuna and isinstance(given, optuna.IntDistribution):
        return {"low": given.low, "high": given.high, "step": given.step, "log": given.log}
    if type(given).__module__.startswith("scipy.stats"):
        return _scipy_range(given)
    return given


def _scipy_range(frozen: Any) -> dict[str, Any]:
    """The range of a distribution such as `loguniform(0.01, 100)`."""
    import scipy.stats

    family: Any = frozen.dist if hasattr(frozen, "dist") else object()
    name = str(getattr(family, "name", ""))
    if not name or type(getattr(scipy.stats, name, None)) is not type(family):
        raise ValueError(
            "takes SciPy's named distributions with their arguments, such as "
            f"loguniform(0.01, 100) or expon(scale=10), and not a {type(frozen).__name__}"
        )
    shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
    arguments = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    low, high = (float(end) for end in frozen.support())
    if math.isnan(low):
        raise ValueError(f"SciPy's {name} does not take the arguments {arguments}")

    if name == "uniform":
        return {"low": low, "high": high}
    if name in ("loguniform", "reciprocal") and not arguments.get("loc"):
        return {"low": low, "high": high, "log": True}
    if name == "randint":
        return {"low": int(low), "high": int(high), "step": 1}

    # Optuna, the tables and the figures all need a range to have ends.
    low, high = (float(end) for end in frozen.ppf([_TAIL, 1 - _TAIL]))
    prior = {"name": name} | {key: float(value) for key, value in arguments.items()}
    if isinstance(family, scipy.stats.rv_discrete):
        return {"low": int(low), "high": int(high), "step": 1, "prior": prior}
    # Rounded, so that a study's id does not depend on SciPy's last digits.
    return {"low": float(f"{low:.6g}"), "high": float(f"{high:.6g}"), "prior": prior}


def read_prior(given: Any, low: float, high: float) -> Prior:
    """A range's `prior`, as in `{name: expon, scale: 10}`. Raises ValueError if it is none."""
    import scipy.stats

    name = given.get("name") if isinstance(given, Mapping) else None
    family = getattr(scipy.stats, str(name), None)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise ValueError("prior names a distribution of scipy.stats: {name: expon, scale: 10}")
    try:
        arguments = [(key, float(value)) for key, value in given.items() if key != "name"]
        prior = Prior(str(name), tuple(sorted(arguments)))
        share = prior.frozen().cdf(high) - prior.frozen().cdf(low)
    except (TypeError, ValueError):
        raise ValueError(f"SciPy's {name} does not take the arguments in {dict(given)}") from None
    if low < high and not share > 0:
        raise ValueError(f"the prior {dict(given)} gives no value from {low:g} to {high:g}")
    return prior

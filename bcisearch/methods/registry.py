"""The families by name: the built-in ones, and those of other packages."""

from importlib.metadata import entry_points

from bcisearch.errors import InputError, unknown
from bcisearch.methods.base import Family
from bcisearch.methods.csp import CSP, CSSP
from bcisearch.methods.csssp import CSSSP
from bcisearch.methods.cstfp import CSTFP, DFBCSP
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.filter_banks import FBCSP, SBCSP, SBLFB, SFBCSP, DFBCSPFisher
from bcisearch.methods.fisher import FCSP, KFCSP
from bcisearch.methods.spec_csp import SpecCSP
from bcisearch.methods.tangent import CSPTSM, TSM
from bcisearch.methods.tscsp import TSCSP
from bcisearch.methods.ubss_csp import UBSSCSP

_GROUP = "bcisearch.families"
_PAPERS: tuple[type[Family], ...] = (CSP, CSTFP, DFBCSP, TSCSP, UBSSCSP, FCSP, KFCSP, CSPTSM)
_BASELINES = (TSM, CSSP, CSSSP, SpecCSP, FBCSP, SBCSP, DFBCSPFisher, SFBCSP, SBLFB)
BUILT_IN: dict[str, type[Family]] = {cls.name: cls for cls in _PAPERS + _BASELINES}


def family_names() -> list[str]:
    """The names that a spec can use: the built-in families, then those of other packages.

    Examples
    --------
    >>> family_names()[:2]
    ['csp', 'cstfp']
    """
    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=_GROUP).names)]))


def get_family(name: str) -> type[Family]:
    """The class of a family. Another package's is imported only when it is asked for.

    Parameters
    ----------
    name
        One of `family_names()`.

    Examples
    --------
    >>> get_family("csp")(sfreq=160, r=3)
    CSP(r=3, sfreq=160)
    """
    if name in BUILT_IN:
        return BUILT_IN[name]
    for entry in entry_points(group=_GROUP, name=name):
        cls = entry.load()
        if not (isinstance(cls, type) and issubclass(cls, Family) and cls.name == name):
            raise InputError(f"the entry point {entry.value} is not a Family named {name!r}")
        return cls
    if name == Estimator.name:
        return Estimator
    raise InputError(unknown("family", name, family_names()))

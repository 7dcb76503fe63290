"""A whole space, as a spec holds it or names it, and the spaces and specs that are shipped."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bcisearch.errors import InputError, unknown
from bcisearch.spec.document import Document, read_yaml
from bcisearch.spec.models import SearchSpec, Spec
from bcisearch.spec.shipped import shipped
from bcisearch.spec.space.entries import read_methods
from bcisearch.spec.space.method import MethodSpace

_OPTIONS: dict[str, tuple[Any, ...]] = {
    "selection": ("top", "smooth", "margin"),
    "ensemble": (False, True),
    "pruner": ("none", "auto", "median"),
    "adapt": (False, True),
}
"""What a space file may set beside its methods, the default first."""
_FILE_KEYS = ("description", *_OPTIONS, "methods")


@dataclass(frozen=True)
class Space:
    """The methods to race, and how to search them where the spec does not say."""

    methods: dict[str, MethodSpace]
    selection: str = "top"
    description: str = ""
    ensemble: bool = False
    pruner: str = "none"

    def settled(self, search: SearchSpec) -> SearchSpec:
        """The spec's `search`, with this space's own setting wherever it gives none."""
        own = {}
        for key in ("selection", "ensemble", "pruner"):
            if getattr(search, key) is None:
                own[key] = getattr(self, key)
        if own.get("selection") == "margin" and search.metric != "accuracy":
            own["selection"] = "smooth"  # a metric that was asked for must decide
        return search.model_copy(update=own)


def shipped_spaces() -> dict[str, Path]:
    """The shipped spaces' files, by name."""
    return {path.stem: path for path in sorted(shipped("search_spaces").glob("*.yaml"))}


def shipped_specs() -> dict[str, Path]:
    """The files of the papers' protocols, by name."""
    protocols = shipped("search_spaces") / "protocols"
    return {path.stem: path for path in sorted(protocols.glob("*.yaml"))}


def spaces() -> dict[str, str]:
    """The shipped search spaces, each with its description.

    Examples
    --------
    >>> "default" in spaces()
    True
    """
    return {name: read_space(path).description for name, path in shipped_spaces().items()}


def space_of(spec: Spec, document: Document, default: str = "default") -> Space:
    """The space that a spec holds or names, or else the shipped one called `default`."""
    if spec.methods is not None:
        return Space(read_methods(spec.methods, document))
    name = default if spec.space in (None, "default") else str(spec.space)
    known = shipped_spaces()
    if name in known:
        return read_space(known[name])
    folder = document.path.parent if document.path else Path()
    path = folder / Path(name).expanduser()
    if not path.is_file():
        message = unknown("space", name, known)
        raise InputError(f"{document.where('space')}: {message}, or the path of a space file")
    return read_space(path)


def read_space(path: Path) -> Space:
    """The space in a space file."""
    document = read_yaml(path)
    content = document.data
    if not isinstance(content, dict) or "methods" not in content:
        raise InputError(f"{document.where()}: a space file lists its families under `methods`")
    for key in content:
        if key not in _FILE_KEYS:
            raise InputError(f"{document.where(key)}: {unknown('key', key, _FILE_KEYS)}")

    options = {}
    for key, allowed in _OPTIONS.items():
        options[key] = content.get(key, allowed[0])
        if options[key] not in allowed:
            raise InputError(f"{document.where(key)}: {unknown('value', options[key], allowed)}")
    adapt = options.pop("adapt")
    methods = {}
    for name, method in read_methods(content["methods"], document).items():
        methods[name] = replace(method, adapt=adapt)
    description = str(content.get("description", "")).strip()
    return Space(methods, description=description, **options)

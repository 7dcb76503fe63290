"""What the user asked for, and what that means where it names a spec, a folder or nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcisearch.errors import InputError
from bcisearch.spec.space import shipped_specs
from bcisearch.store.manifest import MANIFEST, read_manifest


@dataclass(frozen=True)
class Request:
    """What the user asked for: the spec, and the options that narrow it."""

    spec: str | Path | Mapping[str, Any]
    data: str | Path | Mapping[str, Any] | Any = None
    methods: Sequence[str] | None = None
    subjects: Sequence[str] | None = None
    skip_unreadable: bool = False
    folder: str | Path | None = None
    """Where the sweep goes, if anywhere."""


@dataclass(frozen=True)
class Defaults:
    """What a spec gets where it is silent. A folder keeps those that it began under, to resume."""

    space: str = "default"
    former: bool = False
    """Whether the families' parameters have their `former_defaults`."""


def defaults_of(folder: str | Path | None) -> Defaults:
    """Today's defaults for a new folder, and else those that the folder began under."""
    path = Path(folder or "").expanduser()
    if folder is None or not (path / MANIFEST).is_file():
        return Defaults()
    previous = read_manifest(path)
    former = previous.format < 3 or previous.former_defaults
    if previous.format == 1 and previous.spec.space == "default":
        return Defaults("classic", former)
    return Defaults(previous.default_space, former)


def data_folder(data: Any, spec_path: Path | None) -> Path | None:
    """What the spec's files are relative to; None where `data` holds the epochs themselves."""
    if data is None:
        return (spec_path.parent if spec_path else Path()).resolve()
    if not isinstance(data, str | Path):
        return None
    if not Path(data).expanduser().is_dir():
        raise InputError(f"the data folder {data} does not exist")
    return Path(data).expanduser().resolve()


def spec_source(request: Request) -> str | Path | Mapping[str, Any]:
    """The spec's file or mapping. A name that is no file may be a shipped spec's."""
    source = request.spec
    if isinstance(source, Mapping) or Path(source).is_file():
        return source
    shipped = shipped_specs().get(str(source))
    if shipped and request.data is None:
        raise InputError(f"the shipped spec {source} needs its data: --data FOLDER")
    return shipped or source

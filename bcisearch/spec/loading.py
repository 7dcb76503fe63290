"""From a file or a mapping to a checked spec, with errors in the user's terms."""

import re
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bcisearch.errors import InputError, unknown
from bcisearch.spec.curves import CurvesSpec
from bcisearch.spec.data import BidsSpec, DataSpec, MoabbSpec
from bcisearch.spec.document import Document, Keys, read_yaml
from bcisearch.spec.models import ChecksSpec, CvSpec, SearchSpec, Spec, TrackingSpec
from bcisearch.spec.plugins import Plugin, is_plugin_text, require_package

_SECTIONS: dict[Keys, type[BaseModel]] = {
    (): Spec,
    ("data",): DataSpec,
    ("data", "bids"): BidsSpec,
    ("data", "moabb"): MoabbSpec,
    ("cv",): CvSpec,
    ("search",): SearchSpec,
    ("checks",): ChecksSpec,
    ("curves",): CurvesSpec,
    ("tracking",): TrackingSpec,
}
_DATA_KEYS_OF_NAMES = (
    "subjects",
    "sessions",
    "classes",
    "channels",
    "exclude",
    "channel_names",
    "markers",
    "cues",
    "stream",
    "bids",
)
_TEXT_KEYS = {("name",), ("cv", "outer"), ("cv", "inner")}
"""The keys under which what looks like a number is a name."""
_TEXT_KEYS |= {("data", key) for key in _DATA_KEYS_OF_NAMES}
_EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "tuple_type": "a list",
    "string_type": "text",
    "string_too_short": "text",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "float_type": "a number",
    "float_parsing": "a number",
}
"""What was expected, by the type of pydantic's error."""
_MAX_SHOWN = 10


def load_spec(source: str | Path | Mapping[str, Any]) -> tuple[Spec, Document]:
    """Read and check a spec. The document places later errors in the file."""
    document = Document(dict(source)) if isinstance(source, Mapping) else read_yaml(source)
    if not isinstance(document.data, dict):
        found = "nothing" if document.data is None else reprlib.repr(document.data)
        raise InputError(
            f"{document.where()}: expected the keys {', '.join(Spec.model_fields)}; found {found}"
        )
    content = _as_typed(document.data, (), document)
    if content.get("name") is None and document.path:
        content["name"] = document.path.stem
    plugins = _load_plugins(content.get("search"), document)
    if plugins:
        content["search"] = {**content["search"], **plugins}
    try:
        spec = Spec.model_validate(content)
    except ValidationError as error:
        faults = [_describe(fault, document) for fault in error.errors()[:_MAX_SHOWN]]
        raise InputError("\n".join(faults)) from None
    # Validation keeps only the plugins' text.
    search = spec.search.model_copy(update=plugins)
    return spec.model_copy(update={"search": search}), document


def _load_plugins(search: Any, document: Document) -> dict[str, Plugin]:
    """The user's own `sampler` and `pruner`, where the spec has an object or an import path."""
    if not isinstance(search, Mapping):
        return {}
    folders = [document.path.parent] if document.path else []
    plugins = {}
    for role in ("sampler", "pruner"):
        given = search.get(role)
        try:
            if isinstance(given, str) and not is_plugin_text(given):
                require_package(given)
            elif not isinstance(given, Mapping | list | int | float | None):
                # Late, as it brings scikit-learn, which reading a sweep folder does without.
                from bcisearch.spec.plugin_code import load_plugin

                plugins[role] = load_plugin(role, given, folders)
        except InputError as error:
            raise InputError(f"{document.where('search', role)}: {error}") from None
    return plugins


def _as_typed(value: Any, keys: Keys, document: Document) -> Any:
    """A copy in which names have their spelling back: the subject `1.10` is not the number 1.1."""
    if not document.spellings:  # as when the spec was given from Python
        return dict(value)
    if isinstance(value, dict):
        return {key: _as_typed(item, (*keys, key), document) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_typed(item, (*keys, i), document) for i, item in enumerate(value)]
    if isinstance(value, int | float) and keys[:2] in _TEXT_KEYS:
        return document.spellings[keys].replace("−", "-")
    return value


def _describe(fault: Mapping[str, Any], document: Document) -> str:
    """One of pydantic's errors in the user's terms, with its place in the file."""
    # Pydantic adds "[key]" where the fault is in a mapping's key, and not in its value.
    keys = tuple(key for key in fault["loc"] if key != "[key]")
    kind = fault["type"]
    if kind in ("extra_forbidden", "invalid_key"):
        text = _unknown_key(keys)
    elif kind == "literal_error":
        allowed = re.findall(r"'(\w+)'", fault["ctx"]["expected"])
        text = unknown("value", fault["input"], allowed)
    elif kind == "value_error":  # raised by one of our validators
        text = str(fault["ctx"]["error"])
    elif kind == "missing":
        text = "is missing"
    else:
        wanted = f"expected {_EXPECTED[kind]}" if kind in _EXPECTED else fault["msg"]
        text = f"{wanted.removeprefix('Input ')}, got {reprlib.repr(fault['input'])}"
    return f"{document.where(*keys)}: {text}"


def _unknown_key(keys: Keys) -> str:
    """The error for a key that its section lacks, which names any section that has it."""
    key = keys[-1]
    text = unknown("key", key, _SECTIONS[keys[:-1]].model_fields)
    for section, model in _SECTIONS.items():
        if key in model.model_fields:
            home = f"under {'.'.join(map(str, section))}" if section else "at the top level"
            return f"{text}. {key!r} belongs {home}"
    return text

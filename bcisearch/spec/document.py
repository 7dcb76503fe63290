"""YAML as plain data that remembers its lines."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from bcisearch.errors import InputError
from bcisearch.spec.encoding import LEGACY, decode

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
MAX_VALUES = 50_000

Keys = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(
    r"[-+]?(((0|[1-9][0-9]*)\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"
)
_PLAIN, _TEXT = "plain", "tag:yaml.org,2002:str"
_ODD_SPACES = str.maketrans(dict.fromkeys("\xa0\u202f\u3000", " ") | {"\u200b": "", "\ufeff": ""})


@dataclass(frozen=True)
class Document:
    """Parsed data, with the line of each key and list item where it came from a file."""

    data: Any
    path: Path | None = None
    lines: Mapping[Keys, int] = field(default_factory=dict, repr=False)
    spellings: Mapping[Keys, str] = field(default_factory=dict, repr=False)
    """Numbers and booleans as they were typed, for keys that want text (subject `1.10`)."""

    def where(self, *keys: str | int) -> str:
        """The prefix of an error about `keys`, like `spec.yaml, line 12: methods.csp.r`."""
        place = self.path.name if self.path else "spec"
        known = (keys[:n] for n in range(len(keys), 0, -1) if keys[:n] in self.lines)
        if nearest := next(known, None):
            place += f", line {self.lines[nearest]}"
        dotted = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
        return f"{place}: {dotted.removeprefix('.')}" if keys else place


def read_yaml(path: str | Path) -> Document:
    """Read a YAML file. `1e-3` is a number; `010`, `no`, dates and all keys are text."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path.name}: is above the limit of {MAX_BYTES // 1024} KiB for YAML")
    try:
        text, encoding = decode(content)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text.translate(_ODD_SPACES))
    builder = _Builder(ascii_only=encoding == LEGACY)
    try:
        node = _Composer(text).get_single_node()
        data = None if node is None else builder.build(node, ())
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path.name}, {_explain(error, text)}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{path.name}, line {line}: holds the control character {error.character:#04x}. "
            "Save the file as plain UTF-8 text"
        ) from None
    except (ValueError, OverflowError) as error:  # an escape such as "\UFFFFFFFF"
        raise InputError(f"{path.name}: is not valid YAML: {error}") from None
    return Document(data, path, builder.lines, builder.spellings)


class _Refusal(yaml.MarkedYAMLError):
    """Valid YAML that is not accepted."""

    def __init__(self, problem: str, mark: Any) -> None:
        super().__init__(problem=problem, problem_mark=mark)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    lines = text.split("\n")
    mark = error.problem_mark or error.context_mark
    number = min(mark.line if mark else 0, len(lines) - 1)
    if isinstance(error, _Refusal):
        return f"line {number + 1}: {error.problem}"
    line, hint = lines[number], ""
    if "\t" in line:
        hint = " Use spaces, not tabs."
    elif "\\" in line:
        hint = " Write paths with / or in single quotes."
    elif re.search(r"\{(subject|session|class|stem)\}|\*", line):
        hint = " Put a pattern that holds { or * in quotes."
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context} from line {error.context_mark.line + 1})"
    return f"line {number + 1}: is not valid YAML: {error.problem}{context}.{hint}"


class _Composer(yaml.BaseLoader):
    """Stops at the limits while parsing, and leaves plain scalars for `_scalar` to type."""

    depth = 0
    count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.count += 1
        _check_limits(self.depth, self.count // 2, self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return _TEXT if kind is yaml.ScalarNode and not implicit[0] else _PLAIN


def _check_limits(depth: int, count: int, mark: Any) -> None:
    if depth > MAX_DEPTH:
        raise _Refusal(f"is nested beyond the limit of {MAX_DEPTH} levels", mark)
    if count > MAX_VALUES:
        raise _Refusal(f"is above the limit of {MAX_VALUES:,} values, aliases expanded", mark)


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = text.replace("−", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    return float(number) if _FLOAT.fullmatch(number) else text


@dataclass
class _Builder:
    ascii_only: bool
    lines: dict[Keys, int] = field(default_factory=dict)
    spellings: dict[Keys, str] = field(default_factory=dict)
    count: int = 0

    def build(self, node: yaml.Node, keys: Keys, merges: int = 0) -> Any:
        self.count += 1
        _check_limits(len(keys) + merges, self.count, node.start_mark)
        if node.tag not in (_PLAIN, _TEXT):
            raise _Refusal(f"the tag {node.tag!r} is not supported", node.start_mark)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, merges)
        if isinstance(node, yaml.SequenceNode):
            for i, item in enumerate(node.value):
                self.lines[*keys, i] = item.start_mark.line + 1
            return [self.build(item, (*keys, i), merges) for i, item in enumerate(node.value)]
        text = self._text(node)
        if node.tag == _TEXT:
            return text
        self.spellings[keys] = text
        return _scalar(text)

    def _text(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise _Refusal("a key must be a plain word", node.start_mark)
        if self.ascii_only and not node.value.replace("×", "x").isascii():
            raise _Refusal(
                f"{node.value!r} is in an unknown code page. Save the file as UTF-8",
                node.start_mark,
            )
        return str(node.value)

    def _mapping(self, node: yaml.MappingNode, keys: Keys, merges: int) -> dict[str, Any]:
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for key, value in node.value:
            name = self._text(key)
            if name in own:
                first = own[name][0].start_mark.line + 1
                raise _Refusal(f"the key {name!r} is already given on line {first}", key.start_mark)
            own[name] = key, value
        result: dict[str, Any] = {}
        if "<<" in own:
            key, value = own.pop("<<")
            for base in reversed(value.value if isinstance(value, yaml.SequenceNode) else [value]):
                if not isinstance(base, yaml.MappingNode):
                    raise _Refusal("<< takes a mapping or a list of mappings", key.start_mark)
                result |= self.build(base, keys, merges + 1)
        for name, (key, value) in own.items():
            self.lines[*keys, name] = key.start_mark.line + 1
            result[name] = self.build(value, (*keys, name), merges)
        return result

"""YAML as plain data that remembers its lines, so that an error can name one.

PyYAML parses the text into nodes, and the values are built here. Its own rules would read `no` as
false, `010` as 8 and `1e-3` as text, and its tags can run code.
"""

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
"""The way to a value: the key of each mapping, or the index in each list."""

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(
    r"[-+]?(((0|[1-9][0-9]*)\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"
)
_PLAIN, _TEXT = "plain", "tag:yaml.org,2002:str"
"""The tags that `_Composer` gives: the second to quoted text, and the first to all else."""
_ODD_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u3000": " ", "\u200b": "", "\ufeff": ""})
"""They come with text that was pasted from a web page or a word processor."""
_TRAILING_SPACE = re.compile(r"(?m)(?<![ \t])[ \t]+$")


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
        if not keys:
            return place
        line = self._nearest_line(keys)
        if line is not None:
            place += f", line {line}"
        dotted = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
        return f"{place}: {dotted.removeprefix('.')}"

    def _nearest_line(self, keys: Keys) -> int | None:
        """The line of a key. If the file lacks it, that of the nearest key above it."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return self.lines.get(keys)


def read_yaml(path: str | Path) -> Document:
    """A YAML file's document. `1e-3` is a number; `010`, `no`, dates and all keys are text."""
    path = Path(path)
    text, encoding = _read_text(path)
    text = _TRAILING_SPACE.sub("", text.translate(_ODD_SPACES))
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


def _read_text(path: Path) -> tuple[str, str]:
    """A file's text and its encoding. No more than the limit is ever read."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path.name}: is above the limit of {MAX_BYTES // 1024} KiB for YAML")
    try:
        return decode(content)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


class _Refusal(yaml.MarkedYAMLError):
    """Valid YAML that is not accepted."""

    def __init__(self, problem: str, mark: Any) -> None:
        super().__init__(problem=problem, problem_mark=mark)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    """A YAML error in words that begin with its line."""
    lines = text.split("\n")
    mark = error.problem_mark or error.context_mark
    number = min(mark.line if mark else 0, len(lines) - 1)
    if isinstance(error, _Refusal):
        return f"line {number + 1}: {error.problem}"
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context} from line {error.context_mark.line + 1})"
    return f"line {number + 1}: is not valid YAML: {error.problem}{context}.{_hint(lines[number])}"


def _hint(line: str) -> str:
    """Advice on the usual causes of a line that is not YAML, with a space before it; or nothing."""
    if "\t" in line:
        return " Use spaces, not tabs."
    if "\\" in line:
        return " Write paths with / or in single quotes."
    if re.search(r"\{(subject|session|class|stem)\}|\*", line):
        return " Put a pattern that holds { or * in quotes."
    return ""


class _Composer(yaml.BaseLoader):
    """Parses text into nodes. It stops at the limits, and leaves `_scalar` to type the values."""

    depth = 0
    count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.count += 1
        # A key is a node too, so there are up to two for each value.
        _check_limits(self.depth, self.count // 2, self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        is_quoted = kind is yaml.ScalarNode and not implicit[0]
        return _TEXT if is_quoted else _PLAIN


def _check_limits(depth: int, count: int, mark: Any) -> None:
    if depth > MAX_DEPTH:
        raise _Refusal(f"is nested beyond the limit of {MAX_DEPTH} levels", mark)
    if count > MAX_VALUES:
        raise _Refusal(f"is above the limit of {MAX_VALUES:,} values, aliases expanded", mark)


def _scalar(text: str) -> Any:
    """What text without quotes stands for: null, a truth value, a number, or itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = text.replace("−", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    return float(number) if _FLOAT.fullmatch(number) else text


@dataclass
class _Builder:
    """Builds plain data from nodes, and gathers a `Document`'s lines and spellings on the way."""

    ascii_only: bool
    """Whether the file's encoding is only a guess, so that other letters may have been misread."""
    lines: dict[Keys, int] = field(default_factory=dict)
    spellings: dict[Keys, str] = field(default_factory=dict)
    count: int = 0

    def build(self, node: yaml.Node, keys: Keys, merges: int = 0) -> Any:
        """The value of the node at `keys`, which was reached through so many `<<` merges."""
        # The limits are checked again, since an alias is one node and may stand for many values.
        self.count += 1
        _check_limits(len(keys) + merges, self.count, node.start_mark)
        if node.tag not in (_PLAIN, _TEXT):
            raise _Refusal(f"the tag {node.tag!r} is not supported", node.start_mark)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, merges)
        if isinstance(node, yaml.SequenceNode):
            return self._sequence(node, keys, merges)
        text = self._text(node)
        if node.tag == _TEXT:
            return text
        self.spellings[keys] = text
        return _scalar(text)

    def _sequence(self, node: yaml.SequenceNode, keys: Keys, merges: int) -> list[Any]:
        items = []
        for index, item in enumerate(node.value):
            self.lines[*keys, index] = item.start_mark.line + 1
            items.append(self.build(item, (*keys, index), merges))
        return items

    def _text(self, node: yaml.Node) -> str:
        """The text of a key or of a single value."""
        if not isinstance(node, yaml.ScalarNode):
            raise _Refusal("a key must be a plain word", node.start_mark)
        # The × of a scheme like 5×5 has the same byte in all the usual code pages.
        if self.ascii_only and not node.value.replace("×", "x").isascii():
            raise _Refusal(
                f"{node.value!r} is in an unknown code page. Save the file as UTF-8",
                node.start_mark,
            )
        return str(node.value)

    def _mapping(self, node: yaml.MappingNode, keys: Keys, merges: int) -> dict[str, Any]:
        """A mapping's own keys, over those that it merges in with `<<`."""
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
            bases = value.value if isinstance(value, yaml.SequenceNode) else [value]
            for base in reversed(bases):  # the first one wins
                if not isinstance(base, yaml.MappingNode):
                    raise _Refusal("<< takes a mapping or a list of mappings", key.start_mark)
                result |= self.build(base, keys, merges + 1)
        for name, (key, value) in own.items():
            self.lines[*keys, name] = key.start_mark.line + 1
            result[name] = self.build(value, (*keys, name), merges)
        return result

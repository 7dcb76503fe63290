"""The store's kinds of file, written so that a kill or a full disk loses nothing that was whole."""

import csv
import io
import json
import logging
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from bcisearch.text.escaping import cell


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of `path` only once it is whole.

    With `durable` it is on the disk by then, and so also survives a power cut.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with opened(partial, "wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def opened(path: Path, mode: str) -> IO[bytes]:
    """A file to write or append to. Its folder is made if that is missing."""
    try:
        return path.open(mode)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open(mode)


def write_bytes(path: Path, content: bytes, durable: bool = False) -> None:
    """Replace a file with this content, as `replacing` does."""
    with replacing(path, durable) as file:
        file.write(content)


def write_quickly(path: Path, content: bytes) -> None:
    """As `write_bytes` in half the time, but a kill may leave a new file torn.

    So it is for files that show when they are torn, or that count only once a later one is there.
    A file that exists is replaced, since hard links to it must keep their content.
    """
    try:
        with opened(path, "xb") as file:
            file.write(content)
    except FileExistsError:
        write_bytes(path, content)


def encode_json(value: Any) -> bytes:
    """Strict JSON, which has no NaN."""
    return json.dumps(value, allow_nan=False).encode()


def write_json(path: Path, value: Any, durable: bool = False) -> None:
    """Replace a file with strict JSON."""
    write_bytes(path, encode_json(value), durable)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Replace a file with a table, in UTF-8 with LF line ends.

    None is an empty cell, and text never becomes a formula. Windows cannot replace a file that
    Excel has open, and the new table then stays beside it.
    """
    new = path.with_suffix(f".new{path.suffix}")
    with replacing(new) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)
        text.detach()  # flushes it, and leaves the file for `replacing` to close
    try:
        new.replace(path)
    except PermissionError:
        logging.getLogger("bcisearch").warning(
            "Note: %s is open in another program and was not updated. The new table is %s",
            path,
            new.name,
        )


def read_json(path: Path) -> Any:
    """A JSON file's content; None if the file is missing or torn."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def read_lines(path: Path) -> tuple[list[Any], int]:
    """As `parse_lines`, of a file. One that is missing has no lines."""
    try:
        with path.open("rb") as file:
            return parse_lines(file)
    except FileNotFoundError:
        return [], 0


def parse_lines(lines: Iterable[bytes]) -> tuple[list[Any], int]:
    """The JSON lines before the first that is torn, and their length in bytes."""
    records = []
    length = 0
    with suppress(ValueError):  # a line that is not JSON was torn by a kill
        for line in lines:
            if not line.endswith(b"\n"):
                break
            records.append(json.loads(line))
            length += len(line)
    return records, length


def encode_states(states: Mapping[str, Mapping[str, Any]]) -> bytes:
    """A fitted model as one .npz file, which has each stage's arrays under the names STAGE.NAME."""
    arrays = {}
    for stage, state in states.items():
        for name, array in state.items():
            arrays[f"{stage}.{name}"] = array
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **arrays)
    return file.getvalue()


def write_states(path: Path, states: Mapping[str, Mapping[str, Any]]) -> None:
    """Store a fitted model, so that it also survives a power cut."""
    write_bytes(path, encode_states(states), durable=True)


def are_states_whole(path: Path) -> bool:
    """Whether a file of `encode_states` is there, and every array in it passes its checksum."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile):
        return False


def read_states(source: Path | IO[bytes]) -> dict[str, dict[str, Any]]:
    """The arrays that `encode_states` encoded, by stage and name."""
    states: dict[str, dict[str, Any]] = {}
    with np.load(source, allow_pickle=False) as archive:
        for key in archive.files:
            if key == "allow_pickle":  # release 0.1.0 stored it as an array under NumPy 2.1
                continue
            stage, name = key.split(".", 1)
            states.setdefault(stage, {})[name] = archive[key]
    return states

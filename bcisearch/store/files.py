"""Writing that survives a kill or a full disk at any moment."""

import csv
import io
import json
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bcisearch.text.escaping import cell


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[IO[bytes]]:
    """Write a file under another name and move it into place, so that it is whole or absent."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes, durable: bool = False) -> None:
    with replacing(path, durable) as file:
        file.write(content)


def write_json(path: Path, value: Any, durable: bool = False) -> None:
    write_bytes(path, json.dumps(value, allow_nan=False).encode(), durable)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """UTF-8 with LF line ends. None is an empty cell, and text never becomes a formula.

    Windows cannot replace a file that Excel has open. The new table then stays beside it.
    """
    new = path.with_suffix(f".new{path.suffix}")
    with replacing(new) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)
        text.detach()
    try:
        new.replace(path)
    except PermissionError:
        logging.getLogger("bcisearch").warning(
            "Note: %s is open in another program and was not updated. The new table is %s",
            path,
            new.name,
        )


def read_lines(path: Path) -> tuple[list[Any], int]:
    """The JSON lines before the first that is torn, and their length in bytes."""
    records, length = [], 0
    try:
        with path.open("rb") as file:
            for line in file:
                if not line.endswith(b"\n"):
                    break
                records.append(json.loads(line))
                length += len(line)
    except (FileNotFoundError, ValueError):
        pass
    return records, length


def write_states(path: Path, states: Mapping[str, Mapping[str, Any]]) -> None:
    import numpy as np  # here, since MLflow's process reads the store without it

    arrays = {f"{stage}.{name}": a for stage, state in states.items() for name, a in state.items()}
    with replacing(path, durable=True) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_states(path: Path) -> dict[str, dict[str, Any]]:
    import numpy as np

    states: dict[str, dict[str, Any]] = {}
    with np.load(path, allow_pickle=False) as archive:
        for key in archive.files:
            if key == "allow_pickle":  # release 0.1.0 stored it as an array under NumPy 2.1
                continue
            stage, name = key.split(".", 1)
            states.setdefault(stage, {})[name] = archive[key]
    return states

"""Which figures the page embeds, within its size budget, and an index of them all."""

import base64
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from bcisearch.figures.catalogue import COHORT, FIGURES
from bcisearch.report.summary import Subject, Summary
from bcisearch.store.files import write_csv
from bcisearch.store.reader import Store

BUDGET = 12_000_000
"""Bytes of the page that figures may take."""


@dataclass(frozen=True)
class Picture:
    name: str
    path: Path

    @property
    def title(self) -> str:
        return (FIGURES | COHORT)[self.name]

    def load(self) -> tuple[int, int, str]:
        """Width, height and base64. The page calls this as it is written, a picture at a time."""
        content = self.path.read_bytes()
        width, height = struct.unpack(">II", content[16:24])
        return width, height, base64.b64encode(content).decode()


@dataclass
class Gallery:
    embedded: dict[str, dict[str, list[Picture]]] = field(default_factory=dict)
    """By subject and method, the chosen method first."""
    n_embedded: int = 0
    n_figures: int = 0


def _pictures(store: Store, subject: str, method: str) -> list[Picture]:
    files = store.figures(store.manifest.subjects[subject].methods[method].id) or {}
    return [Picture(name, files[name]) for name in FIGURES if name in files]


def _by_priority(store: Store, subjects: list[Subject]) -> Iterator[tuple[str, str, list[Picture]]]:
    """Every chosen method's first figure, then its others; then likewise the other methods'."""
    for chosen in (True, False):
        for part in (slice(1), slice(1, None)):
            for subject in subjects:
                for method in store.manifest.subjects[subject.name].methods:
                    if (method == subject.leader) == chosen:
                        yield subject.name, method, _pictures(store, subject.name, method)[part]


def _size(picture: Picture) -> int:
    try:
        return picture.path.stat().st_size
    except FileNotFoundError:
        return 0


def make_gallery(store: Store, summary: Summary, index: Path) -> Gallery:
    """Also writes `index`, which lists every figure's file."""
    gallery, room = Gallery(), BUDGET
    subjects = [subject for subject in summary.subjects if subject.leader is not None]
    for subject, method, pictures in _by_priority(store, subjects):
        sizes = {picture: size for picture in pictures if (size := _size(picture)) > 24}
        room -= sum(4 * (size + 2) // 3 for size in sizes.values())
        if room < 0:
            break
        if sizes:
            gallery.embedded.setdefault(subject, {}).setdefault(method, []).extend(sizes)
            gallery.n_embedded += len(sizes)

    def rows() -> Iterator[list[str]]:
        for subject in subjects:
            for method in store.manifest.subjects[subject.name].methods:
                for picture in _pictures(store, subject.name, method):
                    gallery.n_figures += 1
                    file = picture.path.relative_to(store.path).as_posix()
                    yield [subject.name, method, picture.name, file]

    write_csv(index, ["subject", "method", "figure", "file"], rows())
    return gallery

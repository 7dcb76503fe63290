"""The subjects' figures: under readable names in the folder, and as many as fit in the page."""

import base64
import json
import os
import shutil
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bcisearch.figures.catalogue import OF_SUBJECT, TITLES
from bcisearch.results.summary import Summary
from bcisearch.store.files import write_csv, write_json
from bcisearch.store.folder import CAPTIONS, FIGURES
from bcisearch.store.reader import Store
from bcisearch.text.escaping import path_name

BUDGET = 24_000_000
"""Bytes of the page that figures may take."""

_PNG_HEADER = 24  # bytes, of which the last eight are the width and the height
_LINKED = "store/figures/linked.json"


@dataclass(frozen=True)
class Picture:
    """A figure's PNG file."""

    name: str
    path: Path
    caption: str

    @property
    def title(self) -> str:
        return TITLES[self.name]

    def load(self) -> tuple[int, int, str]:
        """The width and height to show it at, and the file in base64.

        They are half its size in pixels, so that it is sharp on a dense screen. The page calls this
        as it is written, a picture at a time.
        """
        content = self.path.read_bytes()
        width, height = struct.unpack(">II", content[_PNG_HEADER - 8 : _PNG_HEADER])
        return width // 2, height // 2, base64.b64encode(content).decode()


@dataclass
class Gallery:
    """What the page shows of the subjects' figures."""

    embedded: dict[str, dict[str, list[Picture]]] = field(default_factory=dict)
    """By subject and method, the chosen method first."""
    n_embedded: int = 0
    n_figures: int = 0


def _pictures(store: Store, subject: str, method: str) -> list[Picture]:
    """Those whose file is there, in the catalogue's order."""
    plan = store.manifest.subjects[subject].methods[method].id
    captions, pictures = store.captions(plan) or {}, []
    for name in OF_SUBJECT:
        path = store.figures_path(plan) / f"{name}.png"
        if name in captions and path.is_file() and path.stat().st_size > _PNG_HEADER:
            pictures.append(Picture(name, path, captions[name]))
    return pictures


def _by_priority(
    store: Store, leaders: Mapping[str, str]
) -> Iterator[tuple[str, str, list[Picture]]]:
    """Every chosen method's first figure, then its others; then likewise the other methods'."""
    for chosen in (True, False):
        for part in (slice(1), slice(1, None)):
            for subject, leader in leaders.items():
                for method in store.manifest.subjects[subject].methods:
                    if (method == leader) == chosen:
                        yield subject, method, _pictures(store, subject, method)[part]


def _link(stored: Path, readable: Path) -> None:
    """Give a file a second name, or else a copy, where the file system has no hard links."""
    readable.parent.mkdir(parents=True, exist_ok=True)
    readable.unlink(missing_ok=True)
    try:
        os.link(stored, readable)
    except OSError:
        shutil.copyfile(stored, readable)


def _unlink_earlier(store: Store) -> None:
    """Remove what the last report linked. A user's own files in the folder stay."""
    try:
        earlier = json.loads((store.path / _LINKED).read_bytes())
    except (FileNotFoundError, ValueError):
        return
    for name in earlier:
        path = store.path / name
        if path.resolve().is_relative_to(store.path / FIGURES):
            path.unlink(missing_ok=True)
            with suppress(OSError):  # the method's and the subject's folders, once they are empty
                path.parent.rmdir()
                path.parent.parent.rmdir()


def _link_figures(store: Store, subjects: list[str]) -> list[list[str]]:
    """Make figures/SUBJECT/METHOD/NAME.png. Returns the rows of tables/figures.csv."""
    _unlink_earlier(store)
    rows, linked = [], []
    for subject in subjects:
        for method, plan in store.manifest.subjects[subject].methods.items():
            folder = f"{FIGURES}/{path_name(subject)}/{path_name(method)}"
            for picture in _pictures(store, subject, method):
                linked.append(f"{folder}/{picture.path.name}")
                _link(picture.path, store.path / linked[-1])
                rows.append([subject, method, picture.name, linked[-1], picture.caption])
            captions = store.figures_path(plan.id) / CAPTIONS
            if captions.is_file():
                linked.append(f"{folder}/{CAPTIONS}")
                _link(captions, store.path / linked[-1])
    write_json(store.path / _LINKED, linked)
    return rows


def make_gallery(store: Store, summary: Summary, index: Path) -> Gallery:
    """The figures that the page has room for.

    It also gives all figures their readable names, and lists them in `index`.
    """
    leaders = {s.name: s.leader for s in summary.subjects if s.leader is not None}
    rows = _link_figures(store, list(leaders))
    write_csv(index, ["subject", "method", "figure", "file", "caption"], rows)

    gallery, room = Gallery(n_figures=len(rows)), BUDGET
    for subject, method, pictures in _by_priority(store, leaders):
        room -= sum(4 * (picture.path.stat().st_size + 2) // 3 for picture in pictures)  # base64
        if room < 0:
            break
        if pictures:
            gallery.embedded.setdefault(subject, {}).setdefault(method, []).extend(pictures)
            gallery.n_embedded += len(pictures)
    return gallery

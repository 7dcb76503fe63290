"""The commands that list what bcisearch offers."""

import json
from typing import Annotated

import typer

from bcisearch.cli.output import print_table, say
from bcisearch.errors import InputError, unknown


def methods(
    name: Annotated[
        str | None, typer.Argument(help="One family, to see its parameters in full.")
    ] = None,
) -> None:
    """List the method families with their parameters."""
    from bcisearch.methods import BandFamily, Family, family_names, get_family
    from bcisearch.text.json_values import plain

    def summary(cls: type) -> str:
        return (cls.__doc__ or "").strip().split("\n")[0]

    if name is not None:
        cls = get_family(name)
        rows = []
        for p in cls.parameters().values():
            default = json.dumps(plain(p.default)).replace('"', "")
            rows.append([p.key, default if len(default) < 30 else "...", p.doc, p.kind])
        print_table(
            f"{name}: {summary(cls)}", ["parameter", "default", "meaning", "allowed"], rows, left=4
        )
        return
    common = Family.parameters()
    rows = []
    for cls in map(get_family, family_names()):
        own = [p.key for n, p in cls.parameters().items() if n not in BandFamily.parameters()]
        rows.append(
            [cls.name, summary(cls), ", ".join(["band"] * issubclass(cls, BandFamily) + own)]
        )
    print_table("Families", ["family", "what it is", "its parameters"], rows, left=3)
    print(f"All take: {', '.join(common)}. With band go fmin and fmax.")
    say("`bcisearch methods FAMILY` gives defaults and allowed values.")


def spaces(
    name: Annotated[
        str | None, typer.Argument(help="One space or spec, to print its file.")
    ] = None,
) -> None:
    """List the shipped search spaces, and the specs of the papers' protocols."""
    from bcisearch.spec.space import read_space, shipped_spaces, shipped_specs

    files = shipped_spaces() | shipped_specs()
    if name is not None:
        if name not in files:
            raise InputError(unknown("space", name, files))
        print(files[name].read_text(encoding="utf-8"), end="")
        return
    loaded = {name: read_space(path) for name, path in shipped_spaces().items()}
    rows = [[name, space.description, ", ".join(space.methods)] for name, space in loaded.items()]
    print_table(
        "Spaces (`space: NAME` in a spec)", ["space", "what it is", "methods"], rows, left=3
    )
    print("Specs (`bcisearch run NAME --data FOLDER --out DIR`):", ", ".join(shipped_specs()))

"""The commands that list what bcisearch offers."""

import json
from typing import Annotated

import typer

from bcisearch.cli.output import print_table, say
from bcisearch.errors import InputError, unknown
from bcisearch.text.json_values import plain

_LONGEST_DEFAULT = 29  # characters


def methods(
    name: Annotated[
        str | None, typer.Argument(help="One family, to see its parameters in full.")
    ] = None,
) -> None:
    """List the method families with their parameters."""
    if name is None:
        _print_families()
    else:
        _print_parameters(name)


def _print_families() -> None:
    """Print each family with the parameters that are its own."""
    from bcisearch.methods import BandFamily, Family, family_names, get_family

    of_band_families = BandFamily.parameters()
    rows = []
    for family in map(get_family, family_names()):
        keys = ["band"] if issubclass(family, BandFamily) else []
        for name, parameter in family.parameters().items():
            if name not in of_band_families:
                keys.append(parameter.key)
        rows.append([family.name, _first_line(family), ", ".join(keys)])
    print_table("Families", ["family", "what it is", "its parameters"], rows, left=3)
    print(f"All take: {', '.join(Family.parameters())}. fmin and fmax can replace band.")
    say("`bcisearch methods FAMILY` gives defaults and allowed values.")


def _print_parameters(name: str) -> None:
    """Print all parameters of one family."""
    from bcisearch.methods import get_family

    family = get_family(name)
    rows = []
    for parameter in family.parameters().values():
        default = json.dumps(plain(parameter.default)).replace('"', "")  # as it is typed in a spec
        if len(default) > _LONGEST_DEFAULT:
            default = "..."
        rows.append([parameter.key, default, parameter.doc, parameter.kind])
    header = ["parameter", "default", "meaning", "allowed"]
    print_table(f"{name}: {_first_line(family)}", header, rows, left=4)


def _first_line(family: type) -> str:
    """The first line of a family's docstring."""
    return (family.__doc__ or "").strip().partition("\n")[0]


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
    rows = []
    for space_name, path in shipped_spaces().items():
        space = read_space(path)
        rows.append([space_name, space.description, ", ".join(space.methods)])
    header = ["space", "what it is", "methods"]
    print_table("Spaces (`space: NAME` in a spec)", header, rows, left=3)
    print("Specs (`bcisearch run NAME --data FOLDER --out DIR`):", ", ".join(shipped_specs()))

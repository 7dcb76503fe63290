"""Where the shipped search spaces and dashboards are."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """The folder `search_spaces` or `dashboards`, in a checkout or inside the installed wheel."""
    package = Path(__file__).parents[1]
    inside = package / "_shipped" / folder
    return inside if inside.is_dir() else package.parent / folder

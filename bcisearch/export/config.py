"""config.yaml: all that is needed to apply a model, or to fit it again."""

from pathlib import Path
from typing import Any

import yaml

from bcisearch.errors import InputError

FORMAT = 2
CONFIG, ARRAYS = "config.yaml", "model.npz"
_REQUIRED = ("classes", "channels", "preprocessing", "training")


def config_text(config: dict[str, Any]) -> str:
    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def sequence(dumper: yaml.SafeDumper, items: list[Any]) -> yaml.Node:
        inline = not any(isinstance(item, dict) for item in items)
        return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=inline)

    Dumper.add_representer(list, sequence)
    return yaml.dump(config, Dumper=Dumper, sort_keys=False, allow_unicode=True, width=100)


def read_config(path: str | Path) -> tuple[dict[str, Any], Path]:
    """The config in an export's folder, or at its own path; and that folder."""
    path = Path(path).expanduser()
    file = path / CONFIG if path.is_dir() else path
    if not file.is_file():
        inside = sorted(found.parent.name for found in path.glob(f"*/{CONFIG}"))
        hint = f". Name one subject's folder: {', '.join(inside[:20])}" if inside else ""
        raise InputError(f"{path} is not an export: it has no {CONFIG}{hint}")
    try:
        config = yaml.safe_load(file.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML: {error}") from None
    if not isinstance(config, dict) or not isinstance(config.get("format"), int):
        raise InputError(f"{file} is not an export's config: it has no format version")
    if config["format"] > FORMAT:
        raise InputError(
            f"{file} has export format {config['format']}, and this bcisearch reads up to "
            f"{FORMAT}. Upgrade bcisearch to open it"
        )
    model = () if "members" in config else ("family", "params")
    if missing := [key for key in (*model, *_REQUIRED) if key not in config]:
        raise InputError(f"{file} lacks {', '.join(missing)}")
    return config, file.parent

"""Print constraints.txt with each lower bound of pyproject.toml in place of its pin."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
asked = "\n".join(sum(project["optional-dependencies"].values(), project["dependencies"]))
lowest = dict(re.findall(r"^([\w-]+)(?:\[\w+\])?>=([\d.]+)", asked, re.MULTILINE))
pinned = dict(re.findall(r"^(\S+)==(\S+)", Path("constraints.txt").read_text().lower(), re.M))
# These follow the exact version of another package.
for name in ("mlflow-skinny", "mlflow-tracing", "psycopg-binary", "pydantic_core"):
    del pinned[name]
for name, version in sorted((pinned | lowest).items()):
    print(f"{name}=={version}")

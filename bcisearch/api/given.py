"""What `run` was given from Python and a sweep folder does not hold: objects, and epochs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bcisearch.spec import load_spec


@dataclass(frozen=True)
class Given:
    """The estimators and epochs that a caller passed to `run` as objects.

    Kept by the `Sweep` that `run` returns, so that it can fit a user's estimator again.
    """

    methods: Mapping[str, Any] | None = None
    data: Any = None

    @classmethod
    def of(cls, spec: str | Path | Mapping[str, Any], data: Any) -> Self:
        """What to keep of the arguments of `run`.

        Only what the folder cannot name is kept, since epochs take much memory.
        """
        if isinstance(data, str | Path):
            data = None
        if not isinstance(spec, Mapping):
            return cls(None, data)
        entries = spec.get("methods") or {}
        own = {name: entry for name, entry in entries.items() if "estimator" in (entry or {})}
        return cls(own, data) if own else cls()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A `Sweep` that is sent to another process leaves all this behind."""
        return type(self), ()

    def code(self) -> tuple[dict[str, Any], list[Any]]:
        """The user's estimators by method, and all the objects under their `params`."""
        from bcisearch.spec.space import space_of  # late: opening a sweep needs no scikit-learn

        estimators: dict[str, Any] = {}
        objects: list[Any] = []
        if self.methods:
            space = space_of(*load_spec({"methods": self.methods}))
            for name, method in space.methods.items():
                estimators[name] = method.fixed["estimator"]
                for recipes in method.objects.values():
                    objects += recipes
        return estimators, objects

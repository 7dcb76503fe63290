"""Values in the form that JSON holds them, and the hash that names such values."""

import hashlib
import json
from typing import Any


def plain(value: Any) -> Any:
    """A value as JSON would give it back."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def label(value: Any) -> Any:
    """A parameter's value as one cell or one Optuna category: a list becomes text."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | tuple) else value


def digest(*parts: Any) -> str:
    """A short hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]

"""Search spaces: for each method, a family with the parameters that are fixed and searched.

`dimensions`, `conditions` and `method` hold the types. `files` finds a spec's space, `entries`
reads one method of it, and `values` one parameter, helped by `distributions` and `estimators`.
"""

from bcisearch.spec.space.dimensions import Dimension, Range, ends_of, size_of, values_of
from bcisearch.spec.space.files import (
    Space,
    read_space,
    shipped_spaces,
    shipped_specs,
    space_of,
    spaces,
)
from bcisearch.spec.space.method import MethodSpace

__all__ = [
    "Dimension",
    "MethodSpace",
    "Range",
    "Space",
    "ends_of",
    "read_space",
    "shipped_spaces",
    "shipped_specs",
    "size_of",
    "space_of",
    "spaces",
    "values_of",
]

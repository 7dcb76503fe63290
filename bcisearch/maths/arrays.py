"""The types that the mathematics works on."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
State = dict[str, Array]
"""What was learned, as plain arrays, so that it can be stored without pickle."""

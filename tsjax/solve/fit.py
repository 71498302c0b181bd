"""What a solver finds."""

from typing import Any, NamedTuple


class Fit(NamedTuple):
    params: dict[str, Any]
    """The model's parameters, in its own shapes."""
    chosen: dict[str, float]
    """The settings that it was solved with."""

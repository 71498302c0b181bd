"""Standardised rows of a model's inputs, and the windows that can be cut from them."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data import fill_forward
from tsjax.data.dataset import cut

Origins = NDArray[np.int32]


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    values: NDArray[np.float32]
    """(time, input), with NaN where there is no value."""
    first: int = 0
    """The number of its first row, counted from the first training row."""

    @property
    def end(self) -> int:
        return self.first + len(self.values)

    @functools.cached_property
    def _filled(self) -> NDArray[np.floating]:
        return fill_forward(self.values)

    def windows(self, origins: Origins, steps: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The filled rows before each origin as (window, input, step), and which had a value."""
        starts = origins - steps - self.first
        seen = ~np.isnan(cut(self.values, starts, steps))
        return np.nan_to_num(cut(self._filled, starts, steps), posinf=np.inf, neginf=-np.inf), seen

    def targets(self, origins: Origins, steps: int, end: int | None = None) -> NDArray[Any]:
        """The rows from each origin on. One that is missing, or at row `end` or later, is NaN."""
        known = self.values if end is None else self.values[: end - self.first]
        return cut(known, origins - self.first, steps)

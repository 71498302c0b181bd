"""Standardised rows with gaps, and the windows that the host cuts from them."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.windows import Line, Origins, Places, Rows, Tape


def fill_forward(
    values: NDArray[np.floating], starts: NDArray[Any] | None = None, empty: float = 0.0
) -> NDArray[np.floating]:
    """Replaces each NaN of standardised (time, channel) values by the last value before it.

    Before a channel's first observation there is none, and the fill is `empty`: the training mean.
    `starts` are the rows at which a panel's series begin, and no value crosses one.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    if starts is not None:
        missing[starts] = False
    latest = np.where(missing, 0, np.arange(len(values))[:, None])
    filled = np.take_along_axis(values, np.maximum.accumulate(latest, axis=0), axis=0)
    filled[np.isnan(filled)] = empty
    return filled


def _take_nearest(array: NDArray[Any], places: Places) -> NDArray[Any]:
    """A `Take` that repeats the array's first and last row beyond its ends."""
    return np.ascontiguousarray(array.T.take(places.rows, axis=0, mode="clip").swapaxes(1, 2))


def _take(array: NDArray[Any], places: Places) -> NDArray[Any]:
    """A `Take` that gives zero, or False, beyond the array's ends."""
    windows = _take_nearest(array, places)
    windows.swapaxes(1, 2)[(places.rows < 0) | (places.rows >= array.shape[1])] = 0
    return windows


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    """Its windows are (window, input, step), and may reach beyond either end of the values."""

    values: NDArray[np.floating]
    """(time, input), with NaN where there is no value."""
    first: int = 0
    """The number of its first row, counted from the first training row."""
    known: NDArray[np.float32] | None = None
    """(time, feature) of the inputs that are known in advance. It may run on past the values."""
    tape: Line | Tape = dataclasses.field(default_factory=Line)

    @functools.cached_property
    def _rows(self) -> Rows:
        starts = np.flatnonzero(self.tape.rows_before(np.arange(len(self.values))) == 0)
        filled = fill_forward(self.values, starts)
        known = None if self.known is None else self.known.T
        return Rows(filled.T, ~np.isnan(self.values).T, known, self.tape)

    def windows(self, origins: Origins, steps: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The filled rows before each origin, and which of them had a value."""
        return self._rows.cut(_take, origins - self.first, steps, 0)

    def targets(self, origins: Origins, steps: int, end: int | None = None) -> NDArray[Any]:
        """The rows from each origin on. One that is missing, or at row `end` or later, is NaN."""
        values, seen = self._rows.cut(_take, origins - self.first, 0, steps)
        if end is not None:
            seen &= origins[:, None, None] + np.arange(steps) < end
        return np.where(seen, values, np.nan)

    def features(self, origins: Origins, lookback: int, horizon: int) -> NDArray[Any] | None:
        """The known inputs over each look-back and horizon, or None if there are none."""
        return self._rows.features(_take_nearest, origins - self.first, lookback, horizon)

    def phases(self, origins: Origins) -> Origins:
        """The origins as a model takes them, which is in steps from the clock's first row."""
        return self.tape.phases(origins)

    def rows_before(self, origins: Origins) -> Origins:
        """How many rows of its series lie before each origin."""
        return self.tape.rows_before(origins - self.first)

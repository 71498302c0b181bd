"""One channel of one series, as the rules of screening look at it."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsjax.data.panel import Whole

Values = NDArray[np.float64]

_SEASONS, _STEPS = np.arange(1, 4), np.arange(1, 4)


class Column(NamedTuple):
    """Its observed values. A verdict on one of them never rests on a later value past `settled`."""

    values: Values
    rows: Whole
    """The row of each value in its series."""
    settled: int
    """So many of the first values are judged together, with hindsight."""
    season: int
    year: float
    """In steps, or NaN without dates."""


def expected(values: Values, rows: Whole, season: int) -> Values:
    """What the `values` before each of these rows suggest for it, or NaN. They may have gaps.

    That is the median of the last three seasons, moved by the median change since then.
    """

    def before(rows: Whole) -> Values:
        return np.where(rows >= 0, values[np.maximum(rows, 0)], np.nan)

    recent = rows[:, None] - np.append(0, _STEPS)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All may be NaN.
        usual = np.nanmedian(before(recent[..., None] - season * _SEASONS), axis=-1)
        return usual[:, 0] + np.nanmedian(before(recent[:, 1:]) - usual[:, 1:], axis=-1)

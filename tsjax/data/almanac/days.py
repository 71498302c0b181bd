"""A panel's days, each as its departure from the days around it."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.almanac.almanac import Almanac, Counts
from tsjax.data.examples import sample
from tsjax.data.panel import Panel

_MOST_SERIES = 256
_LEAST_FACTOR = 0.02
_ROUNDS, _TINY = 20, 1e-9

Matrix = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, eq=False)
class Days:
    """For steps of a week, a row stands for the day of its timestamp."""

    means: pd.DataFrame
    """Each channel's mean by series and day, or the logarithm of that if it `multiplies`."""
    inputs: pd.DataFrame
    """Likewise, the features of the user's columns that are known in advance."""
    _departures: dict[int, Matrix] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, almanac: Almanac, values: NDArray[Any], inputs: NDArray[Any], panel: Panel) -> Self:
        """`values` are standardised, with NaN in every row that may not be used."""
        used = np.isin(panel.codes, sample(np.arange(len(panel)), _MOST_SERIES))
        used &= ~np.isnan(values).all(axis=1)
        keys = [panel.codes[used], almanac.clock.days(panel.clock_rows[used].astype(np.int32))]
        by_day = pd.DataFrame(values[used] - almanac.zero, dtype=float).groupby(keys)
        counts = by_day.count()
        means = by_day.mean().where(counts >= 0.8 * counts.groupby(level=0).transform("median"))
        least = _LEAST_FACTOR * _around(means.where(means > 0), 29).groupby(level=0).ffill()
        logs = np.log(means.clip(lower=least).where(least > 0))
        means.loc[:, almanac.multiplies] = logs.loc[:, almanac.multiplies]
        return cls(means, pd.DataFrame(inputs[used], dtype=float).groupby(keys).mean())

    @functools.cached_property
    def days(self) -> Counts:
        """Since 1970, rising."""
        return np.unique(self.means.index.get_level_values(1)).astype(np.int32)

    def departures(self, width: int) -> Matrix:
        """(day, channel): from the median of so many days, less the weekday and the inputs' effect.

        Each is the median over the series, so that no one of them has much say.
        """
        if width not in self._departures:
            rest = self._unexplained - _around(self._unexplained, width)
            self._departures[width] = rest.groupby(level=1).median().to_numpy()
        return self._departures[width]

    @functools.cached_property
    def _unexplained(self) -> pd.DataFrame:
        rest = _less_weekdays(self.means)
        if self.inputs.columns.empty:
            return rest
        inputs = _less_weekdays(self.inputs)
        x, y = ((frame - _around(frame, 29)).to_numpy() for frame in (inputs, rest))
        return rest - inputs.to_numpy() @ np.column_stack([_slopes(x, one) for one in y.T])


def _around(frame: pd.DataFrame, width: int) -> pd.DataFrame:
    rolling = frame.groupby(level=0).rolling(width, center=True, min_periods=1)
    return rolling.median().set_axis(frame.index)


def _less_weekdays(frame: pd.DataFrame) -> pd.DataFrame:
    keys = [frame.index.get_level_values(0), frame.index.get_level_values(1) % 7]
    return frame - (frame - _around(frame, 29)).groupby(keys).transform("median")


def _slopes(x: Matrix, y: Matrix) -> Matrix:
    """By least absolute errors, nearly."""
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    weights = np.ones(len(y))
    slopes: Any = np.zeros(x.shape[1])
    for _ in range(_ROUNDS if len(y) else 0):
        weighted = x.T * weights
        slopes = np.linalg.lstsq(weighted @ x, weighted @ y)[0]
        errors = np.abs(y - x @ slopes)
        weights = 1 / (errors + 0.1 * errors.mean() + _TINY)
    return slopes

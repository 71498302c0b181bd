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
_LEAST_FACTOR, _LEAST_OPEN, _MOST_ZEROS, _ROUNDING = 0.02, 0.5, 0.1, 1e-6
_ROUNDS, _TINY = 20, 1e-9

Matrix = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, eq=False)
class Days:
    """For steps of a week, a row stands for the day of its timestamp."""

    means: pd.DataFrame
    """Each channel's mean by series and day, or the logarithm of that if it `multiplies`."""
    multiplies: NDArray[np.bool_]
    """The almanac's. If that has no tables yet, only those channels that are seldom zero."""
    inputs: pd.DataFrame
    """The daily means of the features of the user's columns that are known in advance."""
    _departures: dict[int, Matrix] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, almanac: Almanac, values: NDArray[Any], inputs: NDArray[Any], panel: Panel) -> Self:
        """`values` are standardised, with NaN in every row that may not be used."""
        used = np.isin(panel.codes, sample(np.arange(len(panel)), _MOST_SERIES))
        used &= ~np.isnan(values).all(axis=1)
        keys = [panel.codes[used], almanac.clock.days(panel.clock_rows[used].astype(np.int32))]
        above = values[used] - almanac.zero
        by_day = pd.DataFrame(np.where(np.abs(above) < _ROUNDING, 0, above), dtype=float).groupby(
            keys
        )
        counts = by_day.count()
        means = by_day.mean().where(counts >= 0.8 * counts.groupby(level=0).transform("median"))
        # A weekday on which a shop is always closed shows no factor.
        opened = means.where(means.groupby(_weekdays(means)).transform("median") > 0)
        is_positive = ((opened > 0).sum() > _LEAST_OPEN * means.count()).to_numpy()
        is_positive = is_positive & ((opened == 0).sum() <= _MOST_ZEROS * opened.count()).to_numpy()
        multiplies = almanac.multiplies & (is_positive | bool(almanac.tables))
        least = _LEAST_FACTOR * _around(means.where(means > 0), 29).groupby(level=0).ffill()
        logs = np.log(opened.clip(lower=least).where(least > 0))
        means.loc[:, multiplies] = logs.loc[:, multiplies]
        return cls(means, multiplies, pd.DataFrame(inputs[used], dtype=float).groupby(keys).mean())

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


def _weekdays(frame: pd.DataFrame) -> list[pd.Index]:
    return [frame.index.get_level_values(0), frame.index.get_level_values(1) % 7]


def _less_weekdays(frame: pd.DataFrame) -> pd.DataFrame:
    return frame - (frame - _around(frame, 29)).groupby(_weekdays(frame)).transform("median")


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

"""Tells whether the last value of a series of totals covers only a part of its period."""

import numpy as np

from tsjax.data.screening.column import Values, expected

_LEAST_ROWS, _MOST_ROWS = 12, 800
_LEAST_SHORTFALL = -np.log(0.85)
# The shortfall must be so many times the largest earlier one, and so many times the median miss.
_OF_LARGEST, _OF_MEDIAN = 1.5, 6.0
# One earlier dip in so many rows is overlooked, up to the second number.
_ROWS_A_DIP, _MOST_DIPS = 16, 2


def whole_last_value(values: Values, season: int, year: float) -> float | None:
    """What the last value should have been, if it falls far shorter of that than nearly all others.

    `values` has NaN in its gaps. The first may be partial too, and is not used. `year` is in steps.
    """
    values = values[min(1, len(values) - 1) :][-_MOST_ROWS - 3 * season :]
    recent = values[-3 * season - 4 : -1]
    if not values[-1] < np.nanmax(recent, initial=0) or (values < 0).any():
        return None
    season = season if len(values) > season + _LEAST_ROWS + 3 else 1
    logs = np.log(np.maximum(values, 1e-6 * np.nanmax(values)))
    last = np.array([len(values) - 1])
    if not (shortfall := expected(logs, last, season)[0] - logs[-1]) > _LEAST_SHORTFALL:
        return None
    earlier = expected(logs, np.arange(last[0]), season) - logs[:-1]
    is_year_ago = np.abs(np.arange(last[0], 0, -1) - year) <= year / 365
    if (_OF_LARGEST * earlier[is_year_ago] > shortfall).any():
        return None
    earlier = np.sort(earlier[~np.isnan(earlier)])
    if len(earlier) < _LEAST_ROWS:
        return None
    largest = earlier[-1 - min(len(earlier) // _ROWS_A_DIP, _MOST_DIPS)]
    bound = max(_OF_LARGEST * largest, _OF_MEDIAN * np.median(np.abs(earlier)))
    return float(np.exp(logs[-1] + shortfall)) if shortfall > bound else None

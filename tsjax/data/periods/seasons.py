"""The seasons that classical models are given: the calendar's usual ones, and those found."""

import pandas as pd

from tsjax.data.periods.search import calendar_periods
from tsjax.data.series import Series

# Beyond a week of five-minute steps, a second season costs more than it is likely to gain.
_LONGEST_SECOND = 2016


def usual_seasons(series: Series) -> tuple[int, ...]:
    """The day and the week for steps below a day, the week for days, and else the year."""
    periods = [period for period in calendar_periods(series) if period > 1]
    if series.clock and series.clock.step >= pd.Timedelta(days=1):
        return tuple(periods[:1])
    return tuple(periods[-2:])


def seasons(series: Series, found: tuple[int, ...], rows: int) -> tuple[int, ...]:
    """At most two that fit twice into `rows`, the shorter first. `found` has the best first."""
    usual = usual_seasons(series)
    wanted = dict.fromkeys((*usual[:1], *found, *usual[1:]))
    fitting = [period for period in wanted if 2 * period <= rows]
    short = [period for period in fitting if period <= _LONGEST_SECOND]
    return tuple(sorted(short[:2] or fitting[:1]))

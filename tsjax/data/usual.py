"""The cycles that the calendar suggests for a series, without a look at its values."""

import numpy as np
import pandas as pd

from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.clock import Clock
from tsjax.data.opening import DAY
from tsjax.data.series import Series


def calendar_periods(series: Series) -> list[int]:
    """How many steps make a minute, an hour, a day, a week or a year, where that is of use."""
    if series.clock is None:
        if series.benchmark is None:
            return []
        step = Clock("", pd.Timestamp(0), BENCHMARKS[series.benchmark].step).step
    elif series.clock.opening:
        return _open_periods(series.clock)
    elif series.clock.frequency == "B":
        return [5, 261]
    else:
        step = series.clock.step
    spans = [pd.Timedelta(minutes=minutes) for minutes in (1, 60, 1440, 10_080)]
    periods = [span // step for span in spans if not span % step]
    if step >= pd.Timedelta(days=1):
        periods.append(round(pd.Timedelta(days=365.25) / step))
    return periods


def _open_periods(clock: Clock) -> list[int]:
    """The week with the year, or with the day if all open days are equally long."""
    week = len(clock.slots)
    if clock.step >= pd.Timedelta(days=1):
        return [week, round(week * 365.25 / 7)]
    days = set(np.unique(clock.slots // DAY, return_counts=True)[1].tolist())
    return sorted({week, *(days if len(days) == 1 else ())})


def usual_seasons(series: Series) -> tuple[int, ...]:
    """The day and the week for steps below a day, the week for days, and else the year."""
    periods = [period for period in calendar_periods(series) if period > 1]
    if series.clock and series.clock.step >= pd.Timedelta(days=1):
        return tuple(periods[:1])
    return tuple(periods[-2:])

"""Opening hours: the times of the week that are steps, where others never occur."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Opening = tuple[tuple[int, int], ...]
"""Stretches of steps on the wall clock: the seconds from Monday 00:00 to each, and its steps."""

SECOND = 10**6
DAY = 86_400 * SECOND
WEEK = 7 * DAY
MONDAY = np.datetime64("1970-01-05", "us")
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_SPELT = 120


def since_monday(times: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Microseconds on the wall clock, from a Monday at 00:00."""
    return (times.tz_localize(None).to_numpy("datetime64[us]") - MONDAY).view(np.int64)


def slots_of(opening: Opening, step: int) -> NDArray[np.int64]:
    """Each step's place in the week. This and `step` are in microseconds."""
    return np.concatenate([first * SECOND + step * np.arange(count) for first, count in opening])


def opening_of(slots: NDArray[np.int64], step: int) -> Opening:
    stretches = np.split(slots, np.flatnonzero(np.diff(slots) != step) + 1)
    return tuple((int(stretch[0]) // SECOND, len(stretch)) for stretch in stretches)


def nearest_slot(slots: NDArray[np.int64], times: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Counting the slots of all weeks since `MONDAY`."""
    weeks, within = np.divmod(since_monday(times), WEEK)
    around = np.concatenate([slots[-1:] - WEEK, slots, slots[:1] + WEEK])
    middles = around[:-1] + np.diff(around) // 2
    return weeks * len(slots) + np.searchsorted(middles, within, "right") - 1


def wall_times(slots: NDArray[np.int64], numbers: NDArray[np.int64]) -> pd.DatetimeIndex:
    """The inverse of `nearest_slot`."""
    weeks, places = np.divmod(numbers, len(slots))
    return pd.DatetimeIndex(MONDAY + (weeks * WEEK + slots[places]).astype("timedelta64[us]"))


def spelt(slots: NDArray[np.int64], step: int) -> str:
    """Like `Mon to Fri 09:30 to 15:30`."""

    def hours(day: int) -> str | None:
        own = slots[slots // DAY == day] % DAY
        if not len(own) or step >= DAY:
            return "" if len(own) else None
        ends = (
            dict.fromkeys(f"{at // 3600:02}:{at // 60 % 60:02}" for at in (first, last))
            for first, count in opening_of(own, step)
            for last in [first + (count - 1) * step // SECOND]
        )
        return " " + " and ".join(map(" to ".join, ends))

    parts = []
    for text, group in itertools.groupby(range(7), hours):
        days = [_DAYS[day] for day in group]
        if text is not None:
            parts.append(" to ".join(dict.fromkeys([days[0], days[-1]])) + text)
    whole = ", ".join(parts)
    return whole if len(whole) <= _MOST_SPELT else f"{len(slots):,} steps a week"

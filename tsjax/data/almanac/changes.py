"""Finds the changes of a clock's time zone, and whether a series follows them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.almanac.almanac import Changes
from tsjax.data.clock import Clock
from tsjax.data.panel import Panel

_MINUTE, _HOUR, _DAY = pd.Timedelta(minutes=1), 60, 1440
# People live by the clock, so a series is taken to unless it clearly keeps to elapsed time.
_CLEARLY = 0.95


def changes_of(clock: Clock) -> Changes | None:
    """None if the local clock never changes from the first row on, or not by whole steps."""
    wall, step = clock.wall_clock, clock.step // _MINUTE
    if not (wall and wall.changes) or clock.step % _MINUTE or _HOUR % step:
        return None
    minutes, jumps = np.array(wall.changes[1:], np.int64).reshape(-1, 2).T
    is_whole = jumps % step == 0
    rows, jumps = -((wall.minutes[0] - minutes[is_whole]) // step), jumps[is_whole] // step
    if not (rows > 0).any():
        return None
    ahead = np.cumsum([0, *jumps]) - jumps[rows <= 0].sum()
    return Changes(rows.astype(np.int32), ahead.astype(np.int32), _DAY // step)


def are_followed(changes: Changes, values: NDArray[np.floating], panel: Panel) -> bool:
    """Across each change, it compares the standardised values with those a day and a week before.

    Sunshine, for one, is more like that of 24 hours ago than that of the same time on the clock.
    """
    ahead = changes.local(panel.clock_rows) - panel.clock_rows
    errors = np.zeros(2)
    for lag in (changes.day, 7 * changes.day):
        rows = np.flatnonzero(panel.since > lag + changes.day // 12)
        rows = rows[ahead[rows] != ahead[rows - lag]]
        earlier = np.stack([rows - lag, rows - lag + ahead[rows] - ahead[rows - lag]])
        misses = np.abs(values[rows] - values[earlier])
        errors += misses[:, ~np.isnan(misses).any(0)].sum(1)
    return not errors[0] < _CLEARLY * errors[1]

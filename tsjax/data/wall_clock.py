"""The local time of any row, in arithmetic that a compiled program can do. It needs no pandas."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

_FROM_MARCH_OF_YEAR_0 = 719_468
_DAYS_IN_400_YEARS, _DAYS_IN_4_YEARS = 146_097, 1461


class Times(NamedTuple):
    """The calendar fields of some rows, each counted as pandas does."""

    minute: Any
    hour: Any
    weekday: Any
    day: Any
    month: Any
    yearday: Any
    week: Any
    """As in ISO 8601."""


@dataclasses.dataclass(frozen=True)
class WallClock:
    """Every `Clock` repeats its steps after some rows, but for the changes of its time zone."""

    minutes: tuple[int, ...]
    """Since 1970, for each row until then."""
    span: int
    """The minutes after which it repeats."""
    changes: tuple[tuple[int, int], ...] = ()
    """From each of these minutes on, local time is so many more minutes ahead."""

    def days(self, rows: Any) -> Any:
        """Since 1970. Like `at`, it takes and gives arrays of int32, of NumPy or of JAX."""
        return self._local_minutes(rows) // 1440

    def _local_minutes(self, rows: Any) -> Any:
        xp, count = rows.__array_namespace__(), len(self.minutes)
        # A far row's numbers may wrap around, and the sum for a near row wraps back.
        table, span = (np.array(each).astype(np.int32) for each in (self.minutes, self.span))
        minutes = xp.asarray(table)[rows % count] + rows // count * span
        if not self.changes:
            return minutes
        starts, jumps = np.array(self.changes, np.int32).T
        ahead = xp.asarray(np.cumsum(jumps, dtype=np.int32))
        return minutes + ahead[xp.searchsorted(starts[1:], minutes, side="right")]

    def at(self, rows: Any) -> Times:
        """Takes and gives arrays of int32, of NumPy or of JAX."""
        days, minutes = divmod(self._local_minutes(rows), 1440)
        weekday = (days + 3) % 7
        week = (date_of(days - weekday + 3)[2] - 1) // 7 + 1  # Its Thursday decides a week's year.
        return Times(minutes % 60, minutes // 60, weekday, *date_of(days), week)


def date_of(days: Any) -> tuple[Any, Any, Any]:
    """The day, month and day of the year of days since 1970.

    It counts years from March, so that a leap day ends its year and five months have 153 days.
    """
    days = days + _FROM_MARCH_OF_YEAR_0
    century = (4 * days + 3) // _DAYS_IN_400_YEARS
    days -= _DAYS_IN_400_YEARS * century // 4
    year = (4 * days + 3) // _DAYS_IN_4_YEARS
    days -= _DAYS_IN_4_YEARS * year // 4
    month = (5 * days + 2) // 153
    is_leap = (year % 4 == 0) & ((year != 0) | (century % 4 == 0))
    yearday = days + 60 + is_leap - (month >= 10) * (365 + is_leap.astype(np.int32))
    return days - (153 * month + 2) // 5 + 1, (month + 2) % 12 + 1, yearday

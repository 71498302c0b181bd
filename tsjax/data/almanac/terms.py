"""The ways to sort days into kinds, each of which may have an effect of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

from tsjax.data.wall_clock import date_of

HOURS = "hours"
"""The term that keeps seasons on the local clock when that changes. It has no table."""
DATE = "date"


class Day(NamedTuple):
    """Of some days. All are arrays of NumPy or of JAX."""

    weekday: Any
    day: Any
    month: Any
    left: Any
    """The days of its month that follow it."""

    @classmethod
    def of(cls, days: Any) -> "Day":
        """From days since 1970."""
        day, month, _ = date_of(days)
        length = 32 - date_of(days - day + 32)[0]
        return cls((days + 3) % 7, day, month, length - day)


def _working(days: Any, weekday: Any) -> Any:
    """How many of so many days are from Monday to Friday, if the first is this weekday."""
    end = weekday + days
    return end // 7 * 5 + (end % 7).clip(0, 5) - weekday.clip(0, 5)


class Term(NamedTuple):
    meaning: str
    kinds: int
    kind: Callable[[Day], Any]
    widths: tuple[int, ...] = (29,)
    """Its effects are measured against the median of so many days, whichever number does best."""


TERMS = {
    "monthday": Term("the day of the month", 32, lambda at: at.day),
    "monthend": Term("the days to the month's end", 8, lambda at: (at.left + 1) * (at.left < 7)),
    "workday": Term(
        "the working day of the month",
        24,
        lambda at: _working(at.day, (at.weekday - at.day + 1) % 7) * (at.weekday < 5),
    ),
    "workend": Term(
        "the working days to the month's end",
        24,
        lambda at: _working(at.left + 1, at.weekday) * ((at.weekday < 5) & (at.left < 7)),
    ),
    DATE: Term("the date", 13 * 32, lambda at: 32 * at.month + at.day, (29, 91, 365)),
}

"""Weeks that are numbered within their year, which calendars do in several ways."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.datetime64]
Numbers = NDArray[np.int64]

_WORD = r"\W?(?:w|wk|week|ew|cw|kw)\W?"
_YEAR_FIRST = re.compile(rf"(?P<year>[12]\d{{3}}){_WORD}(?P<week>\d\d?)", re.IGNORECASE)
_WEEK_FIRST = re.compile(rf"{_WORD}(?P<week>\d\d?)\W+(?P<year>[12]\d{{3}})", re.IGNORECASE)
_WEEK = np.timedelta64(7, "D")


class Numbering(NamedTuple):
    """Week 1 starts on the `weekday`, and holds the `day` of January."""

    weekday: str
    day: int

    @property
    def splits_weeks(self) -> bool:
        """Whether the week of New Year has a number in both years."""
        return self.day != 4

    def starts(self, years: Numbers, weeks: Numbers) -> Days:
        """The first day of each week, or NaT where the year has no such week."""
        first, following = self._first(years), self._first(years + 1)
        starts = first + (weeks - 1) * _WEEK
        if self.splits_weeks:
            first, following = _new_year(years) - 6, _new_year(years + 1)
        return np.where((first <= starts) & (starts < following), starts, np.datetime64("NaT", "D"))

    def _first(self, years: Numbers) -> Days:
        days = _new_year(years) + self.day - 1
        return np.busday_offset(days, 0, roll="backward", weekmask=self.weekday[:3])


ISO, MMWR = Numbering("Monday", 4), Numbering("Sunday", 4)
# Those of spreadsheets, and then `strftime`'s %U and %W, which have a week 0.
_SPLITTING = tuple(Numbering(weekday, day) for day in (1, 7) for weekday in ("Sunday", "Monday"))


def year_and_week(text: str) -> tuple[int, int] | None:
    """Of a text like 2024-W05 or KW 5/2024."""
    match = _YEAR_FIRST.fullmatch(text) or _WEEK_FIRST.fullmatch(text)
    return (int(match["year"]), int(match["week"])) if match else None


def numbering_of(years: Numbers, weeks: Numbers, usual: Numbering) -> Numbering:
    """The one that has all these weeks and leaves the fewest gaps. The `usual` one wins a tie."""

    def faults(numbering: Numbering) -> tuple[int, bool, int]:
        starts = numbering.starts(years, weeks)
        known = np.unique(starts[~np.isnat(starts)])
        gaps = int((np.diff(known) > _WEEK).sum())
        return int(np.isnat(starts).sum()), numbering.splits_weeks, gaps

    return min((usual, ISO, MMWR, *_SPLITTING), key=faults)


def _new_year(years: Numbers) -> Days:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")

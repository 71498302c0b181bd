"""Inputs that the calendar gives for any time: its fields, and public holidays."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.errors import UserError, unknown

YEARDAY = "yearday"
FIELDS = {
    "hour": ("hour", "0 to 23"),
    "weekday": ("day_of_week", "0 for Monday to 6"),
    "monthday": ("day", "1 to 31"),
    "month": ("month", "1 to 12"),
    YEARDAY: ("day_of_year", "1 to 366"),
}
"""Each term's attribute in pandas, and its values."""
HOLIDAYS = "holidays"


def as_term(name: str) -> str | None:
    """The term's own spelling, or None if the name is no calendar term."""
    kind, _, place = name.strip().partition(":")
    if kind.casefold() != HOLIDAYS:
        return name.strip().casefold() if name.strip().casefold() in FIELDS else None
    country, _, part = place.strip().partition("-")
    if not country:
        raise UserError(
            "Public holidays need a country's code, as in holidays:DE or holidays:US-CA."
        )
    import holidays  # It takes a while to import.

    countries = holidays.list_supported_countries()
    if (country := country.upper()) not in countries:
        raise unknown("country code", country, (code for code in countries if len(code) == 2))
    parts = {own.casefold(): own for own in countries[country]}
    if part and part.casefold() not in parts:
        raise unknown(f"subdivision of {country}", part, parts.values())
    return f"{HOLIDAYS}:{country}" + (f"-{parts[part.casefold()]}" if part else "")


def meaning(term: str) -> str:
    return FIELDS[term][1] if term in FIELDS else "the number of public holidays in the step"


def term_values(
    term: str, clock: Clock, rows: NDArray[np.int64], at_ends: bool = False
) -> NDArray[np.float64]:
    """At any rows of the clock. `at_ends` says that a step of several days ends at its time."""
    distinct, places = np.unique(rows, return_inverse=True)
    if term in FIELDS:
        return np.asarray(getattr(clock.at(distinct), FIELDS[term][0]), np.float64)[places]
    return _holidays(term, clock, distinct, at_ends)[places]


def _holidays(
    term: str, clock: Clock, rows: NDArray[np.int64], at_ends: bool
) -> NDArray[np.float64]:
    """How many lie in each step."""

    def days(rows: NDArray[np.int64]) -> NDArray[np.int64]:
        return clock.at(rows).tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)

    if clock.step <= pd.Timedelta(days=1):
        first, end = days(rows), days(rows) + 1
    elif at_ends or clock.frequency.endswith("ME"):
        first, end = days(rows - 1) + 1, days(rows) + 1
    else:
        first, end = days(rows), days(rows + 1)
    dates = list(_by_day(term, np.concatenate([first, end])))
    return (np.searchsorted(dates, end) - np.searchsorted(dates, first)).astype(np.float64)


def holiday_names(term: str, firsts: NDArray[np.int64], length: int) -> list[tuple[str, ...]]:
    """Those in so many days from each of the `firsts`, which count from 1970."""
    names = _by_day(term, np.concatenate([firsts, firsts + length]))
    spans = (range(first, first + length) for first in firsts.tolist())
    return [tuple(names[day] for day in span if day in names) for span in spans]


def _by_day(term: str, days: NDArray[np.int64]) -> dict[int, str]:
    """The public holidays in the years of these days, in order. Days count from 1970."""
    import holidays

    years = np.unique(days.astype("datetime64[D]").astype("datetime64[Y]").astype(int)) + 1970
    country, _, part = term.partition(":")[2].partition("-")
    found = holidays.country_holidays(country, subdiv=part or None, years=years.tolist())
    return {int(np.datetime64(date, "D").astype(int)): name for date, name in sorted(found.items())}

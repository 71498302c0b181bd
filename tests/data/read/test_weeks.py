"""Weeks that are numbered within their year."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data import load
from tsjax.errors import UserError

SUNDAYS = pd.date_range("2012-09-30", "2018-02-01", freq="7D")
MONDAYS = SUNDAYS + pd.Timedelta(days=1)


def by_fourth_day(starts):
    """The numbering of ISO for Mondays, and that of US health data for Sundays."""
    middle = starts + pd.Timedelta(days=3)
    return list(zip(middle.year, (middle.day_of_year - 1) // 7 + 1, strict=True))


def table(head, pattern, weeks):
    return head + ",x\n" + "".join(f"{pattern.format(*w)},{n}.5\n" for n, w in enumerate(weeks))


def assert_weeks(series, starts):
    assert list(series.clock.timestamps(0, len(series.values))) == list(starts)
    np.testing.assert_array_equal(series.values, np.arange(len(starts))[:, None] + 0.5)


@pytest.mark.parametrize("starts", [SUNDAYS, MONDAYS], ids=["Sunday", "Monday"])
@pytest.mark.parametrize(
    ("head", "pattern"),
    [
        ("YEAR,WEEK", "{},{}"),
        ("week", "{}-W{:02}"),
        ("period", "KW {1}/{0}"),
        ("yearweek", "{}{:02}"),
    ],
)
def test_the_weeks_show_their_numbering(read, starts, head, pattern):
    series = read(table(head, pattern, by_fourth_day(starts)))
    assert_weeks(series, starts)
    assert ("starting on Sunday" in " ".join(series.notes)) == (starts is SUNDAYS)


@pytest.mark.parametrize("span", [slice(117, 130), slice(100, 118), slice(130, None)])
def test_any_stretch_with_a_sign_of_sundays_has_them(read, span):
    assert_weeks(read(table("week", "{}-W{:02}", by_fourth_day(SUNDAYS[span]))), SUNDAYS[span])


def test_a_name_settles_what_the_weeks_do_not_show(read):
    weeks = by_fourth_day(SUNDAYS[:20])
    assert_weeks(read(table("year,week", "{},{}", weeks)), MONDAYS[:20])
    assert_weeks(read(table("MMWR Year,MMWR Week", "{},{}", weeks)), SUNDAYS[:20])
    assert_weeks(read(table("epiweek", "{}{:02}", weeks)), SUNDAYS[:20])


@pytest.mark.parametrize(("code", "starts"), [("%U", SUNDAYS), ("%W", MONDAYS), ("1", SUNDAYS)])
def test_a_week_may_have_a_number_in_two_years(code, starts):
    days = pd.date_range(starts[0], periods=7 * len(starts))
    weeks = days.strftime(code).astype(int)
    if code == "1":  # As spreadsheets count, from the week of 1 January.
        weeks = (days.day_of_year + 5 - (days.day_of_week + 1) % 7) // 7 + 1
    rows = {"year": days.year, "week": weeks, "x": np.arange(len(days)) // 7 + 0.5}
    assert_weeks(load(pd.DataFrame(rows).drop_duplicates()), starts)


def test_a_week_that_no_calendar_has_is_named(read):
    with pytest.raises(UserError, match="Line 3 is in week 57 of 2014"):
        read(table("year,week", "{},{}", [(2014, 51), (2014, 57), (2015, 1)]))

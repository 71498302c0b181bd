"""A column of dates as timestamps: one spelling for the whole column, or a message."""

import datetime
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsjax.data.read.spelling import weeks
from tsjax.data.read.spelling.dates import ORDERS, Day, readings, split_moment
from tsjax.data.read.tables.raw import Table, Values
from tsjax.data.read.times.infer_step import infer_clock
from tsjax.errors import UserError
from tsjax.wording import quoted

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Stamps(NamedTuple):
    """Times as written, NaT where a row has none, and any seconds east of UTC beside them."""

    times: pd.DatetimeIndex
    offsets: Values | None = None


def parse_stamps(cells: pa.Array, table: Table, name: str = "") -> Stamps:
    """Cells with no digit, like "Total", give NaT. Any other that is no date is an error.

    The column's `name` may tell how its weeks are numbered.
    """
    dated = np.array(pc.match_substring_regex(cells, "[0-9]"))
    if table.options.date_format:
        stamps = _by_format(cells, table.options.date_format)
    else:
        filled = pc.if_else(dated, cells, None)
        stamps = _as_iso(filled) or _as_weeks(filled, table, name) or _by_spelling(cells, table)
    if (failed := dated & stamps.times.isna()).any():
        raise UserError(
            f"Cannot read {table.cite(cells, failed)} as a date like the others. Mend it, or pass "
            "--date-order or --date-format (or --time-column none to take the rows as they come)."
        )
    return stamps


def _as_iso(cells: pa.Array) -> Stamps | None:
    try:
        return Stamps(pd.DatetimeIndex(pc.cast(cells, pa.timestamp("us")).to_pandas()))
    except pa.ArrowInvalid:
        return None


def _as_weeks(cells: pa.Array, table: Table, name: str) -> Stamps | None:
    encoded = cells.dictionary_encode()
    found = list(
        itertools.takewhile(bool, map(weeks.year_and_week, encoded.dictionary.to_pylist()))
    )
    if not found or len(found) < len(encoded.dictionary):
        return None
    years, numbers = np.array(found).T
    usual = weeks.MMWR if re.search("(?i)epi|mmwr", name) else weeks.ISO
    numbering = weeks.numbering_of(years, numbers, usual)
    starts, rows = numbering.starts(years, numbers), encoded.indices.fill_null(-1).to_numpy()
    if np.isnat(starts).any():
        at = int(np.isnat(starts).argmax())
        raise UserError(
            f"{table.place(int((rows == at).argmax())).capitalize()} is in week {numbers[at]} of "
            f"{years[at]}, which no calendar has beside the other weeks. Mend it, or give dates."
        )
    if numbering != weeks.ISO:
        table.note(
            f"Read the weeks as starting on {numbering.weekday}, with {numbering.day} January in "
            "week 1. If they are numbered otherwise, give dates instead."
        )
    times = np.where(rows < 0, np.datetime64("NaT", "D"), starts[rows])
    return Stamps(pd.DatetimeIndex(times.astype("datetime64[us]")))


def _by_format(cells: pa.Array, pattern: str) -> Stamps:
    texts = cells.to_pylist()
    try:
        times = pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
    except (ValueError, re.error) as error:
        raise UserError(f"--date-format {pattern!r} is not a strptime pattern: {error}.") from None
    return Stamps(times.as_unit("us"))


def _by_spelling(cells: pa.Array, table: Table) -> Stamps:
    encoded = cells.dictionary_encode()
    moments = [split_moment(cell) for cell in encoded.dictionary.to_pylist()]
    rows = encoded.indices.to_numpy()
    codes, dates = pd.factorize(np.array([moment.date for moment in moments], dtype=object))
    micros = np.array([round((moment.seconds or 0) * 1e6) for moment in moments], "timedelta64[us]")
    found = [readings(date) for date in dates]
    _require_years(list(dates), found)
    candidates = {
        order: (_days([each.get(order) for each in found])[codes] + micros)[rows]
        for order in ([table.options.date_order] if table.options.date_order else ORDERS)
    }
    times = pd.DatetimeIndex(candidates[_choose_order(candidates, cells, table)])
    offsets = np.array([moment.offset for moment in moments], dtype=np.float64)[rows]
    unzoned = np.isnan(offsets) & times.notna()
    # A zone's name may be known in summer and not in winter: CDT is, CST is several zones.
    if np.isnan(offsets).all() or (unzoned.any() and table.options.timezone):
        return Stamps(times)
    if unzoned.any():
        raise UserError(
            f"{table.cite(cells, unzoned)} has no clear time zone, while other rows have one. "
            "Pass --timezone to read them all as that zone's local time."
        )
    return Stamps(times, offsets)


def _require_years(dates: list[str], found: list[dict[str, Day]]) -> None:
    """Jan-24, Feb-24 are months, but Jan 24, Jan 25 are days of an unknown year."""
    days = [
        each["dmy"]
        for date, each in zip(dates, found, strict=True)
        if each and re.fullmatch(r"\D*\d\d\D*", date)
    ]
    months = np.array([day.month for day in days])
    if len(days) > 2 and (np.diff(months) == 0).mean() > 0.5:
        raise UserError(
            f"Dates like {quoted(dates[0])} have no year. Add it, or pass --date-format."
        )


def _days(days: list[Day | None]) -> NDArray[np.datetime64]:
    # Two-digit years form one stretch, which ends before the widest gap between them.
    short = sorted({day.year for day in days if day and day.year < 100}) or [0]
    last = short[int(np.diff(short, append=short[0] + 100).argmax())]
    last_year = last + (2000 if last < 50 else 1900)

    def dated(day: Day) -> datetime.date | None:
        year = day.year if day.year >= 100 else last_year - (last - day.year) % 100
        return day._replace(year=year).as_date()

    return np.array([dated(day) if day else None for day in days], dtype="datetime64[D]")


def _choose_order(
    candidates: dict[str, NDArray[np.datetime64]], cells: pa.Array, table: Table
) -> str:
    failures = {order: np.isnat(times).sum() for order, times in candidates.items()}
    distinct: dict[bytes, str] = {}
    for order, times in candidates.items():
        if failures[order] == min(failures.values()):
            distinct.setdefault(times.tobytes(), order)
    orders = list(distinct.values())
    if len(orders) == 1 or not np.isfinite(candidates[orders[0]]).any():
        return orders[0]
    density = {order: _density(candidates[order]) for order in orders}
    best, second = sorted(orders, key=density.__getitem__, reverse=True)[:2]
    if density[best] >= 0.8 and density[second] <= 0.5:
        table.note(
            f"Read dates {_ORDER_WORDS[best]}, the only way that gives regular steps; "
            "--date-order overrides that."
        )
        return best
    one, other = candidates[best], candidates[second]
    position = int(((one != other) & ~np.isnat(one)).argmax())
    raise UserError(
        f"{quoted(cells[position].as_py())} on {table.place(position)} could be "
        f"{one[position].astype('datetime64[D]')} or {other[position].astype('datetime64[D]')}. "
        f"Pass --date-order {best} for the first or --date-order {second} for the second."
    )


def _density(times: NDArray[np.datetime64]) -> float:
    """The share of their own grid that these times fill."""
    distinct = pd.DatetimeIndex(times).dropna().unique().sort_values()
    if len(distinct) < 3:
        return 1.0
    rows = infer_clock("", distinct).nearest(distinct)
    return len(np.unique(rows)) / (rows[-1] - rows[0] + 1)

"""A time of day that stands in a column of its own, beside the date."""

import numpy as np
import pandas as pd

from tsjax.data.clock import localised
from tsjax.data.read.spelling.dates import split_moment
from tsjax.data.read.tables.raw import Table, Values, as_text
from tsjax.data.read.times.apply_zone import zone_of
from tsjax.data.read.times.numeric_times import numbers_of
from tsjax.data.read.times.parse_column import Stamps
from tsjax.errors import UserError
from tsjax.wording import quoted


def add_time_of_day(stamps: Stamps, table: Table, name: str) -> Stamps:
    """The days of `stamps` at the times of day in the column `name`."""
    cells, numbers = as_text(table.frame[name]), numbers_of(table.frame[name])
    wall = stamps.times.tz_localize(None).normalize()
    if numbers is not None and (counted := _counted_hours(wall, numbers, table)) is not None:
        table.note(f"{quoted(name)} counts the hours of each day, so a time marks an hour's end.")
        return Stamps(counted)
    if numbers is None:
        encoded = cells.dictionary_encode()
        moments = [split_moment(cell) for cell in encoded.dictionary.to_pylist()]
        both = np.array([moment[1:] for moment in moments], np.float64)[encoded.indices.to_numpy()]
        seconds, offsets = both.T
    else:
        offsets = np.full(len(numbers), np.nan)
        if (latest := np.nanmax(numbers, initial=0)) <= 24:
            seconds = numbers * (86_400 if latest < 1 else 3600)
        else:
            hours, minutes = np.divmod(numbers, 100)
            seconds = np.where((hours <= 24) & (minutes < 60), 3600 * hours + 60 * minutes, np.nan)
    dated = stamps.times.notna()
    if (failed := np.isnan(seconds) & dated).any():
        position = int(failed.argmax())
        raise UserError(
            f"Cannot read {quoted(cells[position].as_py())} in {quoted(name)} on "
            f"{table.place(position)} as a time of day. Mend it, or pass --time-column."
        )
    times = wall + pd.TimedeltaIndex(np.round(seconds * 1e6).astype("timedelta64[us]"))
    return Stamps(times, None if np.isnan(offsets[dated]).any() else offsets)


def _counted_hours(days: pd.DatetimeIndex, hours: Values, table: Table) -> pd.DatetimeIndex | None:
    """Power markets number a day's hours from 1, up to 23 or 25 when the clocks change."""
    if days.hasnans or not np.isin(hours, range(1, 26)).all() or hours.max() < 24:
        return None
    if (zone := table.options.timezone) is not None:
        starts, ends = (localised(at, zone_of(zone)) for at in (days, days + pd.Timedelta(days=1)))
        lengths = np.asarray((ends - starts) / pd.Timedelta(hours=1))
        by_day = pd.Series(hours).groupby(days)
        last, count = (by_day.transform(what).to_numpy() for what in ("max", "nunique"))
        if ((lengths != 24) & (last == lengths) & (count == lengths)).any():
            # Some markets skip a number on the short day instead.
            hours = np.where((lengths == 23) & (last == 24), by_day.rank(method="dense"), hours)
            return starts + pd.to_timedelta(hours, "h").as_unit("us")
    if hours.max() < 25:
        return None
    fact = f"{table.place(int(hours.argmax())).capitalize()} has a 25th hour"
    if zone is None:
        raise UserError(f"{fact}, as when the clocks go back. Pass the file's --timezone.")
    raise UserError(
        f"{fact}, but that day has no such hour in {zone}. The file is in another --timezone."
    )

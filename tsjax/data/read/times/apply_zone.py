"""Time zones and daylight saving."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.read.tables.raw import RawTable
from tsjax.data.read.times.parse_column import Stamps
from tsjax.errors import UserError, unknown


def apply_zone(
    stamps: Stamps, series: NDArray[np.int64], table: RawTable, name: str | None, notes: list[str]
) -> pd.DatetimeIndex:
    """The times in the zone called `name`, or in their own. `series` numbers each row's series."""
    zone = _zone(name) if name else None
    times = stamps.times
    if stamps.offsets is not None:
        east = pd.TimedeltaIndex(stamps.offsets.astype("timedelta64[s]"))
        instants = (times - east).tz_localize("UTC")
        if zone is not None:
            return instants.tz_convert(zone)
        if east.nunique() == 1:
            return instants.tz_convert(datetime.timezone(east[0].to_pytimedelta()))
        if (times - times.normalize()).nunique() == 1:
            notes.append("Dropped the changing UTC offsets of daily times; --timezone keeps them.")
            return times
        notes.append("UTC offsets change, so times are in UTC; --timezone gives local times.")
        return instants
    if zone is None:
        return times
    return _localise(times, series, table, zone) if times.tz is None else times.tz_convert(zone)


def _zone(name: str) -> datetime.tzinfo:
    try:
        if name[0] in "+-":
            return datetime.datetime.strptime(name, "%z").tzinfo or datetime.UTC
        return zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise unknown("time zone", name, sorted(zoneinfo.available_timezones())) from None


def _localise(
    wall: pd.DatetimeIndex, series: NDArray[np.int64], table: RawTable, zone: datetime.tzinfo
) -> pd.DatetimeIndex:
    # When the clocks go back an hour comes twice, and only the order of the rows tells which.
    newest_first = (np.diff(wall.to_numpy()) < np.timedelta64(0, "us")).sum() > wall.nunique() / 2
    pairs = pd.DataFrame({"time": wall, "series": series})
    summer = ~pairs.duplicated(keep="last" if newest_first else "first").to_numpy()
    if (wall == wall.normalize()).all():
        return wall.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    times = wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if times.hasnans:
        position = int(times.isna().argmax())
        raise UserError(
            f"{wall[position]} on {table.place(position)} does not exist in {zone}, where the "
            "clocks went forward. The file is in another --timezone, perhaps UTC or +01:00."
        )
    return times

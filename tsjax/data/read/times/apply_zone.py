"""Time zones and daylight saving."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd

from tsjax.data.panel import Whole
from tsjax.data.read.tables.raw import Mask, Table, Values
from tsjax.data.read.times.infer_step import infer_clock
from tsjax.errors import UserError, unknown

_HOUR = pd.Timedelta(hours=1)


def apply_zone(
    times: pd.DatetimeIndex, offsets: Values | None, series: Whole, table: Table
) -> tuple[pd.DatetimeIndex, bool]:
    """The times in the user's zone or in their own, and whether they end their steps.

    `offsets` are any seconds east of UTC beside the times. `series` numbers each row's series.
    """
    zone = zone_of(table.options.timezone) if table.options.timezone else None
    if offsets is not None:
        return _with_offsets(times, offsets, zone, table.notes), False
    if zone is not None and times.tz is None:
        return _localise(times, series, table, zone)
    return times if zone is None else times.tz_convert(zone), False


def _with_offsets(
    times: pd.DatetimeIndex, offsets: Values, zone: datetime.tzinfo | None, notes: list[str]
) -> pd.DatetimeIndex:
    east = pd.TimedeltaIndex(offsets.astype("timedelta64[s]"))
    instants = (times - east).tz_localize("UTC")
    if zone is not None:
        return instants.tz_convert(zone)
    if east.nunique() == 1:
        return instants.tz_convert(datetime.timezone(east[0].to_pytimedelta()))
    is_daily = (times - times.normalize()).nunique() == 1
    if is_daily or times.hour.nunique() < instants.hour.nunique():
        kind = "daily times" if is_daily else "opening hours"
        notes.append(f"Dropped the changing UTC offsets of {kind}; --timezone keeps them.")
        return times
    notes.append("UTC offsets change, so times are in UTC; --timezone gives local times.")
    return instants


def zone_of(name: str) -> datetime.tzinfo:
    try:
        if name[0] in "+-":
            return datetime.datetime.strptime(name, "%z").tzinfo or datetime.UTC
        return zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise unknown("time zone", name, sorted(zoneinfo.available_timezones())) from None


def _localise(
    wall: pd.DatetimeIndex, series: Whole, table: Table, zone: datetime.tzinfo
) -> tuple[pd.DatetimeIndex, bool]:
    # When the clocks go back an hour comes twice, and only the order of the rows tells which.
    newest_first = (np.diff(wall.to_numpy()) < np.timedelta64(0, "us")).sum() > wall.nunique() / 2
    pairs = pd.DataFrame({"time": wall, "series": series})
    summer = ~pairs.duplicated(keep="last" if newest_first else "first").to_numpy()
    if (wall == wall.normalize()).all():
        return wall.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward"), False

    def faults(times: pd.DatetimeIndex) -> Mask:
        return times.isna() | pairs.assign(time=times).duplicated().to_numpy()

    times = wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if (wrong := faults(times)).any() and wall.nunique() > 1:
        # The hour that ends at 02:00 exists on the day when the clocks skip that time.
        step = infer_clock("", wall.unique().sort_values()).step
        ends = (wall - step).tz_localize(zone, ambiguous=summer, nonexistent="NaT") + step
        if step <= _HOUR and not ends.hasnans and (mended := wrong & ~faults(ends)).any():
            position = int(mended.argmax())
            table.note(
                f"The times mark the end of each {'hour' if step == _HOUR else 'step'}, as "
                f"{wall[position]} on {table.place(position)} shows in {zone}. So do a forecast's."
            )
            return ends, True
    if times.hasnans:
        position = int(times.isna().argmax())
        raise UserError(
            f"{wall[position]} on {table.place(position)} does not exist in {zone}, where the "
            "clocks went forward. The file is in another --timezone, perhaps UTC, or a fixed "
            "offset like +01:00."
        )
    return times, False

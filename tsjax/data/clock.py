"""The map between row numbers and timestamps."""

import dataclasses
import datetime
import functools
import math
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from tsjax.data.opening import Opening, nearest_slot, slots_of, wall_times
from tsjax.data.wall_clock import WallClock
from tsjax.errors import UserError

_MONTHLY = (
    offsets.MonthBegin,
    offsets.MonthEnd,
    offsets.BusinessMonthBegin,
    offsets.BusinessMonthEnd,
)
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_MEAN_MONTH = pd.Timedelta(days=365.25 / 12)
_MINUTE, _LONGEST_CYCLE = pd.Timedelta(minutes=1), 60_000


@dataclasses.dataclass(frozen=True)
class Clock:
    """A regular time grid, whose row 0 is at `start`.

    `frequency` is a multiple of a fixed step ("10min", "h") or of "D", "B", "MS", "ME", "BMS" or
    "BME". Fixed steps count elapsed time. The others count on the wall clock, so midnight stays
    midnight across daylight saving. "MS" keeps the day of the month that `start` has. With an
    `opening`, only those times of the week are steps, and they count on the wall clock too.
    """

    column: str
    start: pd.Timestamp
    frequency: str
    opening: Opening = ()

    def __post_init__(self) -> None:
        # pandas 2 makes times in nanoseconds, which overflow a few centuries away.
        if self.start.unit == "ns" and not self.start.nanosecond:
            object.__setattr__(self, "start", self.start.as_unit("us"))

    @property
    def step(self) -> pd.Timedelta:
        """The length of a step: a day for business days, the mean length for months."""
        unit = to_offset(self.frequency)
        if isinstance(unit, _MONTHLY):
            return unit.n * _MEAN_MONTH
        if isinstance(unit, offsets.Day | offsets.BusinessDay):
            return pd.Timedelta(days=unit.n)
        return pd.Timedelta(unit.nanos)

    @property
    def step_micros(self) -> int:
        return self.step // pd.Timedelta(microseconds=1)

    @functools.cached_property
    def slots(self) -> NDArray[np.int64]:
        """The microseconds from Monday 00:00 to each step of the `opening`."""
        return slots_of(self.opening, self.step_micros)

    @functools.cached_property
    def wall_clock(self) -> WallClock | None:
        """None if its steps are so short or so odd that it repeats only after many rows."""
        unit, zone = to_offset(self.frequency), self.start.tz
        is_elapsed = not (self.opening or _follows_the_calendar(unit))
        if self.opening:
            rows = len(self.slots)
        elif is_elapsed:
            rows = _MINUTE.value // math.gcd(_MINUTE.value, self.step.value)
        else:  # The calendar repeats after 400 years, and the business days after a week.
            rows = 4800 // math.gcd(4800, unit.n) if isinstance(unit, _MONTHLY) else 5
        if rows > _LONGEST_CYCLE:
            return None
        start = self.start.tz_convert(None) if zone and is_elapsed else self.start.tz_localize(None)
        *minutes, end = _minutes(dataclasses.replace(self, start=start).timestamps(0, rows + 1))
        changes = _zone_changes(zone) if zone and is_elapsed else ()
        return WallClock(tuple(minutes), end - minutes[0], changes)

    def distance(self, times: pd.DatetimeIndex) -> NDArray[np.float64]:
        """Of each time from the grid, in steps."""
        return np.asarray(np.abs(self.at(self.nearest(times)) - times) / self.step)

    def timestamps(self, first: int, count: int) -> pd.DatetimeIndex:
        """The times of `count` rows from row `first`, which may lie outside the data."""
        return self.at(np.arange(first, first + count))

    def from_row(self, row: int) -> Self:
        """The clock whose row 0 is this one's `row`."""
        return dataclasses.replace(self, start=self.timestamps(row, 1)[0])

    def offset(self, timestamp: Any) -> int:
        """The row at `timestamp`. One without a time zone is taken to be in the clock's."""
        stamp = pd.Timestamp(timestamp)
        if stamp.tz is not None and self.start.tz is None:
            raise UserError(
                f"{stamp} has a time zone, but the series' own times have none. "
                "Give both with a zone (--timezone) or both without."
            )
        times = pd.DatetimeIndex([stamp])
        times = (
            localised(times, self.start.tz) if stamp.tz is None else times.tz_convert(self.start.tz)
        )
        rows = self.nearest(times)
        if self.at(rows)[0] != times[0]:
            raise UserError(
                f"{stamp} is not on the time grid, which has a step of {self.frequency} from "
                f"{self.start}. The nearest time on it is {self.at(rows)[0]}."
            )
        return int(rows[0])

    def at(self, rows: NDArray[np.int64]) -> pd.DatetimeIndex:
        """The times of any rows."""
        if self.opening:
            wall = wall_times(self.slots, rows + self._first_slot)
            return localised(wall.rename(self.column), self.start.tz)
        unit = to_offset(self.frequency)
        if not _follows_the_calendar(unit):
            step = self.step.as_unit("us").to_timedelta64()
            return pd.DatetimeIndex(self.start + pd.TimedeltaIndex(rows * step), name=self.column)
        wall = self.start.tz_localize(None)
        first_day = wall.to_datetime64().astype("datetime64[D]")
        if isinstance(unit, offsets.Day):
            days = first_day + rows * unit.n * _DAY
        elif isinstance(unit, offsets.BusinessDay):
            days = np.busday_offset(first_day, rows * unit.n, roll="forward")
        else:
            days = _day_in(
                first_day.astype("datetime64[M]") + rows * unit.n * _MONTH, unit, wall.day
            )
        times = pd.DatetimeIndex(days.astype("datetime64[us]"), name=self.column)
        return localised(times + (wall - wall.normalize()), self.start.tz)

    def nearest(self, times: pd.DatetimeIndex) -> NDArray[np.int64]:
        """The row for each of `times`, which are in the clock's zone but may be off the grid."""
        if self.opening:
            return nearest_slot(self.slots, times) - self._first_slot
        unit, step = to_offset(self.frequency), self.step
        # In nanoseconds, a time centuries away would overflow.
        if not (step.nanoseconds or self.start.nanosecond):
            times, step = times.as_unit("us"), step.as_unit("us")
        wall, first = times.tz_localize(None), self.start.tz_localize(None)
        if isinstance(unit, _MONTHLY):
            steps = np.asarray((wall.year - first.year) * 12 + wall.month - first.month) / unit.n
        elif isinstance(unit, offsets.BusinessDay):
            days = wall.to_numpy().astype("datetime64[D]")
            steps = np.busday_count(np.datetime64(first.date()), days) / unit.n
        elif isinstance(unit, offsets.Day):
            steps = np.asarray((wall - first) / step)
        else:
            steps = np.asarray((times - self.start) / step)
        return np.floor(steps + 0.5).astype(np.int64)

    def to_json(self) -> dict[str, Any]:
        return {
            "column": self.column,
            "start": self.start.isoformat(),
            "frequency": self.frequency,
            "timezone": _zone_name(self.start.tz),
            **({"opening": self.opening} if self.opening else {}),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        start = pd.Timestamp(stored["start"])
        if stored.get("timezone"):
            start = start.tz_convert(stored["timezone"])
        opening = tuple((first, count) for first, count in stored.get("opening", ()))
        return cls(stored["column"], start, stored["frequency"], opening)

    @property
    def _first_slot(self) -> int:
        return int(nearest_slot(self.slots, pd.DatetimeIndex([self.start]))[0])


def localised(wall: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    """A time that comes twice is the earlier one, and one that is skipped moves forward."""
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def _minutes(times: pd.DatetimeIndex) -> list[int]:
    """Since 1970, on the wall clock."""
    return times.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.int64).tolist()


def _zone_changes(zone: datetime.tzinfo) -> tuple[tuple[int, int], ...]:
    """As in `WallClock`, for the years from 1950 to 2100."""

    def ahead(minutes: NDArray[np.int64]) -> NDArray[np.int64]:
        times = pd.DatetimeIndex(minutes.ravel().astype("datetime64[m]"), tz="UTC")
        return np.reshape(_minutes(times.tz_convert(zone)), minutes.shape) - minutes

    days = np.arange("1950", "2100", _DAY, dtype="datetime64[m]").astype(np.int64)
    daily = ahead(days)
    quarters = days[np.flatnonzero(np.diff(daily)), None] + np.arange(0, 1441, 15)
    jumps = np.diff(ahead(quarters))
    changes = zip(quarters[:, 1:][jumps != 0].tolist(), jumps[jumps != 0].tolist(), strict=True)
    return (-(2**31), int(daily[0])), *changes


def _zone_name(zone: datetime.tzinfo | None) -> str | None:
    """The name in zoneinfo, pytz or dateutil. A fixed offset has none: `start` spells it out."""
    path = getattr(zone, "_filename", "")
    from_path = path.rpartition("zoneinfo/")[2] if not path.endswith("localtime") else None
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or from_path or None


def _follows_the_calendar(unit: offsets.BaseOffset) -> bool:
    return isinstance(unit, (offsets.Day, offsets.BusinessDay, *_MONTHLY))


def _day_in(
    months: NDArray[np.datetime64], unit: offsets.BaseOffset, day: int
) -> NDArray[np.datetime64]:
    first = months.astype("datetime64[D]")
    last = (months + _MONTH).astype("datetime64[D]") - _DAY
    if isinstance(unit, offsets.MonthEnd):
        return last
    if isinstance(unit, offsets.BusinessMonthEnd):
        return np.busday_offset(last, 0, roll="backward")
    if isinstance(unit, offsets.BusinessMonthBegin):
        return np.busday_offset(first, 0, roll="forward")
    return np.minimum(first + (day - 1) * _DAY, last)

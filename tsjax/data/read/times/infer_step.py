"""The regular grid that a set of times lies on, or nearest to."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries import offsets

from tsjax.data.clock import Clock
from tsjax.data.opening import DAY, SECOND
from tsjax.errors import UserError

_UNITS = {"D": DAY, "h": 3600 * SECOND, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}
_ROUND_STEPS = np.array(
    [count * unit for unit in (1, 1000) for count in (1, 2, 5, 10, 20, 50, 100, 200, 250, 500)]
    + [count * unit * SECOND for unit in (1, 60) for count in (1, 2, 3, 5, 6, 10, 15, 20, 30)]
    + [hours * 3600 * SECOND for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
# In order of preference where several fit: the 31st of each month is its end.
_MONTH_ANCHORS = {
    "ME": offsets.MonthEnd(),
    "MS": offsets.MonthBegin(),
    "BME": offsets.BusinessMonthEnd(),
    "BMS": offsets.BusinessMonthBegin(),
}
_ALIASES = {"H": (1, "h"), "T": (1, "min"), "S": (1, "s"), "d": (1, "D"), "W": (7, "D")}
_ALIASES |= {"M": (1, "MS"), "Q": (3, "MS"), "QS": (3, "MS"), "QE": (3, "ME")}
_ALIASES |= {"Y": (12, "MS"), "YS": (12, "MS"), "YE": (12, "ME")}


def infer_clock(column: str, times: pd.DatetimeIndex) -> Clock:
    """From two or more distinct times in order. The clock starts at about the first."""
    wall = times.tz_localize(None)
    gaps = np.diff(micros(times))
    step = _mode(gaps)
    if (gaps == step).mean() < 0.5:
        # Loggers stamp their readings a little early or late.
        typical = np.quantile(gaps, 0.4)
        nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / typical)).argmin()])
        step = nearest if abs(nearest / typical - 1) < 0.2 else step
    if step < 0.9 * DAY:
        return _clock(column, times, *_in_largest_unit(step))
    days = np.diff(micros(wall.normalize())) // DAY
    if np.median(days) >= 28 and (monthly := _monthly(column, times, days)):
        return monthly
    if step % DAY and abs(step / DAY - round(step / DAY)) > 0.1:
        return _clock(column, times, *_in_largest_unit(step))
    count = max(_mode(days), 1)
    weekdays_only = count == 1 and days.max() > 2 and (wall.day_of_week < 5).all()
    return _clock(column, times, count, "B" if weekdays_only else "D")


def finest_clock(column: str, times: pd.DatetimeIndex) -> Clock | None:
    """The longest step that all the times lie on exactly, if it is a minute or more."""
    wall = times.tz_localize(None)
    months = max(int(np.gcd.reduce(np.diff(wall.year * 12 + wall.month))), 1)
    steps = [(months, unit) for unit in _MONTH_ANCHORS] if len(times) > 2 else []
    for moments in (wall, times):
        if (step := int(np.gcd.reduce(np.diff(micros(moments))))) >= _UNITS["min"]:
            steps.append(_in_largest_unit(step))
    if (1, "D") in steps and (usual := infer_clock(column, times)).frequency == "B":
        return usual
    clocks = (_clock(column, times, count, unit) for count, unit in steps)
    return next((each for each in clocks if (each.at(each.nearest(times)) == times).all()), None)


def ample_step(times: pd.DatetimeIndex, series: NDArray[np.int64]) -> str:
    """A round step in which a typical series has a row or more, as --frequency takes it."""
    spans = pd.Series(micros(times)).groupby(series).agg(["min", "max", "nunique"])
    gap = ((spans["max"] - spans["min"]) / (spans["nunique"] - 1)).median()
    steps = _ROUND_STEPS[0.9 * gap <= _ROUND_STEPS]
    return _name(*_in_largest_unit(int(steps[0]))) if len(steps) else "MS"


def given_clock(column: str, times: pd.DatetimeIndex, frequency: str, coarser: bool) -> Clock:
    """With the user's step. A `coarser` one than the data's starts at a round time."""
    count, unit = parse_frequency(frequency)
    if not coarser:
        return _clock(column, times, count, unit)
    first = times[0].tz_localize(None)
    if unit in _MONTH_ANCHORS:
        month = first.normalize().replace(day=1)
        month = month.replace(month=month.month - (month.month - 1) % count if count <= 12 else 1)
        start = _MONTH_ANCHORS[unit].rollforward(month)
    elif unit in ("D", "B"):
        start = (offsets.BusinessDay().rollback(first) if unit == "B" else first).normalize()
    else:
        start = first.floor(f"{count}{unit}")
    return Clock(column, _zoned(start, times), _name(count, unit))


def parse_frequency(frequency: str) -> tuple[int, str]:
    match = re.fullmatch(r"([1-9]\d{0,5})? ?([A-Za-z]+)", frequency.strip())
    factor, unit = _ALIASES.get(match[2], (1, match[2])) if match else (1, "")
    if match is None or unit not in (*_UNITS, *_MONTH_ANCHORS, "B"):
        raise UserError(
            f"Unknown --frequency {frequency!r}. Give a step like 30s, 15min, h, D, B (business "
            "days), W, MS or ME (month start or end), Q or Y."
        )
    count = int(match[1] or 1) * factor
    return _in_largest_unit(count * _UNITS[unit]) if unit in _UNITS else (count, unit)


def _monthly(column: str, times: pd.DatetimeIndex, days: NDArray[np.int64]) -> Clock | None:
    wall = times.tz_localize(None)
    count = max(_mode(np.diff(wall.year * 12 + wall.month)), 1)
    clocks = [_clock(column, times, count, unit) for unit in _MONTH_ANCHORS]
    hits = [(clock.at(clock.nearest(times)) == times).mean() for clock in clocks]
    # Four weeks or thirty days are steps of their own, which drift through the months.
    if (days == _mode(days)).mean() > max(*hits, 0.8):
        return None
    return clocks[int(np.argmax(hits))]


def _clock(column: str, times: pd.DatetimeIndex, count: int, unit: str) -> Clock:
    """The clock with this step that most of the times agree with."""
    wall = times.tz_localize(None)
    day = wall[0].normalize()
    if unit not in (*_MONTH_ANCHORS, "D", "B"):
        step = count * _UNITS[unit]
        since = micros(times) - micros(times)[0]
        since_midnight = (wall[0] - day) // pd.Timedelta(microseconds=1)
        phase = _phase(since + since_midnight, step)
        shift = (phase - since_midnight + step // 2) % step - step // 2
        return Clock(column, times[0] + pd.Timedelta(microseconds=shift), _name(count, unit))
    if unit == "MS":
        usual = _mode(np.asarray(wall.day))
        day = wall[int((wall.day == usual).argmax())].normalize()
    elif unit in _MONTH_ANCHORS:
        day = _MONTH_ANCHORS[unit].rollforward(day.replace(day=1))
    elif unit == "B":
        day = offsets.BusinessDay().rollforward(day)
    else:
        day += pd.Timedelta(days=_mode(np.asarray((wall.normalize() - day).days) % count))
    time_of_day = pd.Timedelta(microseconds=_phase(micros(wall), DAY))
    return Clock(column, _zoned(day + time_of_day, times), _name(count, unit))


def _phase(moments: NDArray[np.int64], step: int) -> int:
    """Where in a step the times lie: the usual place, or a round one near their mean."""
    within = moments % step
    usual = _mode(within)
    if (within == usual).mean() >= 0.5:
        return usual
    turn = np.angle(np.exp(2j * np.pi * within / step).mean()) / (2 * np.pi)
    return int(round(turn * 4) % 4 * step // 4)


def _zoned(wall: pd.Timestamp, like: pd.DatetimeIndex) -> pd.Timestamp:
    return wall.tz_localize(like.tz, ambiguous=True, nonexistent="shift_forward")


def _in_largest_unit(length: int) -> tuple[int, str]:
    return next((length // size, unit) for unit, size in _UNITS.items() if length % size == 0)


def _name(count: int, unit: str) -> str:
    return unit if count == 1 else f"{count}{unit}"


def micros(times: pd.DatetimeIndex) -> NDArray[np.int64]:
    return times.as_unit("us").to_numpy("datetime64[us]").view(np.int64)


def _mode(values: NDArray[np.int64]) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])

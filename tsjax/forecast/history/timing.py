"""Where new rows lie relative to the training rows, by their timestamps."""

import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import Clock
from tsjax.data.clock import localised
from tsjax.errors import UserError


def rows_on(
    trained: Clock, given: Clock, rows: NDArray[np.int64], zone_named: bool
) -> NDArray[np.int64]:
    """The rows of the `trained` clock at the times of the `given` clock's `rows`.

    `zone_named` says that the user has named the zone, which times without one are then in.
    """
    if given.step != trained.step:
        cure = (
            f"Pass --frequency {trained.frequency} to average the rows onto it."
            if given.step < trained.step
            else f"Give data at that step, or pass --frequency {trained.frequency} if it has gaps."
        )
        raise UserError(
            f"The data has a step of {given.frequency}, but the model was trained on a step of "
            f"{trained.frequency}. {cure}"
        )
    times = in_zone(trained, given.at(rows), zone_named)
    placed = trained.nearest(times)
    due = trained.at(placed)
    if (off := due != times).any():
        first = int(off.argmax())
        raise UserError(
            f"{times[first]} is not on the model's time grid, which has a step of "
            f"{trained.frequency} from {trained.start}; the nearest time on it is {due[first]}. "
            "Give times on that grid, and check their --timezone."
        )
    return placed


def times_on(given: Clock, trained: Clock, rows: NDArray[np.int64]) -> pd.DatetimeIndex:
    """The times of the `trained` clock's rows, with the `given` clock's name and zone."""
    times = trained.at(rows).rename(given.column)
    if times.tz is None or given.start.tz is None:
        return times
    if is_dated(trained, given.start):
        return localised(times.tz_localize(None), given.start.tz)
    return times.tz_convert(given.start.tz)


def in_zone(trained: Clock, times: pd.DatetimeIndex, zone_named: bool) -> pd.DatetimeIndex:
    zone = trained.start.tz
    if times.tz is not None and not is_dated(trained, times[0]):
        if zone is not None:
            return times.tz_convert(zone)
        if not zone_named:
            raise UserError(
                f"The data's times have a zone ({times.tz}), but the training data's had none. "
                "Pass the --timezone that the training data's times were in."
            )
    return localised(times.tz_localize(None), zone)


def is_dated(trained: Clock, time: pd.Timestamp) -> bool:
    """Whether `time` stands for a date or an opening hour, which no season's UTC offset moves."""
    if trained.opening and trained.step < pd.Timedelta(days=1):
        return all(map(_is_bare_offset, (time.tz, trained.start.tz or time.tz)))
    return trained.step >= pd.Timedelta(days=1) and time.time() == trained.start.time()


def _is_bare_offset(zone: datetime.tzinfo | None) -> bool:
    return isinstance(zone, datetime.timezone) and bool(zone.utcoffset(None))

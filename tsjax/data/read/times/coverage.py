"""How much of each step its rows cover, since the sum of a part must not pass for the whole."""

import numpy as np
import pandas as pd

from tsjax.data.clock import Clock
from tsjax.data.opening import WEEK, since_monday
from tsjax.data.panel import Whole
from tsjax.data.read.tables.raw import Mask
from tsjax.data.read.times.closed_times import with_opening
from tsjax.data.read.times.infer_step import infer_clock, micros
from tsjax.data.read.times.place_rows import holding
from tsjax.data.read.times.step_change import step_change

_EVEN, _ALIKE, _FINER = 0.7, 0.2, 0.6
"""Rows are readings if the first share of their gaps are within the second of a neighbour."""
# Events stop early if like steps have this share of their rows later, and so many rows that chance
# leaves them out once in a hundred times.
_LEAST_LOST_SHARE, _LEAST_LOST_ROWS, _LEAST_PEERS = 0.05, 4.6, 3


def are_events(times: pd.Index, series: Whole) -> bool:
    """Whether rows come when something happens, as receipts do, and not as regular readings.

    The first half of each series decides, which holds no test row of a usual split.
    """
    moments = pd.Series(micros(times) if isinstance(times, pd.DatetimeIndex) else times)
    by_series = moments.sort_values().groupby(pd.Series(series))
    gaps = by_series.diff()
    beside = gaps.groupby(pd.Series(series))
    is_even = pd.Series(False, gaps.index)
    for other in (beside.shift(1), beside.shift(-1)):
        is_even |= (gaps > 0) & ((gaps - other).abs() <= _ALIKE * gaps)
    is_asked = gaps.notna() & (by_series.cumcount() <= by_series.transform("size") / 2)
    return bool(is_asked.sum() > 2 and is_even[is_asked].mean() < _EVEN)


def own_clock(times: pd.DatetimeIndex, series: Whole) -> Clock | None:
    """The grid of the longest series of readings, without the times of the week that it lacks."""
    distinct = times[series == np.bincount(series).argmax()].unique().sort_values()
    if len(distinct) < 2:
        return None
    clock = infer_clock("", distinct)
    return with_opening(clock, clock.at(clock.nearest(distinct))) or clock


def cut_readings(clock: Clock, own: Clock, times: pd.DatetimeIndex, series: Whole) -> Mask:
    """The rows of a series' first or last step, if a further reading would fall into that step."""
    steps, cut = holding(clock, times), np.zeros(len(times), bool)
    for side in (-1, 1):
        inwards = pd.Series(times).sort_values(ascending=side < 0)
        by_series = inwards.groupby(series[inwards.index])
        gaps = -by_series.diff(-1)
        rows = by_series.head(1).index
        gap, following = -gaps[rows], -gaps.groupby(series[inwards.index]).shift(-1)[rows]
        # The step of the readings may have changed by then.
        ratio = gap.abs() / own.step
        is_local = ((ratio > 0) & (ratio < _FINER)) | ((gap == following) & (ratio > 1 / _FINER))
        edges = times[rows]
        beyond = edges + (own.at(own.nearest(edges) + side) - own.at(own.nearest(edges)))
        beyond = beyond.where(~is_local.to_numpy(), edges + pd.TimedeltaIndex(gap))
        partial = np.full(series.max() + 1, np.nan)
        partial[series[rows]] = np.where(holding(clock, beyond) == steps[rows], steps[rows], np.nan)
        cut |= steps == partial[series]
    return cut


def cut_events(clock: Clock, times: pd.DatetimeIndex) -> Mask:
    """The rows of the first or last step, if they stop well short of where other steps' rows do."""
    steps, cut = holding(clock, times), np.zeros(len(times), bool)
    starts, ends = _bounds(clock, steps)
    wall, inner = since_monday(times), (steps > steps.min()) & (steps < steps.max())
    for edge, margins in ((steps.min(), wall - starts), (steps.max(), ends - wall)):
        own = steps == edge
        # A shop may close early on each Saturday.
        peers = inner & (starts % WEEK == starts[own][0] % WEEK)
        if clock.step.days > 1 or len(np.unique(steps[peers])) < _LEAST_PEERS:
            peers = inner if inner.any() else ~own
        lost = pd.Series(margins[peers] < margins[own].min()).groupby(steps[peers])
        if lost.mean().median() > _LEAST_LOST_SHARE and lost.sum().median() > _LEAST_LOST_ROWS:
            cut |= own
    return cut


def readings_due(clock: Clock, own: Clock, times: pd.DatetimeIndex, steps: int) -> Whole | None:
    """How many readings each of the clock's first `steps` holds, unless their step changes."""
    distinct = times.unique().sort_values()
    if step_change(own, distinct):
        return None
    first, last = own.nearest(distinct[[0, -1]])
    due = own.timestamps(first, last - first + 1) + (distinct[0] - own.timestamps(first, 1)[0])
    return np.bincount(holding(clock, due).clip(0), minlength=steps)[:steps]


def _bounds(clock: Clock, steps: Whole) -> tuple[Whole, Whole]:
    """Where each step starts and ends on the wall clock."""
    starts = clock.at(steps).tz_localize(None)
    if "M" not in clock.frequency:
        return since_monday(starts), since_monday(starts + clock.step)
    starts = starts.to_period("M").to_timestamp()
    months = pd.DateOffset(months=round(clock.step.days / 30))
    return since_monday(starts), since_monday(starts + months)

"""Choosing the grid for a table's times: the user's step, or the one that the rows keep to."""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data.clock import Clock
from tsjax.data.panel import Whole
from tsjax.data.read.aggregates import aggregate_of
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.times.closed_times import own_opening
from tsjax.data.read.times.infer_step import finest_clock, given_clock, infer_clock
from tsjax.data.read.times.step_change import Change, step_change

FAR, MOST_FAR = 0.3, 0.1
"""Times are irregular if over the second share of them lie the first share of a step off."""
_JITTER = 0.1
_DAY = pd.Timedelta(days=1)


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    clock: Clock
    averaged: bool = False
    """Whether the user's step is longer than the table's."""
    own: Clock | None = None
    """The table's own grid, if absent rows on it count as zeros in those averages."""
    change: Change | None = None


def choose_step(column: str, times: pd.DatetimeIndex, codes: Whole, options: ReadOptions) -> Step:
    """`codes` numbers the series of each row. There are two distinct times, or a --frequency."""
    distinct = times.unique().sort_values()
    usual = infer_clock(column, distinct) if len(distinct) > 1 else None
    # Among rows of which many are absent, the commonest gap need not be the step.
    sparse = finest_clock(column, distinct) if usual and options.fill == "zero" else None
    if options.frequency or usual is None:
        frequency, own = options.frequency or "D", sparse or usual
        wanted = given_clock(column, distinct, frequency, coarser=False)
        # Whoever says how rows are combined means the step that holds each, however few they are.
        are_within = options.aggregate and (wanted.distance(distinct) > _JITTER).any()
        if own is None or (wanted.step <= 1.2 * own.step and not are_within):
            return Step(wanted)
        return Step(given_clock(column, distinct, frequency, coarser=True), True, sparse)
    if sparse:
        return Step(sparse)
    longest = times[codes == np.bincount(codes).argmax()].unique().sort_values()
    change = step_change(usual, distinct)
    if change and (len(longest) == len(distinct) or step_change(usual, longest)):
        if aggregate_of(options).adds_up:  # A coarse row's total is no value of a finer step.
            change = dataclasses.replace(change, is_averaged=True)
        return Step(change.coarse if change.is_averaged else usual, change=change)
    if 2 < len(longest) < len(distinct) and usual.step < _DAY:
        # Series that are stamped a moment apart have a step that their union does not show.
        own = infer_clock(column, longest)
        if own.step > 2 * usual.step and (own.distance(distinct) > FAR).mean() <= MOST_FAR / 10:
            usual = own
    if not (distances := usual.distance(distinct)).any():
        return Step(usual)
    if options.calendar != "full" and (timetable := own_opening(usual, distinct)):
        return Step(timetable)
    if (distances > FAR).mean() > MOST_FAR:
        return Step(_sparse_days(column, distinct) or usual)
    return Step(usual)


def _sparse_days(column: str, times: pd.DatetimeIndex) -> Clock | None:
    """If these are some of the days, weeks or months, with gaps of any length between."""
    finest = finest_clock(column, times)
    if finest is None or finest.step < _DAY:
        return None
    return finest if (np.diff(finest.nearest(times)) == 1).mean() > 0.03 else None

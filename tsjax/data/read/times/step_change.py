"""Finding that the step changes within a file, as when a meter goes from hours to quarters."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.read.times.infer_step import infer_clock, micros

_SAME, _FINER = 0.11, 0.6
"""Months differ by the first share. A gap below the second share of a step is finer than it."""
_LEAST_RUN, _MOST_SWITCHES = 8, 4
# Finer rows are averaged into the longer step if that holds for the first share of the time, or for
# the second where the finer step is the newer. Otherwise the finer step is kept, with gaps.
_LEAST_SHARE, _LEAST_SHARE_BEFORE = 0.2, 0.45


@dataclasses.dataclass(frozen=True, eq=False)
class Change:
    coarse: Clock
    fine: Clock
    at: pd.Timestamp
    """Where the step first changes."""
    is_averaged: bool
    """Whether the coarse step holds for enough of the time to be the grid's."""


def step_change(usual: Clock, times: pd.DatetimeIndex) -> Change | None:
    """`times` are distinct and in order, and `usual` has their commonest step."""
    gaps = np.diff(micros(times))
    if len(gaps) <= _LEAST_RUN:
        return None
    starts = np.flatnonzero(np.abs(np.diff(np.log(gaps), prepend=np.inf)) > _SAME)
    lengths, spans = np.diff(starts, append=len(gaps)), np.add.reduceat(gaps, starts)
    sizes, is_long = spans / lengths, lengths >= _LEAST_RUN
    if not is_long.any():
        return None
    classes = np.round(np.log(sizes / sizes[is_long].max()) / (4 * _SAME))
    shares = pd.Series(spans[is_long] / spans.sum()).groupby(classes[is_long]).sum()
    # A finer step that is the newest is also the future's, so it takes more to give it up.
    ends_finer = sizes[is_long][-1] < _FINER * sizes[is_long].max()
    ample = shares.index[shares >= (_LEAST_SHARE_BEFORE if ends_finer else _LEAST_SHARE)]
    # Where the coarse step has too little of the time, the change is only worth a note.
    for kind in dict.fromkeys([*ample[-1:], 0]):
        is_coarse = is_long & (classes == kind)
        size = np.median(sizes[is_coarse])
        is_fine = (sizes < _FINER * size) & (lengths > 2)
        is_fine[-1] |= sizes[-1] < _FINER * size and size % sizes[-1] == 0
        if not is_fine.any():
            continue
        order = is_coarse[is_coarse | is_fine]
        switches = np.flatnonzero(is_coarse | is_fine)[1:][order[1:] != order[:-1]]
        coarse = infer_clock(usual.column, times[_rows(np.repeat(is_coarse, lengths))])
        fine = infer_clock(usual.column, times[_rows(np.repeat(is_fine, lengths))])
        # Steps that take turns, as by day and by night, are a timetable.
        if len(switches) > _MOST_SWITCHES and coarse.frequency != usual.frequency:
            return None
        return Change(coarse, fine, times[starts[switches[0]]], kind in ample)
    return None


def finer_rows(clock: Clock, times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Those of any `times` that lie closer to the next or the last than a step of the clock."""
    distinct = times.unique().sort_values()
    is_finer = np.asarray(distinct[1:] - distinct[:-1] < _FINER * clock.step)
    return _rows(is_finer)[distinct.get_indexer(times)]


def _rows(gaps: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The rows at either end of the marked gaps."""
    return np.append(gaps, False) | np.insert(gaps, 0, False)

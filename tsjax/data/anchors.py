"""Pooled series that share a step but not a grid, such as weeks that end on different weekdays.

Each has an anchor, which is any time on its own grid. Its rows count as the nearest of one clock.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.panel import Whole

Anchors = Mapping[str, str]
"""By a series' label, in ISO 8601."""


def through(clock: Clock, anchor: pd.Timestamp) -> Clock:
    """The same step on the grid of `anchor`, whose row stays the one that is nearest on `clock`."""
    anchor = anchor.tz_convert(clock.start.tz) if anchor.tz else anchor
    row = int(clock.nearest(pd.DatetimeIndex([anchor]))[0])
    return dataclasses.replace(clock, start=anchor).from_row(-row)


def grids(
    clock: Clock, anchors: Anchors, labels: Sequence[str]
) -> Iterator[tuple[Clock, NDArray[np.bool_]]]:
    """Each grid that these series lie on, and which of them do."""
    own = np.array([anchors.get(label, "") for label in labels])
    for anchor in np.unique(own).tolist():
        yield through(clock, pd.Timestamp(anchor)) if anchor else clock, own == anchor


def own_times(
    clock: Clock,
    anchors: Anchors,
    labels: Sequence[str],
    codes: Whole,
    rows: Whole,
    at: Callable[[Clock, Whole], pd.DatetimeIndex] = Clock.at,
) -> pd.DatetimeIndex:
    """The times of the clock's `rows` in the series `codes`."""
    if not (anchors and len(rows)):
        return at(clock, rows)
    places = [(own, np.flatnonzero(mine[codes])) for own, mine in grids(clock, anchors, labels)]
    first, *others = (at(own, rows[mine]) for own, mine in places)
    return first.append(others)[np.argsort(np.concatenate([mine for _, mine in places]))]

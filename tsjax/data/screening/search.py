"""Applies the rules of screening to every channel of every series."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.panel import Whole
from tsjax.data.screening.column import Column, Values, expected
from tsjax.data.screening.counters import restarts
from tsjax.data.screening.findings import Cell, Screening
from tsjax.data.screening.outliers import Features, outliers
from tsjax.data.screening.partial import whole_last_value
from tsjax.data.series import Series
from tsjax.data.usual import usual_seasons

_YEAR = pd.Timedelta(days=365.25)


def screen(
    series: Series, settled: Whole, features: Features = lambda: None, spared: Values | None = None
) -> Screening:
    """Judges the first `settled` rows of each series together, and a later row by those before it.

    `features` are for all the panel's rows. `spared` is (series, channel, 2), and no value between
    those two is an outlier.
    """
    panel, season, year = series.spans, (*usual_seasons(series), 1)[0], _year(series)
    spared = np.full((len(panel), len(series.channels), 2), np.nan) if spared is None else spared
    features = functools.cache(features)
    restarted: list[Cell] = []
    outlying: list[Cell] = []
    for code, (start, length) in enumerate(zip(panel.starts, panel.lengths, strict=True)):
        own = functools.partial(_rows_of, features, slice(start, start + length))
        for channel, values in enumerate(series.values[start : start + length].T):
            rows = np.flatnonzero(~np.isnan(values))
            seen = int(np.searchsorted(rows, settled[code]))
            column = Column(values[rows], rows, seen, season, year)
            for place, value in (added := restarts(column)).items():
                column.values[place:] += value
            found = outliers(column, own, spared[code, channel])
            for cells, by_place in ((restarted, added), (outlying, found)):
                cells += [
                    Cell(int(start + rows[p]), channel, float(v)) for p, v in by_place.items()
                ]
    first = Screening(tuple(restarted), tuple(outlying))
    if series.clock is None:
        return first
    # A last value that is partial may be an outlier too, and is then named as the former.
    lasts = {*(panel.starts + panel.lengths - 1).tolist()}
    earlier = Screening(first.restarts, tuple(c for c in outlying if c.row not in lasts))
    partial = tuple(_partial(earlier.applied(series), season, year, features))
    taken = {cell[:2] for cell in partial}
    return Screening(first.restarts, tuple(c for c in outlying if c[:2] not in taken), partial)


def _rows_of(features: Features, rows: slice) -> Any:
    return None if (every := features()) is None else every[rows]


def _year(series: Series) -> float:
    """In steps, or NaN without dates."""
    if (clock := series.clock) is None or clock.step < pd.Timedelta(seconds=1):
        return math.nan
    return float(np.diff(clock.nearest(pd.DatetimeIndex([clock.start, clock.start + _YEAR])))[0])


def _partial(series: Series, season: int, year: float, features: Features) -> Iterator[Cell]:
    """Each series is judged alone. Noisy ones that end together are also judged by their mean."""
    panel = series.spans
    lasts = panel.starts + panel.lengths - 1
    latest = panel.ends.max()
    is_current = (panel.ends == latest) & (panel.lengths >= np.median(panel.lengths))
    steps = np.arange(1 - panel.lengths[is_current].min(initial=panel.lengths.max()), 1)
    for channel, values in enumerate(series.values.T):
        together = values[lasts[is_current, None] + steps]
        is_shared = (
            len(together) > 1 and whole_last_value(_mean(together), season, year) is not None
        )
        for start, last, end in zip(panel.starts, lasts, panel.ends, strict=True):
            own = values[start : last + 1]
            whole = whole_last_value(own, season, year)
            if whole is None and is_shared and end == latest:
                whole = expected(own, np.array([len(own) - 1]), season)[0]
            if whole is not None and whole > own[-1] and not _is_event(features(), start, last):
                yield Cell(int(last), channel, float(whole))


def _mean(values: Values) -> Values:
    """Over the series that have a value."""
    counts = (~np.isnan(values)).sum(0)
    return np.nansum(values, 0) / np.where(counts, counts, np.nan)


def _is_event(features: Any, start: int, last: int) -> bool:
    """Whether an input has a rare value in the last row, as on a holiday. That may explain it."""
    if features is None:
        return False
    unusual = features[start : last + 1] - np.median(features[start : last + 1], axis=0)
    shares = (unusual * unusual[-1] >= unusual[-1] ** 2).mean(0)
    return bool((shares < 0.03).any())

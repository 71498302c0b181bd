"""Finding that the series of a long table have one step, but each its own grid."""

import numpy as np
import pandas as pd

from tsjax.data.anchors import through
from tsjax.data.read.times.infer_step import given_clock, infer_clock
from tsjax.data.read.times.place_rows import Rows
from tsjax.data.read.times.placement import Placement

_MOST_GRIDS = 400
_NEAR = 0.1
"""Grids within this share of a step of each other are one grid, stamped early or late."""


def own_grids(source: Rows) -> Placement | None:
    """None unless every row lies exactly on its series' grid, and those grids differ."""
    times, codes, options = source.times, source.ids.codes, source.table.options
    may_differ = options.series == "pooled" or not (options.frequency or options.fill == "zero")
    if not (source.may_pool and may_differ):
        return None
    longest = times[codes == np.bincount(codes).argmax()].unique().sort_values()
    if options.frequency:
        clock = given_clock(source.column, longest, options.frequency, coarser=False)
    elif len(longest) >= 3:
        clock = infer_clock(source.column, longest)
    else:
        return None
    firsts = pd.DatetimeIndex(pd.Series(times).groupby(codes).min())
    if len(firsts) <= codes.max() or clock.distance(firsts).max() <= _NEAR:
        return None
    if clock.frequency.endswith("B"):  # A series that starts on a weekend has another step.
        return None
    rows, anchors = np.zeros(len(times), np.int64), np.full(len(firsts), "", object)
    for _ in range(_MOST_GRIDS):
        anchor = firsts[int((anchors == "").argmax())]
        grid = through(clock, anchor)
        fits = (anchors == "") & (grid.distance(firsts) == 0)
        if not fits.any() or grid.distance(times[fits[codes]]).any():
            return None
        rows[fits[codes]], anchors[fits] = grid.nearest(times[fits[codes]]), anchor.isoformat()
        if (anchors != "").all():
            first = int(rows.min())
            return Placement(
                rows - first, clock.from_row(first), anchors=tuple(anchors), times=times
            )
    return None

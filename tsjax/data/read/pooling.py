"""Whether a long table's series are pooled, or are the joint channels of one system."""

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.read.tables.long import Ids
from tsjax.data.read.tables.raw import Table, Values
from tsjax.data.read.times.placement import Placement

# Spans differ if their first or last values lie over so many steps apart, and over this share of
# the longest series. A sensor that misses a few readings at either end still has the span of the
# others.
_SLACK_STEPS, _SLACK_SHARE = 2, 0.01
# One that reports when it likes may be silent for much longer.
_OWN_TIMES_SHARE = 0.25
# Series are many and short if there are at least 10, and the longest has at most 1,000 steps and
# at most 20 steps for each series of the table.
_MANY, _SHORT, _STEPS_A_SERIES = 10, 1000, 20


def is_pooled(table: Table, values: Values, ids: Ids, grid: Placement, has_inputs: bool) -> bool:
    """`values` has a row for each of the table's."""
    if not ids.columns or table.options.series != "auto":
        return bool(ids.columns) and table.options.series == "pooled"
    has_value = ~np.isnan(values).all(axis=1)
    spans = Panel.around(ids.labels, ids.codes[has_value], grid.rows[has_value])
    spans = spans.only(spans.lengths > 0)
    if len(ids.labels) < 2 or not len(spans):
        return False
    steps = int(spans.lengths.max())
    slack = max(_SLACK_STEPS, (_OWN_TIMES_SHARE if ids.own_times else _SLACK_SHARE) * steps)
    if grid.anchors:
        reason = "their times lie on different grids"
    elif table.options.fill != "zero" and max(np.ptp(spans.firsts), np.ptp(spans.ends)) > slack:
        reason = "they differ in their spans"
    elif len(spans) >= _MANY and steps <= min(_SHORT, _STEPS_A_SERIES * len(spans)):
        reason = "they are many and short"
    elif has_inputs:
        reason = "each has its own inputs"
    else:
        return False
    table.note(
        f"Pooled the series, since {reason}: one model learns from them all, each on its own dates "
        "and scale. --series joint makes them the channels of one system."
    )
    return True

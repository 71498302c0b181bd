"""Finds the pooled series whose scale their validation rows have outgrown, as at a launch."""

import numpy as np

from tsjax.data.pool import Pool, changes_over
from tsjax.data.screening.column import Values
from tsjax.data.screening.findings import Cell

_MOST_GROWTH, _LEAST_SERIES = 4.0, 3


def unsteady(values: Values, pool: Pool) -> tuple[Cell, ...]:
    """Those whose changes have grown by several times as much as the median series' have."""
    panel, (begin, end) = pool.panel, pool.bounds("val")
    newest = np.where((panel.since >= (begin - pool.season)[panel.codes])[:, None], values, np.nan)
    growth = changes_over(panel.before(newest, end), panel, pool.season, least=1) / pool.scale
    found: list[Cell] = []
    for channel, own in enumerate(growth.T):
        if len(known := own[~np.isnan(own)]) >= _LEAST_SERIES:
            codes = np.flatnonzero(own > _MOST_GROWTH * max(np.median(known), 1))
            found += [Cell(int(panel.starts[c] + begin[c]), channel, float(own[c])) for c in codes]
    return tuple(found)

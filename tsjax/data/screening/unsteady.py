"""Finds the pooled series whose training rows give a scale that is unfit for validation."""

import numpy as np

from tsjax.data.pool import Pool, changes_over
from tsjax.data.screening.column import Values
from tsjax.data.screening.findings import Cell

_MOST_GROWTH, _LEAST_SERIES = 4.0, 3
_FEW_CHANGES = 4


def unsteady(values: Values, pool: Pool) -> tuple[Cell, ...]:
    """Those that hardly change in training, or change several times as much in validation.

    Either counts only where the median series is not like that. A product's launch does both.
    """
    panel, (begin, end) = pool.panel, pool.bounds("val")
    newest = np.where((panel.since >= (begin - pool.season)[panel.codes])[:, None], values, np.nan)
    growths = changes_over(panel.before(newest, end), panel, pool.season, least=1) / pool.scale
    steps = np.abs(np.diff(panel.before(values, begin), axis=0, prepend=np.nan))
    counts = panel.sums((steps > 0) & (panel.since > 0)[:, None])
    found: list[Cell] = []
    for channel, (growth, count) in enumerate(zip(growths.T, counts.T, strict=True)):
        if (is_judged := ~np.isnan(growth) & (end > begin)).sum() < _LEAST_SERIES:
            continue
        is_grown = growth > _MOST_GROWTH * max(np.median(growth[is_judged]), 1)
        is_dormant = count <= min(_FEW_CHANGES, np.median(count[is_judged]) / 10)
        rows = (panel.starts + begin)[is_judged & (is_grown | is_dormant)]
        found += [Cell(row, channel, 0.0) for row in rows.tolist()]
    return tuple(found)

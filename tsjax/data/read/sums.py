"""Steps whose sum would be too low, since the table has only a part of their rows."""

import numpy as np
import pandas as pd

from tsjax.data.panel import Whole
from tsjax.data.read.tables.raw import Mask, Table, Values
from tsjax.data.read.times import coverage
from tsjax.data.read.times.placement import Placement
from tsjax.errors import UserError
from tsjax.wording import counted


def without_parts(
    table: Table, values: Values, series: Whole, grid: Placement, are_events: bool
) -> Values:
    """The table's values, with NaN in the rows of such steps. `series` numbers each row's."""
    clock, times = grid.clock, grid.times
    is_finer = grid.averaged or grid.finer is not None
    if not (clock and isinstance(times, pd.DatetimeIndex) and is_finer):
        return values
    own = coverage.own_clock(times, series)
    has_zeros = are_events or table.options.fill == "zero"
    due = None
    if own and not has_zeros:
        due = coverage.readings_due(clock, own, times, int(grid.on_clock(grid.rows).max()) + 1)
    cut, shares = np.zeros(values.shape, bool), np.ones(values.shape)
    # A column may end before the others do, as a target does before its inputs.
    for columns in _filled_alike(values):
        rows = np.flatnonzero(~np.isnan(values[:, columns[0]]))
        # Where an absent row is 0, only the table as a whole has a start and an end.
        if are_events or own is None:
            found = coverage.cut_events(clock, times[rows])
        else:
            found = coverage.cut_readings(clock, own, times[rows], series[rows] * (not has_zeros))
        cut[np.ix_(rows, columns)] = found[:, None]
        if due is not None:
            counts = pd.Series(rows).groupby([grid.rows[rows], series[rows]]).transform("size")
            share = counts.to_numpy() / np.maximum(due[grid.on_clock(grid.rows[rows])], 1)
            shares[np.ix_(rows, columns)] = np.where(found, 1, share)[:, None]
    _report(table, grid, cut, shares.min(axis=1))
    whole = np.where(cut | (shares < 0.5), np.nan, values)
    if np.isnan(whole).all() and not np.isnan(values).all():
        raise UserError(
            f"The rows cover no whole step of {clock.frequency}, so there is nothing to sum. "
            "Give more rows, or a shorter step."
        )
    return whole


def _filled_alike(values: Values) -> list[Whole]:
    """The columns that have values, grouped by the rows in which they do."""
    groups: dict[bytes, list[int]] = {}
    for column, is_filled in enumerate(~np.isnan(values.T)):
        if is_filled.any():
            groups.setdefault(is_filled.tobytes(), []).append(column)
    return [np.array(columns) for columns in groups.values()]


def _report(table: Table, grid: Placement, cut: Mask, shares: Values) -> None:
    if len(steps := np.unique(grid.rows[cut.any(axis=1)])):
        named = " and ".join(dict.fromkeys(grid.label(step) for step in steps[[0, -1]]))
        table.note(
            f"Left out the sum of {counted(len(steps), 'step')} that the rows cover only in part: "
            f"{named}{', among others' if len(steps) > 2 else ''}."
        )
    if len(steps := np.unique(grid.rows[shares < 1])):
        table.note(
            f"Warning: values are lacking within {counted(len(steps), 'step')}, first "
            f"{grid.label(steps[0])}. Such a sum is too low, and counts as missing if over half "
            "are. If an absent row means 0, pass --fill zero."
        )

"""Putting values on the grid: rows that share a step are combined, and gaps stay empty."""

import numpy as np
import pandas as pd

from tsjax.data.panel import Whole
from tsjax.data.read.aggregates import aggregate_of
from tsjax.data.read.tables.labels import describes_rows, holds_words, is_id_name, labels_of
from tsjax.data.read.tables.raw import Mask, Table, Values
from tsjax.data.read.times.placement import Placement
from tsjax.errors import UserError
from tsjax.wording import counted, quoted


def place_rows(
    table: Table, values: Values, series: Whole, grid: Placement, labels: list[str], ids: list[str]
) -> Values:
    """The table's values as (step, series × column). Rows of one step and series are combined.

    `labels` are the columns that may tell such rows apart. `ids` are those that name the series.
    """
    count = int(series.max()) + 1
    slots = grid.rows * count + series
    placed = np.full((grid.length * count, values.shape[1]), np.nan)
    placed[slots] = values
    shared = np.bincount(slots)[slots] > 1
    if shared.any():
        rows, aggregate = np.flatnonzero(shared), aggregate_of(table.options)
        # Unless the flag is given, the table's order stays, since it shows in a mean's last digit.
        rows = _in_time_order(rows, grid) if table.options.aggregate else rows
        groups = pd.DataFrame(values[rows]).groupby(slots[rows])
        lowest = groups.min()
        differ = groups.max() > lowest
        # The mean of equal values must be that value exactly, and the sum of none is missing.
        is_combined = lowest.notna() if aggregate.adds_up else differ
        placed[lowest.index] = groups.agg(aggregate.name).where(is_combined, lowest)
        differing = np.isin(slots, lowest.index[differ.any(axis="columns")])
        intended = grid.averaged | np.isin(slots, [] if grid.finer is None else slots[grid.finer])
        found = None if table.options.id_column else ids
        _check_labels(table, labels, found, slots, differing, intended, grid)
        _note_duplicates(table, slots, shared & ~intended, differing & ~intended, grid)
        if aggregate.adds_up and (again := table.frame[shared].duplicated().to_numpy()).any():
            table.note(
                f"The sums include {counted(again.sum(), 'row')} that only "
                f"{'repeats' if again.sum() == 1 else 'repeat'} another, first "
                f"{table.place(np.flatnonzero(shared)[again.argmax()])}. Remove any that are "
                "in the table by mistake."
            )
    return placed.reshape(grid.length, -1)


def _in_time_order(rows: Whole, grid: Placement) -> Whole:
    """Those of one time stay in the table's order, reversed if that has the newest first."""
    if grid.times is None:
        return rows
    rows = rows[::-1] if grid.times.is_monotonic_decreasing else rows
    return rows[grid.times[rows].argsort(kind="stable")]


def _check_labels(
    table: Table,
    labels: list[str],
    ids: list[str] | None,
    slots: Whole,
    differing: Mask,
    intended: Mask,
    grid: Placement,
) -> None:
    """Refuses to merge rows that a label tells apart, unless the user has asked for that.

    `ids` is None if the user has chosen them.
    """
    rows = np.flatnonzero(differing)
    for name in labels if len(rows) else ():
        column = table.frame[name]
        if not (is_id_name(name) or holds_words(column)) or column.nunique() > len(column) / 2:
            continue
        cells = labels_of(column)
        firsts = pd.Series(rows).groupby(slots[rows]).transform("first").to_numpy()
        apart = cells[rows] != cells[firsts]
        if not apart.any():
            continue
        refused = apart & ~intended[rows] & (ids is not None)
        at = int((refused if refused.any() else apart).argmax())
        one, other = int(firsts[at]), int(rows[at])
        fact = (
            f"{table.place(one)} and {table.place(other)}, which {quoted(name)} tells apart as "
            f"{quoted(cells[one])} and {quoted(cells[other])}"
        )
        cure = f" If it names series, pass --id-column {quoted(','.join([*(ids or ()), name]))}."
        cure = "" if ids is None or describes_rows(column, name) else cure
        if refused.any():
            raise UserError(
                f"{grid.label(grid.rows[one])} is on {fact}."
                f"{_daylight_saving_hint(grid, grid.rows[[one]])}{cure} Remove one of the rows, or "
                f"to average them, pass --id-column {quoted(','.join(ids)) if ids else 'none'}."
            )
        table.note(f"{aggregate_of(table.options).done} rows such as {fact}.{cure}")


def _note_duplicates(
    table: Table, slots: Whole, shared: Mask, differing: Mask, grid: Placement
) -> None:
    if not shared.any():
        return
    conflicts = len(np.unique(slots[differing]))
    # Averaging mends a few repeats. If over a fifth of the times or half of the rows conflict, the
    # table more likely holds several series.
    is_refused = conflicts > max(3, 0.2 * len(np.unique(slots)))
    is_refused |= bool(differing.sum() > max(6, len(slots) / 2))
    rows = np.flatnonzero(slots == slots[differing if is_refused else shared].min())
    time, places = grid.label(grid.rows[rows[0]]), " and ".join(table.place(at) for at in rows[:2])
    if is_refused:
        cures = ["If a column names the series, pass it as --id-column."]
        if grid.clock:
            cures += [
                "If one has the time of day, pass --time-column DATE,TIME.",
                f"If they are of one series, --frequency {grid.clock.frequency} averages them.",
            ]
        cures.append("For their totals, pass --aggregate sum.")
        raise UserError(
            f"There are several rows with different values for {counted(conflicts, 'time')}, "
            f"such as {time} on {places}. {' '.join(cures)}"
        )
    table.note(
        f"Merged {counted(shared.sum() - len(np.unique(slots[shared])), 'duplicate row')}, first "
        f"at {time}; {'averaged where they differ' if conflicts else 'their values agree'} (see "
        f"{places}).{_daylight_saving_hint(grid, grid.rows[differing])}"
    )


def note_gaps(grid: Placement, notes: list[str]) -> None:
    taken = np.flatnonzero(np.bincount(grid.rows))
    gaps = np.diff(taken) - 1
    if gaps.any():
        notes.append(
            f"Added {counted(gaps.sum(), 'empty row')} for {counted((gaps > 0).sum(), 'gap')}; "
            f"the longest has {counted(gaps.max(), 'step')} "
            f"from {grid.label(taken[gaps.argmax()] + 1)}."
            + _daylight_saving_hint(grid, taken[:-1][gaps > 0] + 1)
        )


def _daylight_saving_hint(grid: Placement, rows: Whole) -> str:
    if grid.clock is None or grid.clock.start.tz is not None or not len(rows):
        return ""
    times = grid.clock.at(grid.on_clock(rows))
    is_sunday_night = (times.day_of_week == 6) & times.hour.isin([1, 2, 3])
    changes = is_sunday_night & times.month.isin([3, 4, 10, 11])
    return " If the clocks changed then, pass --timezone." if changes.any() else ""

"""Steps with no row or only a placeholder: zeros that were left out, and times yet to come."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tsjax.data.panel import Panel, Whole
from tsjax.data.read.aggregates import aggregate_of
from tsjax.data.read.spelling.kinds import is_calendar_name
from tsjax.data.read.tables.long import Ids
from tsjax.data.read.tables.raw import Table, Values
from tsjax.data.read.times.placement import Placement
from tsjax.wording import counted, quoted

# --fill zero is suggested for a series with so many gaps, if this share of its steps has no row.
_LEAST_HOLES, _LEAST_ABSENT = 5, 0.1


def steps_with_values(table: Table, columns: dict[str, Values], grid: Placement) -> int:
    """How many steps there are up to the last with a value.

    Placeholders still have a station's number, which never changes, and the parts of their time.
    The rows of an array are all that tells its time, so none of them is a placeholder.
    """
    if not (columns and (grid.times is not None or table.delimiter)):
        return grid.length
    measured = [
        values
        for name, values in columns.items()
        if np.fmin.reduce(values) < np.fmax.reduce(values) and not is_calendar_name(name)
    ]
    has_value = np.logical_or.reduce([np.isfinite(each) for each in measured or columns.values()])
    return int(grid.on_clock(grid.rows[has_value]).max()) + 1 if has_value.any() else grid.length


def note_placeholders(table: Table, grid: Placement, steps: int) -> None:
    later = np.flatnonzero(grid.rows >= steps)
    table.note(
        f"Left out {counted(len(later), 'row')} after the last value, from "
        f"{table.place(later[grid.rows[later].argmin()])}. The data ends at "
        f"{grid.label(steps - 1)}."
    )


def fill_zeros(table: Table, placed: Values, series: Whole, grid: Placement, steps: int) -> Values:
    """With 0 where a series has no row in the clock's first `steps`. Empty cells stay missing.

    Unless the user has asked for zeros, a series has none before its first row.
    """
    count = int(series.max()) + 1
    rows = np.bincount(grid.rows * count + series, minlength=grid.length * count)
    rows, times = rows.reshape(-1, count, 1), grid.on_clock(np.arange(grid.length))
    values = placed.reshape(len(placed), count, -1)
    parts = np.ones(len(times), np.int64)
    if grid.parts is not None and aggregate_of(table.options).name == "mean":
        parts = grid.parts[times]
    lacking = np.maximum(parts[:, None, None] - rows, 0) * (times < steps)[:, None, None]
    if table.options.fill != "zero":
        lacking *= rows.cumsum(axis=0) > 0
    if lacking.any() and table.options.fill == "zero":
        table.note(f"Read {counted(lacking.sum(), 'absent row')} as 0.")
    elif lacking.any():
        table.note(
            f"Took the sum of {counted(lacking.sum(), 'step')} without a row as 0, first "
            f"{grid.label(int(lacking.any(axis=(1, 2)).argmax()))}; --fill past makes them missing."
        )
    diluted = np.where(rows > 0, values * rows / np.maximum(rows + lacking, 1), 0)
    return np.where(lacking > 0, diluted, values).reshape(placed.shape)


def zero_hints(columns: dict[str, Values], ids: Ids, grid: Placement) -> Iterator[str]:
    """For counts that are never 0, though many of their steps have no row."""
    name = None if grid.averaged else next((n for n in columns if _are_counts(columns[n])), None)
    if name is None:
        return
    pairs = pd.DataFrame({"series": ids.codes, "row": grid.rows}).drop_duplicates()
    pairs = pairs.sort_values(["series", "row"])
    holes = np.bincount(pairs["series"], pairs.groupby("series")["row"].diff() > 1)
    spans = Panel.around(ids.labels, ids.codes, grid.rows)
    absent = 1 - np.bincount(pairs["series"]) / spans.lengths
    is_sparse = (holes >= _LEAST_HOLES) & (absent >= _LEAST_ABSENT)
    if is_sparse.any():
        worst = int((absent * is_sparse).argmax())
        whose = f" of {quoted(ids.labels[worst])}" if ids.columns else ""
        yield (
            f"Warning: {quoted(name)} holds counts and is never 0, but {absent[worst]:.0%} of "
            f"the steps{whose} have no row. If an absent row means 0, pass --fill zero, or "
            "the forecast will be too high."
        )


def _are_counts(values: Values) -> bool:
    """Whole numbers, nearly all above 0 and none at it."""
    known = values[np.isfinite(values)]
    return bool(len(known) and not (known % 1).any() and known.all() and (known > 0).mean() > 0.9)

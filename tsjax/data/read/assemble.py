"""From a table of columns to a series on a regular grid."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from tsjax.data.read import future, limits
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.pooling import in_training, is_pooled
from tsjax.data.read.repairs import blank_sentinels, live_channels, place_rows
from tsjax.data.read.spelling.kinds import Kind, kind_of
from tsjax.data.read.tables.channels import read_channels
from tsjax.data.read.tables.long import Ids, find_ids, value_columns
from tsjax.data.read.tables.raw import RawTable, column_names, is_unnamed
from tsjax.data.read.times.apply_zone import apply_zone
from tsjax.data.read.times.find_column import Timeline, find_timeline
from tsjax.data.read.times.own_grids import own_grids
from tsjax.data.read.times.parse_column import Stamps
from tsjax.data.read.times.place_rows import Placement, grid_of_counts, grid_of_times
from tsjax.data.series import Series
from tsjax.data.shaping import named_inputs, trimmed
from tsjax.data.splits import Splits
from tsjax.data.table_form import TableForm
from tsjax.errors import UserError
from tsjax.wording import counted, listed


def assemble(name: str, table: RawTable, options: ReadOptions, notes: list[str]) -> Series:
    timeline = find_timeline(table, options, notes)
    if timeline is None:
        _refuse_transposed(table, options)
    else:
        table, timeline = _without_timeless_rows(table, timeline, notes)
    others = [column for column in table.names if not timeline or column not in timeline.columns]
    inputs, terms = named_inputs(options.future or (), others, bool(timeline and timeline.stamps))
    others = [column for column in others if column not in inputs]
    ids = find_ids(table, others, _times(timeline) if timeline else None, options)
    grid = _grid(table, timeline, ids, options, notes)
    wanted = value_columns(table, others, ids, options, notes)
    if not wanted and inputs:
        raise UserError("--future names every column, which leaves nothing to forecast.")
    training = grid.rows < Splits.for_rows(grid.length).train_end
    columns = read_channels(table, wanted, training, options, notes)
    values, codes = np.array(list(columns.values())).T, ids.codes
    notes += future.hints(table, columns, [c for c in others if c not in ids.columns], ids, grid)
    if is_pooled(values, ids, grid, options.series, bool(inputs), notes):
        grid, codes = grid.end_to_end(column_names(ids.labels, notes), codes), 0 * codes
        training = in_training(grid)
    limits.check_shape(grid.length, (codes.max() + 1) * len(columns))
    blank_sentinels(values, list(columns), grid, training, options.missing, notes)
    values = place_rows(values, codes, grid, notes)
    known = None
    if options.future:
        known = future.read_known(table, inputs, terms, codes, grid, training, options, notes)
    names, form = _named(ids, list(columns), grid, notes)
    series = Series(name, values, tuple(names), grid.clock, None, (), grid.panel, known, form)
    series = trimmed(series, notes)
    values, channels = live_channels(series.values, names, notes)
    left_out = (*series.left_out, *sorted(n for n in {*names} - {*channels} if not is_unnamed(n)))
    return dataclasses.replace(
        series, values=values, channels=channels, notes=tuple(notes), left_out=left_out
    )


def _times(timeline: Timeline) -> pd.Index:
    return timeline.stamps.times if timeline.stamps else pd.Index(np.asarray(timeline.counts))


def _refuse_transposed(table: RawTable, options: ReadOptions) -> None:
    names = table.frame.columns[:20]
    dates = [name for name in names if kind_of(name) is Kind.DATE]
    if options.time_column is None and len(dates) > max(2, len(names) / 2):
        raise UserError(
            f"The dates run along the header ({listed(dates, 3)}). Transpose the table, so that "
            "each row is a time step."
        )


def _without_timeless_rows(
    table: RawTable, timeline: Timeline, notes: list[str]
) -> tuple[RawTable, Timeline]:
    timed = np.asarray(_times(timeline).notna())
    if timed.all():
        return table, timeline
    if timed.mean() < 0.5:
        raise UserError(
            f"{listed(timeline.columns)} gives no time for most rows, such as "
            f"{table.place(int(timed.argmin()))}. Fill it in, or pass another --time-column."
        )
    notes.append(
        f"Skipped {counted((~timed).sum(), 'row')} with no time, first "
        f"{table.place(int(timed.argmin()))}."
    )
    stamps, counts = timeline.stamps, timeline.counts
    if stamps:
        stamps = Stamps(
            stamps.times[timed], None if stamps.offsets is None else stamps.offsets[timed]
        )
    kept = Timeline(timeline.columns, stamps, None if counts is None else counts[timed])
    return dataclasses.replace(table, frame=table.frame[timed]), kept


def _grid(
    table: RawTable, timeline: Timeline | None, ids: Ids, options: ReadOptions, notes: list[str]
) -> Placement:
    if timeline is None:
        notes.append("No time column: rows are taken in order, one step each.")
        return Placement(np.asarray(pd.Series(ids.codes).groupby(ids.codes).cumcount(), np.int64))
    series = ids.codes if ids.columns and options.series in ("auto", "pooled") else None
    if timeline.stamps is None:
        grid = grid_of_counts(timeline.name, _times(timeline).to_numpy(), table, notes, series)
    else:
        times = apply_zone(timeline.stamps, ids.codes, table, options.timezone, notes)
        may_differ = series is not None and (options.series == "pooled" or not options.frequency)
        if may_differ and (own := own_grids(timeline.name, times, ids.codes, options.frequency)):
            return own
        grid = grid_of_times(timeline.name, times, table, options.frequency, notes, series)
    if not ids.columns and (np.diff(grid.rows) < 0).any():
        notes.append("Sorted the rows by time.")
    # Whoever names the step has agreed to rows being averaged onto it.
    crowded = bool(options.frequency) and len(grid.rows) > 1.2 * grid.length * len(ids.labels)
    if crowded and not grid.averaged:
        notes.append("Averaged the rows that share a step.")
        return dataclasses.replace(grid, averaged=True)
    return grid


def _named(
    ids: Ids, columns: list[str], grid: Placement, notes: list[str]
) -> tuple[list[str], TableForm]:
    """The channels' names, and how the table spelt them."""
    form = TableForm(tuple(ids.columns), counter=grid.counter)
    if not ids.columns:
        return columns, form
    notes.append(f"Read a long table of {len(ids.labels):,} series named by {listed(ids.columns)}.")
    if grid.panel:
        form.keys.update(zip(grid.panel.labels, ids.keys, strict=True))
        form.anchors.update(zip(grid.panel.labels, grid.anchors, strict=False))
        return columns, form
    joined = [f"{label}/{column}" for label in ids.labels for column in columns]
    names = column_names(ids.labels if len(columns) == 1 else joined, notes)
    for name, (key, column) in zip(names, itertools.product(ids.keys, columns), strict=True):
        form.keys[name], form.columns[name] = key, column
    return names, form

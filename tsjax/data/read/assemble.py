"""From a table of columns to a series on a regular grid."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from tsjax.data.read import absent, future, limits
from tsjax.data.read.interleaved import with_interleaved
from tsjax.data.read.merging import note_gaps, place_rows
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.pooling import in_training, is_pooled
from tsjax.data.read.repairs import blank_sentinels, live_channels
from tsjax.data.read.tables import across
from tsjax.data.read.tables.channels import parse_channels, read_channels
from tsjax.data.read.tables.long import Ids, find_ids, timeless_hint, value_columns
from tsjax.data.read.tables.raw import RawTable, column_names, is_unnamed
from tsjax.data.read.times.apply_zone import apply_zone
from tsjax.data.read.times.find_column import Timeline, find_timeline
from tsjax.data.read.times.own_grids import own_grids
from tsjax.data.read.times.parse_column import Stamps
from tsjax.data.read.times.place_rows import Rows, grid_of_counts, grid_of_times
from tsjax.data.read.times.placement import Placement
from tsjax.data.series import Series
from tsjax.data.shaping import named_inputs, trimmed
from tsjax.data.splits import Splits
from tsjax.data.table_form import TableForm
from tsjax.errors import UserError
from tsjax.wording import counted, listed


def assemble(name: str, table: RawTable, options: ReadOptions, notes: list[str]) -> Series:
    table = across.across(table, options, notes) or table
    if timeline := find_timeline(table, options, notes):
        table, timeline = _without_timeless_rows(table, timeline, notes)
    others = [column for column in table.names if not timeline or column not in timeline.columns]
    inputs, terms = named_inputs(options.future or (), others, bool(timeline and timeline.stamps))
    others = [column for column in others if column not in inputs]
    ids = _ids(table, others, timeline, options)
    grid = _grid(table, timeline, ids, options, notes)
    others = [column for column in others if column not in ids.columns]
    wanted = value_columns(table, others, ids, options, notes)
    if not wanted and inputs:
        raise UserError("--future names every column, which leaves nothing to forecast.")
    parsed = parse_channels(table, wanted, options)
    # The rows of an array are all that tells its time, so none of them is a placeholder.
    has_placeholders = bool(parsed and (timeline or table.delimiter))
    steps = grid.length
    if has_placeholders:
        steps = absent.steps_with_values({n: own.with_point for n, own in parsed.items()}, grid)
    training = grid.rows < Splits.for_rows(steps).train_end
    columns = read_channels(table, parsed, training, ids.codes, options, notes)
    values, codes = np.array(list(columns.values())).T, ids.codes
    notes += future.hints(table, columns, others, ids, grid)
    if options.fill is None:
        notes += absent.zero_hints(columns, ids, grid)
    if is_pooled(values, ids, grid, options, bool(inputs), notes):
        labels = column_names(ids.labels, notes)
        grid, codes = grid.end_to_end(labels, codes, options.fill == "zero"), 0 * codes
        training = in_training(grid)
    limits.check_shape(grid.length, (codes.max() + 1) * len(columns))
    blank_sentinels(values, list(columns), grid, training, options.missing, notes)
    if has_placeholders:
        steps = absent.steps_with_values(dict(zip(columns, values.T, strict=True)), grid)
    found = None if options.id_column else ids.columns
    placed = place_rows(table, values, codes, grid, others, found, notes)
    if options.fill == "zero":
        placed = absent.fill_zeros(placed, codes, grid, steps, notes)
    else:
        note_gaps(grid, notes)
    known = None
    if options.future:
        known = future.read_known(table, inputs, terms, codes, grid, training, options, notes)
    elif not grid.panel and steps < grid.length:
        absent.note_placeholders(table, grid, steps, notes)
        placed = placed[:steps]
    names, form = _named(table, ids, list(columns), grid, notes)
    form = dataclasses.replace(form, absent_is_zero=options.fill == "zero")
    series = Series(name, placed, tuple(names), grid.clock, None, (), grid.panel, known, form)
    series = trimmed(series, notes)
    values, channels = live_channels(series.values, names, notes)
    left_out = (*series.left_out, *sorted(n for n in {*names} - {*channels} if not is_unnamed(n)))
    return dataclasses.replace(
        series, values=values, channels=channels, notes=tuple(notes), left_out=left_out
    )


def _times(timeline: Timeline) -> pd.Index:
    return timeline.stamps.times if timeline.stamps else pd.Index(np.asarray(timeline.counts))


def _ids(
    table: RawTable, others: list[str], timeline: Timeline | None, options: ReadOptions
) -> Ids:
    ids = find_ids(table, others, _times(timeline) if timeline else None, options)
    if timeline is None or options.id_column or table.roles or "unique_id" in ids.columns:
        return ids
    return with_interleaved(table, others, _times(timeline), ids, options)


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
        hint = (
            "" if ids.columns or options.time_column else across.hint(table) or timeless_hint(table)
        )
        notes.append(f"No time column: rows are taken in order, one step each.{hint}")
        return Placement(np.asarray(pd.Series(ids.codes).groupby(ids.codes).cumcount(), np.int64))
    may_pool = bool(ids.columns) and options.series in ("auto", "pooled")
    rows = Rows(table, timeline.name, ids.codes, options, may_pool, ids.own_times)
    if timeline.stamps is None:
        grid = grid_of_counts(rows, _times(timeline).to_numpy(), notes)
    else:
        times, are_ends = apply_zone(timeline.stamps, ids.codes, table, options.timezone, notes)
        may_differ = options.series == "pooled" or not (options.frequency or options.fill == "zero")
        if (
            may_pool
            and may_differ
            and (own := own_grids(timeline.name, times, ids.codes, options.frequency))
        ):
            return own
        grid = grid_of_times(rows, times, are_ends, notes)
    if not ids.columns and (np.diff(grid.rows) < 0).any():
        notes.append("Sorted the rows by time.")
    # Whoever names the step has agreed to rows being averaged onto it.
    slots = grid.rows * len(ids.labels) + ids.codes
    if options.frequency and not grid.averaged and len(slots) > 1.2 * len(np.unique(slots)):
        notes.append("Averaged the rows that share a step.")
        return dataclasses.replace(grid, averaged=True)
    return grid


def _named(
    table: RawTable, ids: Ids, columns: list[str], grid: Placement, notes: list[str]
) -> tuple[list[str], TableForm]:
    """The channels' names, and how the table spelt them."""
    repeated = tuple(name for name in columns if name in table.repeated)
    form = TableForm(tuple(ids.columns), counter=grid.counter, repeated=repeated)
    if not ids.columns:
        return columns, form
    cure = " If they are one, pass --id-column none." if ids.own_times else ""
    kind = "" if table.roles else "a long table of "
    notes.append(f"Read {kind}{len(ids.labels):,} series named by {listed(ids.columns)}.{cure}")
    if grid.panel:
        form.keys.update(zip(grid.panel.labels, ids.keys, strict=True))
        form.anchors.update(zip(grid.panel.labels, grid.anchors, strict=False))
        return columns, form
    joined = [f"{label}/{column}" for label in ids.labels for column in columns]
    names = column_names(ids.labels if len(columns) == 1 else joined, notes)
    for name, (key, column) in zip(names, itertools.product(ids.keys, columns), strict=True):
        form.keys[name], form.columns[name] = key, column
    return names, form

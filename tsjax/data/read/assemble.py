"""From a table of columns to a series on a regular grid."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from tsjax.data.read import absent, future, limits, sums
from tsjax.data.read.aggregates import aggregate_of
from tsjax.data.read.early_rows import EarlyRows, Untested
from tsjax.data.read.interleaved import with_interleaved
from tsjax.data.read.merging import note_gaps, place_rows
from tsjax.data.read.pooling import is_pooled
from tsjax.data.read.repairs import blank_sentinels, live_channels
from tsjax.data.read.spelling.numbers import Numbers
from tsjax.data.read.tables import across
from tsjax.data.read.tables.channels import parse_channel, read_channels
from tsjax.data.read.tables.labels import holds_words
from tsjax.data.read.tables.long import Ids, find_ids, timeless_hint, value_columns
from tsjax.data.read.tables.raw import Table, column_names, is_unnamed
from tsjax.data.read.times.apply_zone import apply_zone
from tsjax.data.read.times.coverage import are_events
from tsjax.data.read.times.find_column import Timeline, find_timeline
from tsjax.data.read.times.own_grids import own_grids
from tsjax.data.read.times.place_rows import Rows, grid_of_counts, grid_of_times
from tsjax.data.read.times.placement import Placement
from tsjax.data.series import Series
from tsjax.data.shaping import named_inputs, trimmed
from tsjax.data.table_form import TableForm
from tsjax.errors import UserError
from tsjax.wording import counted, listed


@dataclasses.dataclass(frozen=True, eq=False)
class _Outline:
    """What is known of a table before any of its values is read."""

    name: str
    ids: Ids
    grid: Placement
    others: list[str]
    """The columns that tell neither the time nor the series, and are no inputs."""
    inputs: list[str]
    terms: tuple[str, ...]
    sums_events: bool
    """Whether each row is something that happened, so that a step without one sums to 0."""


def assemble(name: str, table: Table, untested: Untested) -> Series:
    table = across.across(table) or table
    if timeline := find_timeline(table):
        table, timeline = _without_timeless_rows(table, timeline)
    others = [column for column in table.names if not timeline or column not in timeline.columns]
    is_dated = bool(timeline and timeline.is_dated)
    inputs, terms = named_inputs(table.options.future or (), others, is_dated)
    others = [column for column in others if column not in inputs]
    ids = _ids(table, others, timeline)
    grid = _grid(table, timeline, ids)
    others = [column for column in others if column not in ids.columns]
    wanted = value_columns(table, others, ids)
    if not wanted and inputs:
        raise UserError("--future names every column, which leaves nothing to forecast.")
    outline = _Outline(name, ids, grid, others, inputs, terms, _sums_events(table, grid, ids))
    # Where the test rows begin depends on where the values end and on whether the series are
    # pooled. A first reading shows both, and stands if it has guessed those rows.
    guessed = EarlyRows.usual(grid.rows, grid.length)
    parsed = _parsed(table, wanted, guessed)
    readings = {column: numbers.with_point for column, numbers in parsed.items()}
    if (steps := absent.steps_with_values(table, readings, grid)) < grid.length:
        guessed = EarlyRows.usual(grid.rows, steps)
        parsed = _parsed(table, wanted, guessed)
    series = _series(dataclasses.replace(table, notes=[*table.notes]), outline, parsed, guessed)
    early = EarlyRows.of(series, untested(series), grid.rows, ids.labels, ids.codes)
    if early.equals(guessed):
        return series
    return _series(table, outline, _parsed(table, wanted, early), early)


def _parsed(table: Table, columns: list[str], early: EarlyRows) -> dict[str, Numbers]:
    return {column: parse_channel(table, column, early.untested) for column in columns}


def _series(
    table: Table, outline: _Outline, parsed: dict[str, Numbers], early: EarlyRows
) -> Series:
    options, notes = table.options, table.notes
    ids, grid, others = outline.ids, outline.grid, outline.others
    inputs = _parsed(table, outline.inputs, early)
    columns = read_channels(table, parsed, early.training, ids.codes)
    values, codes = np.array(list(columns.values())).T, ids.codes
    notes += future.hints(table, columns, others, ids, grid)
    has_zeros = options.fill == "zero" or (options.fill is None and outline.sums_events)
    if options.fill is None and not has_zeros:
        notes += absent.zero_hints(columns, ids, grid)
    if is_pooled(table, values, ids, grid, bool(inputs)):
        labels = column_names(ids.labels, notes)
        grid, codes = grid.end_to_end(labels, codes, options.fill == "zero", has_zeros), 0 * codes
    limits.check_shape(grid.length, (codes.max() + 1) * len(columns))
    blank_sentinels(table, values, list(columns), grid, early.training)
    steps = whole = absent.steps_with_values(table, dict(zip(columns, values.T, strict=True)), grid)
    if aggregate_of(options).adds_up:
        values = sums.without_parts(table, values, ids.codes, grid, outline.sums_events)
        whole = absent.steps_with_values(table, dict(zip(columns, values.T, strict=True)), grid)
    placed = place_rows(table, values, codes, grid, others, ids.columns)
    if has_zeros:
        placed = absent.fill_zeros(table, placed, codes, grid, whole)
    else:
        note_gaps(grid, notes)
    known = None
    if options.future:
        known = future.read_known(table, inputs, outline.terms, codes, grid, early)
    elif not grid.panel:
        if steps < grid.length:
            absent.note_placeholders(table, grid, steps)
        placed = placed[:whole]
    names, form = _named(table, ids, list(columns), grid)
    form = dataclasses.replace(
        form,
        absent_is_zero=has_zeros,
        is_combined=grid.averaged,
        units={n: each.unit for n, each in (parsed | inputs).items() if each.unit is not None},
        texts=tuple(n for n in others if n not in columns and holds_words(table.frame[n])),
    )
    series = Series(
        outline.name, placed, tuple(names), grid.clock, None, (), grid.panel, known, form
    )
    series = trimmed(series, notes)
    values, channels = live_channels(series.values, names, notes)
    left_out = (*series.left_out, *sorted(n for n in {*names} - {*channels} if not is_unnamed(n)))
    return dataclasses.replace(
        series, values=values, channels=channels, notes=tuple(notes), left_out=left_out
    )


def _sums_events(table: Table, grid: Placement, ids: Ids) -> bool:
    if grid.times is None or not aggregate_of(table.options).adds_up:
        return False
    # A few newer rows may look regular by chance.
    was_so = table.like and table.like.form.absent_is_zero and table.options.fill is None
    return bool(was_so) or are_events(grid.times, ids.codes)


def _ids(table: Table, others: list[str], timeline: Timeline | None) -> Ids:
    ids = find_ids(table, others, timeline.times if timeline else None)
    if timeline is None or table.options.id_column or table.roles or "unique_id" in ids.columns:
        return ids
    return with_interleaved(table, others, timeline.times, ids)


def _without_timeless_rows(table: Table, timeline: Timeline) -> tuple[Table, Timeline]:
    timed = np.asarray(timeline.times.notna())
    if timed.all():
        return table, timeline
    first = table.place(int(timed.argmin()))
    if timed.mean() < 0.5:
        raise UserError(
            f"{listed(timeline.columns)} gives no time for most rows, such as {first}. "
            "Fill it in, or pass another --time-column."
        )
    table.note(f"Skipped {counted((~timed).sum(), 'row')} with no time, first {first}.")
    offsets = None if timeline.offsets is None else timeline.offsets[timed]
    kept = Timeline(timeline.columns, timeline.times[timed], offsets)
    return dataclasses.replace(table, frame=table.frame[timed]), kept


def _grid(table: Table, timeline: Timeline | None, ids: Ids) -> Placement:
    if timeline is None:
        is_settled = ids.columns or table.options.time_column
        hint = "" if is_settled else across.hint(table) or timeless_hint(table)
        table.note(f"No time column: rows are taken in order, one step each.{hint}")
        return Placement(np.asarray(pd.Series(ids.codes).groupby(ids.codes).cumcount(), np.int64))
    rows = Rows(table, timeline.name, timeline.times, ids)
    if timeline.is_dated:
        times, are_ends = apply_zone(timeline.times, timeline.offsets, ids.codes, table)
        rows = dataclasses.replace(rows, times=times)
        if apart := own_grids(rows):
            return _shared_as_asked(table, apart, ids)
        grid = grid_of_times(rows, are_ends)
    else:
        grid = grid_of_counts(rows)
    if not ids.columns and (np.diff(grid.rows) < 0).any():
        table.note("Sorted the rows by time.")
    return _shared_as_asked(table, grid, ids)


def _shared_as_asked(table: Table, grid: Placement, ids: Ids) -> Placement:
    """Whoever names the step, or how rows are combined, has agreed to rows sharing a step."""
    options, slots = table.options, grid.rows * len(ids.labels) + ids.codes
    if grid.averaged or not (options.aggregate or (options.frequency and not grid.anchors)):
        return grid
    if len(slots) <= (1 if options.aggregate else 1.2) * len(np.unique(slots)):
        return grid
    if grid.finer is None:
        aggregate = aggregate_of(options)
        table.note(f"{aggregate.done} the rows that share a step.{aggregate.advice}")
    return dataclasses.replace(grid, averaged=True)


def _named(
    table: Table, ids: Ids, columns: list[str], grid: Placement
) -> tuple[list[str], TableForm]:
    """The channels' names, and how the table spelt them."""
    repeated = tuple(name for name in columns if name in table.repeated)
    form = TableForm(tuple(ids.columns), counter=grid.counter, repeated=repeated)
    if not ids.columns:
        return columns, form
    cure = " If they are one, pass --id-column none." if ids.own_times else ""
    kind = "" if table.roles else "a long table of "
    table.note(f"Read {kind}{len(ids.labels):,} series named by {listed(ids.columns)}.{cure}")
    if grid.panel:
        form.keys.update(zip(grid.panel.labels, ids.keys, strict=True))
        form.anchors.update(zip(grid.panel.labels, grid.anchors, strict=False))
        return columns, form
    joined = [f"{label}/{column}" for label in ids.labels for column in columns]
    names = column_names(ids.labels if len(columns) == 1 else joined, table.notes)
    for name, (key, column) in zip(names, itertools.product(ids.keys, columns), strict=True):
        form.keys[name], form.columns[name] = key, column
    return names, form

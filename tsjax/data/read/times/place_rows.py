"""Giving each row of a table its place on a regular grid, so that a gap cannot shift the phase."""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data import opening
from tsjax.data.clock import Clock
from tsjax.data.panel import Panel, Whole
from tsjax.data.read.aggregates import aggregate_of
from tsjax.data.read.tables.long import Ids
from tsjax.data.read.tables.raw import Mask, Table
from tsjax.data.read.times.choose_step import FAR, MOST_FAR, Step, choose_step
from tsjax.data.read.times.closed_times import with_opening
from tsjax.data.read.times.infer_step import ample_step
from tsjax.data.read.times.placement import Placement
from tsjax.data.read.times.step_change import Change, finer_rows
from tsjax.data.table_form import Counter
from tsjax.errors import UserError
from tsjax.wording import counted, quoted

MAX_SPARSITY = 20
"""A grid may have at most this many steps for each one that holds data."""
_LOCAL_HOURS = " These are in UTC: if they follow daylight saving, pass the local --timezone."
# The first takes the place of `MAX_SPARSITY` under --fill zero, where most steps may have no row.
_ZEROS_SPARSITY, _LEAST_FILLED = 1000, 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows, with the time and the series of each."""

    table: Table
    column: str
    times: pd.Index
    """The date or the count that `column` gives each row."""
    ids: Ids

    @property
    def may_pool(self) -> bool:
        """Whether the time between series takes no room."""
        return bool(self.ids.columns) and self.table.options.series in ("auto", "pooled")

    def shown(self, mask: Mask) -> str:
        """The time and the place of the first row in `mask`."""
        position = int(mask.argmax())
        time = self.times[position]
        time = time if isinstance(time, pd.Timestamp) else f"{time:.15g}"
        return f"{time} on {self.table.place(position)}"


def grid_of_times(source: Rows, are_ends: bool) -> Placement:
    """If the times `are_ends`, each closes the span that its row stands for."""
    table, times, options = source.table, source.times, source.table.options
    if times.nunique() < 2 and not options.frequency:
        raise UserError(
            f"{quoted(source.column)} holds only one time, {times[0]}, so the step is unknown. "
            "Give more rows, or pass another --time-column."
        )
    step = choose_step(source.column, times, source.ids.codes, options)
    clock, finer, placed = step.clock, None, times
    if step.averaged:
        if options.aggregate and clock.frequency[0].isdigit() and clock.frequency.endswith("ME"):
            raise UserError(
                "--aggregate needs steps of several months to be stamped at their start. Give the "
                f"step as {clock.frequency[:-1]}S."
            )
        clock, aggregate = _in_phase(clock, table), aggregate_of(options)
        placed = times - pd.Timedelta(microseconds=int(are_ends))
        rows = holding(clock, placed)
        table.note(
            f"{aggregate.done} the rows within each step of {clock.frequency}.{aggregate.advice}"
        )
    elif step.change and step.change.is_averaged:
        finer = finer_rows(clock, times)
        rows = np.where(finer, holding(clock, times), clock.nearest(times))
    else:
        rows = clock.nearest(times)
    if step.change:
        table.note(_changed(step.change, source))
    if not step.averaged:
        _check_regular(source, clock, rows, finer)
    # Whoever names days as the step of daily rows means all of them, since there is B too.
    all_days = options.frequency and not step.averaged and clock.step >= pd.Timedelta(days=1)
    if not (clock.opening or all_days or options.calendar == "full"):
        due = clock.at(rows)
        if found := with_opening(clock, due):
            clock, rows = found, found.nearest(due)
    if clock.opening:
        hours = opening.spelt(clock.slots, clock.step_micros)
        table.note(
            f"The steps are {hours}, since no other time of the week occurs. If those times are "
            "only missing, pass --calendar full."
            + (_LOCAL_HOURS if str(times.tz) == "UTC" and clock.step.days < 1 else "")
        )
    _check_spread(source, rows, clock.frequency)
    first = int(rows.min())
    clock, rows = clock.from_row(first), rows - first
    parts = _parts(step, clock, times)
    return Placement(rows, clock, step.averaged, finer=finer, parts=parts, times=placed)


def _in_phase(clock: Clock, table: Table) -> Clock:
    """Steps of several days start on the first row's, or where those of the earlier data did."""
    earlier = table.like.clock if table.like and table.like.form.is_combined else None
    if not (earlier and earlier.frequency == clock.frequency and clock.frequency.endswith("D")):
        return clock
    days = (clock.start.date() - earlier.start.date()).days % clock.step.days
    return dataclasses.replace(clock, start=clock.start - pd.DateOffset(days=days))


def holding(clock: Clock, times: pd.DatetimeIndex) -> Whole:
    """The step that each time falls into."""
    rows = clock.nearest(times)
    return rows if clock.frequency.endswith(("ME", "BMS")) else rows - (clock.at(rows) > times)


def _parts(step: Step, clock: Clock, times: pd.DatetimeIndex) -> Whole | None:
    if step.own is None:
        return None
    finer = with_opening(step.own, times) or step.own
    first, last = finer.nearest(pd.DatetimeIndex([times.min(), times.max()]))
    return np.bincount(holding(clock, finer.timestamps(first, last - first + 1)).clip(0))


def _changed(change: Change, source: Rows) -> str:
    coarse, fine = change.coarse.frequency, change.fine.frequency
    where = source.shown(source.times == change.at)
    fact = f"The step changes between {coarse} and {fine} at {where}."
    aggregate = aggregate_of(source.table.options)
    if change.is_averaged:
        cure = "" if aggregate.adds_up else f"; --frequency {fine} keeps them, with gaps"
        return (
            f"{fact} {aggregate.done} the finer rows in the step of {coarse} that holds them"
            f"{cure}.{aggregate.advice}"
        )
    return f"{fact} Kept the finer step, with gaps; --frequency {coarse} combines its rows instead."


def _check_regular(source: Rows, clock: Clock, rows: Whole, finer: Mask | None) -> None:
    distances = np.asarray(np.abs(clock.at(rows) - source.times) / clock.step)
    distances = distances if finer is None else np.where(finer, 0, distances)
    far = distances > FAR
    example = source.shown(far if far.any() else distances > 0)
    if not source.table.options.frequency and not clock.frequency.endswith(("MS", "ME")):
        if source.ids.own_times and (far.mean() > MOST_FAR or _is_thin(source, clock, rows)):
            raise UserError(f"Each series has its own irregular times. {_cure(source)}")
        if far.mean() > MOST_FAR:
            raise UserError(
                f"The times are irregular: the usual step is {clock.frequency}, but "
                f"{far.mean():.0%} of rows lie between steps, such as {example}. {_cure(source)}"
            )
    if distances.any():
        source.table.note(
            f"Moved {counted((distances > 0).sum(), 'row')} to the nearest step of "
            f"{clock.frequency}, such as {example}."
        )


def _is_thin(source: Rows, clock: Clock, rows: Whole) -> bool:
    """Whether few of the series have a row in each step of less than a day."""
    places = len(np.unique(rows)) * len(source.ids.labels)
    return clock.step.days < 1 and len(rows) < _LEAST_FILLED * places


def _cure(source: Rows) -> str:
    step = ample_step(source.times, source.ids.codes)
    return f"Pass --frequency {step}, or a step of your choice, to combine the rows within it."


def grid_of_counts(source: Rows) -> Placement:
    """For a column like 0, 1, 2 or elapsed seconds, which orders rows but names no date."""
    counts = source.times.to_numpy()
    gaps, name = np.diff(np.unique(counts)), quoted(source.column)
    usual = np.quantile(gaps, 0.4, method="lower") if len(gaps) else 1.0
    # The mean of the single steps undoes rounding, as in 0.08, 0.17, 0.25.
    step = gaps[gaps < 1.5 * usual].mean() if len(gaps) else 1.0
    if len(gaps) and gaps.min() == 1 and not (gaps % 1).any() and (gaps == 1).mean() > 0.03:
        step = 1.0  # Whole numbers, of which many are absent.
    steps = (counts - counts.min()) / step
    rows = np.round(np.minimum(steps, 1e15)).astype(np.int64)
    _check_spread(source, rows, f"{step:g}")
    if (np.abs(steps - rows) > FAR).mean() > MOST_FAR:
        raise UserError(
            f"{name} holds neither dates nor regular steps. Pass another --time-column, "
            "its --date-format, or --time-column none to take the rows as they come."
        )
    if not source.table.roles:
        source.table.note(
            f"Ordered the rows by {name}, which counts in steps of {step:g} and gives no "
            "dates. If it is a channel, pass --time-column none."
        )
    counter = Counter(source.column, float(counts.min()), float(step))
    return Placement(rows, counter=counter, times=source.times)


def _check_spread(source: Rows, rows: Whole, step: str) -> None:
    """Refuses a grid that would be mostly gaps, before any memory is spent on it."""
    taken = np.unique(rows)
    if len(taken) < 2:
        return
    gaps = np.diff(taken)
    if source.may_pool and source.table.options.fill != "zero":
        spans = Panel.around(source.ids.labels, source.ids.codes, rows)
        begun = np.searchsorted(np.sort(spans.firsts), taken[:-1], "right")
        ended = np.searchsorted(np.sort(spans.ends - 1), taken[:-1], "right")
        gaps[begun == ended] = 1  # No series goes on across these.
    most = _ZEROS_SPARSITY if source.table.options.fill == "zero" else MAX_SPARSITY
    widest = int(gaps.argmax())
    before, after = widest + 1, len(taken) - widest - 1
    is_lone = min(before, after) <= max(3, len(taken) // 100)
    if is_lone and gaps[widest] > max(len(taken), 50, 30 * np.quantile(gaps, 0.5, method="lower")):
        lone = source.shown(rows == taken[widest + (after <= before)])
        raise UserError(
            f"{lone} lies {gaps[widest]:,} steps of {step} away from the rest of the data. "
            "Correct or remove that row."
        )
    if (length := gaps.sum() + 1) > most * len(taken):
        cure = "Keep one stretch of the data."
        if isinstance(source.times, pd.DatetimeIndex) and 2 * gaps[widest] <= length:
            cure = f"{_cure(source)} If an absent row means 0, pass --fill zero instead."
        elif source.ids.codes.any() and not source.may_pool:
            cure += " If the series lie apart in time, pass --series pooled."
        raise UserError(
            f"At a step of {step}, {len(taken):,} times spread over {length:,} steps; the widest "
            f"gap ends at {source.shown(rows == taken[widest + 1])}. {cure}"
        )

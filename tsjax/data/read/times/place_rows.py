"""Giving each row of a table its place on a regular grid, so that a gap cannot shift the phase."""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.panel import Panel
from tsjax.data.read.tables.raw import RawTable
from tsjax.data.read.times.infer_step import given_clock, infer_clock
from tsjax.data.table_form import Counter
from tsjax.errors import UserError
from tsjax.wording import counted, quoted

MAX_SPARSITY = 20
"""A grid may have at most this many steps for each one that holds data."""


@dataclasses.dataclass(frozen=True, eq=False)
class Placement:
    """`rows` holds the step of each row of the table. If `averaged`, sharing a step is intended."""

    rows: NDArray[np.int64]
    clock: Clock | None = None
    averaged: bool = False
    counter: Counter | None = None
    panel: Panel | None = None
    """If given, `rows` are those of its series laid end to end."""
    anchors: tuple[str, ...] = ()
    """Each series', if they do not share the clock's grid. See `tsjax.data.anchors`."""

    @property
    def length(self) -> int:
        return int(self.rows.max()) + 1

    def on_clock(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        return self.panel.clock_rows[rows] if self.panel else rows

    def label(self, row: int) -> str:
        at = self.on_clock(np.array([row]))
        time = str(self.clock.at(at)[0]) if self.clock else f"step {at[0]}"
        return (
            f"{time} of {quoted(self.panel.labels[self.panel.codes[row]])}" if self.panel else time
        )

    def end_to_end(self, labels: list[str], codes: NDArray[np.int64]) -> Self:
        """With no rows before or after a series. `codes` numbers the series of each row."""
        panel = Panel.around(labels, codes, self.rows)
        return dataclasses.replace(self, rows=panel.rows(codes, self.rows), panel=panel)


def grid_of_times(
    column: str,
    times: pd.DatetimeIndex,
    table: RawTable,
    frequency: str | None,
    notes: list[str],
    series: NDArray[np.int64] | None = None,
) -> Placement:
    """`series` numbers the series of each row, if the time between series takes no room."""
    distinct = times.unique().sort_values()
    if len(distinct) < 2 and not frequency:
        raise UserError(
            f"{quoted(column)} holds only one time, {times[0]}, so the step is unknown. "
            "Give more rows, or pass another --time-column."
        )
    clock = infer_clock(column, distinct) if len(distinct) > 1 else None
    averaged = False
    if frequency or clock is None:
        wanted = given_clock(column, distinct, frequency or "D", coarser=False)
        averaged = clock is not None and wanted.step > 1.2 * clock.step
        clock = given_clock(column, distinct, frequency or "D", True) if averaged else wanted
    rows = clock.nearest(times)
    _check_spread(rows, clock.frequency, table, lambda position: str(times[position]), series)
    due = clock.at(rows)
    if averaged:
        if not clock.frequency.endswith(("ME", "BMS")):
            rows = rows - (due > times)
        notes.append(f"Averaged the rows within each step of {clock.frequency}.")
    elif (off := due != times).any():
        far = np.abs(due - times) > 0.3 * clock.step
        monthly = clock.frequency.endswith(("MS", "ME"))
        position = int((far if far.any() else off).argmax())
        example = f"{times[position]} on {table.place(position)}"
        if far.mean() > 0.1 and not frequency and not monthly:
            raise UserError(
                f"The times are irregular: the usual step is {clock.frequency}, but "
                f"{far.mean():.0%} of rows lie between steps, such as {example}. "
                "Pass --frequency to average the rows onto a step of your choice."
            )
        notes.append(
            f"Moved {counted(off.sum(), 'row')} to the nearest step of {clock.frequency}, "
            f"such as {example}."
        )
    first = int(rows.min())
    clock = clock.from_row(first)
    return Placement(rows - first, clock, averaged)


def grid_of_counts(
    column: str,
    counts: NDArray[np.float64],
    table: RawTable,
    notes: list[str],
    series: NDArray[np.int64] | None = None,
) -> Placement:
    """For a column like 0, 1, 2 or elapsed seconds, which orders rows but names no date."""
    gaps = np.diff(np.unique(counts))
    usual = np.quantile(gaps, 0.4, method="lower") if len(gaps) else 1.0
    # The mean of the single steps undoes rounding, as in 0.08, 0.17, 0.25.
    step = gaps[gaps < 1.5 * usual].mean() if len(gaps) else 1.0
    steps = (counts - counts.min()) / step
    rows = np.round(np.minimum(steps, 1e15)).astype(np.int64)
    _check_spread(rows, f"{step:g}", table, lambda position: f"{counts[position]:g}", series)
    if (np.abs(steps - rows) > 0.3).mean() > 0.1:
        raise UserError(
            f"{quoted(column)} holds neither dates nor regular steps. Pass another --time-column, "
            "its --date-format, or --time-column none to take the rows as they come."
        )
    notes.append(
        f"Ordered the rows by {quoted(column)}, which counts in steps of {step:g} and gives no "
        "dates. If it is a channel, pass --time-column none."
    )
    return Placement(rows, counter=Counter(column, float(counts.min()), float(step)))


def _check_spread(
    rows: NDArray[np.int64],
    step: str,
    table: RawTable,
    show: Callable[[int], str],
    series: NDArray[np.int64] | None,
) -> None:
    """Refuses a grid that would be mostly gaps, before any memory is spent on it."""
    taken = np.unique(rows)
    if len(taken) < 2:
        return
    gaps = np.diff(taken)
    if series is not None:
        spans = Panel.around([""] * (series.max() + 1), series, rows)
        begun, ended = (
            np.searchsorted(np.sort(x), taken[:-1], "right") for x in (spans.firsts, spans.ends - 1)
        )
        gaps[begun == ended] = 1  # No series goes on across these.
    widest = int(gaps.argmax())
    before, after = widest + 1, len(taken) - widest - 1
    if gaps[widest] > max(len(taken), 50) and min(before, after) <= max(3, len(taken) // 100):
        position = int((rows == taken[widest + (after <= before)]).argmax())
        raise UserError(
            f"{show(position)} on {table.place(position)} lies {gaps[widest]:,} steps of {step} "
            "away from the rest of the data. Correct or remove that row."
        )
    if (length := gaps.sum() + 1) > MAX_SPARSITY * len(taken):
        position = int((rows == taken[widest + 1]).argmax())
        raise UserError(
            f"At a step of {step}, {len(taken):,} times spread over {length:,} steps; the widest "
            f"gap ends at {show(position)} on {table.place(position)}. Keep one stretch of the "
            "data, or pass a longer --frequency."
        )

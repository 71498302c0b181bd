"""Where the rows of a table lie on a regular grid."""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.panel import Panel, Whole
from tsjax.data.table_form import Counter, row_label
from tsjax.wording import quoted


@dataclasses.dataclass(frozen=True, eq=False)
class Placement:
    """`rows` holds the step of each row of the table. If `averaged`, sharing a step is intended."""

    rows: Whole
    clock: Clock | None = None
    averaged: bool = False
    counter: Counter | None = None
    panel: Panel | None = None
    """If given, `rows` are those of its series laid end to end."""
    anchors: tuple[str, ...] = ()
    """Each series', if they do not share the clock's grid. See `tsjax.data.anchors`."""
    finer: NDArray[np.bool_] | None = None
    """The rows that are meant to share a step, since the table's own step is shorter there."""
    parts: Whole | None = None
    """How many of the table's own steps each of the clock's rows holds, if that is known."""
    times: pd.Index | None = None
    """The date or the count by which each row was placed."""

    @property
    def length(self) -> int:
        return int(self.panel.lengths.sum() if self.panel else self.rows.max() + 1)

    def on_clock(self, rows: Whole) -> Whole:
        return self.panel.clock_rows[rows] if self.panel else rows

    def label(self, row: int) -> str:
        """The time or the count that the table has for a step."""
        time = row_label(self.clock, self.counter, int(self.on_clock(np.array([row]))[0]))
        whose = f" of {quoted(self.panel.labels[self.panel.codes[row]])}" if self.panel else ""
        return time + whose

    def end_to_end(self, labels: list[str], codes: Whole, from_start: bool, to_end: bool) -> Self:
        """With no rows before or after a series, unless it is to reach the table's start or end.

        `codes` numbers the series of each row.
        """
        panel = Panel.around(labels, codes, self.rows)
        firsts = 0 * panel.firsts if from_start else panel.firsts
        panel = Panel(panel.labels, (self.length if to_end else panel.ends) - firsts, firsts)
        return dataclasses.replace(self, rows=panel.rows(codes, self.rows), panel=panel)

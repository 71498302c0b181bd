"""What screening has found in a panel, how models then read it, and how the user is told."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.panel import Whole
from tsjax.data.screening.column import Values
from tsjax.data.series import Series
from tsjax.wording import counted, listed, quoted

MOST_NAMED = 10
KEEP = "--outliers keep takes every value as it is."


class Cell(NamedTuple):
    row: int
    """In the panel's array."""
    channel: int
    value: float


@dataclasses.dataclass(frozen=True)
class Screening:
    restarts: tuple[Cell, ...] = ()
    """Each value is added to a counter from that row to the end of its series."""
    outliers: tuple[Cell, ...] = ()
    """Each value stands in for the one that is set aside."""
    partial: tuple[Cell, ...] = ()
    """Likewise, for last values that seem to cover only a part of their period."""
    unsteady: tuple[Cell, ...] = ()
    """The first validation rows of pooled series whose scale is unfit. The values are unused."""

    def __bool__(self) -> bool:
        return bool(self.restarts or self.aside or self.unsteady)

    @property
    def aside(self) -> tuple[Cell, ...]:
        return (*self.outliers, *self.partial)

    def raised(self, series: Series) -> Values:
        """(row, channel): what each counter had lost to restarts by then."""
        panel, raised = series.spans, np.zeros(series.values.shape)
        for row, channel, value in self.restarts:
            code = panel.codes[row]
            raised[row : panel.starts[code] + panel.lengths[code], channel] += value
        return raised

    def continued(self, series: Series) -> Values:
        """Its values, with each counter going on as if it had never restarted."""
        return series.values + self.raised(series) if self.restarts else series.values

    def applied(self, series: Series) -> Series:
        """The series as models read it."""
        if not self:
            return series
        values = self.continued(series).copy()
        for row, channel, value in self.aside:
            values[row, channel] = value
        return dataclasses.replace(series, values=values)

    def uncounted(self, series: Series, settled: Whole) -> NDArray[np.bool_]:
        """(row, channel): the targets that choose nothing, in the series' first `settled` rows."""
        panel, left_out = series.spans, np.zeros(series.values.shape, bool)
        for row, channel, _ in self.aside:
            left_out[row, channel] = True
        for row, channel, _ in self.unsteady:
            left_out[row : panel.starts[panel.codes[row]] + settled[panel.codes[row]], channel] = (
                True
            )
        return left_out & (panel.since < settled[panel.codes])[:, None]

    def notes(self, series: Series, time: Callable[[int, int], str]) -> Iterator[str]:
        """`time` names a row, given the number of its series and its own number in that."""

        def named(cells: Sequence[Cell]) -> str:
            newest = sorted(cells, key=lambda cell: -series.spans.clock_rows[cell.row])
            more = f", and {len(cells) - MOST_NAMED:,} more" if newest[MOST_NAMED:] else ""
            return ", ".join(_named(cell, series, time) for cell in newest[:MOST_NAMED]) + more

        if restarts := [cell for cell in self.restarts if cell.value > 0]:
            yield (
                f"A counter started again: {named(restarts)}. The models read it as going on, and "
                f"forecast from its latest reading. {KEEP}"
            )
        if self.outliers:
            yield (
                f"Set aside {counted(len(self.outliers), 'outlier')}: {named(self.outliers)}. The "
                f"models read an estimate instead, but test scores use the true value. {KEEP}"
            )
        lasts = {*(series.spans.starts + series.spans.lengths - 1).tolist()}
        if newest := [_name(cell, series) for cell in self.outliers if cell.row in lasts]:
            yield f"Warning: the last value of {listed(newest)} may instead start a new level."
        if newest := [_name(cell, series) for cell in restarts if cell.row in lasts]:
            yield f"Warning: the last value of {listed(newest)} may instead be faulty or partial."
        if self.partial:
            yield (
                f"Warning: the last period looks incomplete, as it is far too low: "
                f"{named(self.partial)}. The models read an estimate instead. Remove the row to "
                "forecast that period too, or pass --outliers keep if the fall is real."
            )
        if self.unsteady:
            names = listed(_name(cell, series) for cell in self.unsteady)
            yield (
                f"Validation leaves out {names}, whose training rows change too little to give a "
                "scale on which the other series would keep their say."
            )

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(**{name: tuple(map(Cell._make, cells)) for name, cells in stored.items()})


def _name(cell: Cell, series: Series) -> str:
    if series.panel is None:
        return series.channels[cell.channel]
    label = series.panel.labels[series.panel.codes[cell.row]]
    return label if len(series.channels) == 1 else f"{label}/{series.channels[cell.channel]}"


def _named(cell: Cell, series: Series, time: Callable[[int, int], str]) -> str:
    when = time(int(series.spans.codes[cell.row]), int(series.spans.since[cell.row]))
    return f"{series.values[cell[:2]]:,.10g} in {quoted(_name(cell, series))} at {when}"

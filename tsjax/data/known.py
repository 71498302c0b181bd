"""Inputs that are known in advance, as they were read."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.calendar_terms import term_values
from tsjax.data.clock import Clock
from tsjax.data.panel import Panel, Whole

Categories = tuple[str, ...] | None
"""A text column's labels, which its values number from 0. None for a column of numbers."""


@dataclasses.dataclass(frozen=True, eq=False)
class Known:
    """`values` is (row, column), NaN where there is none. Its rows may run on past the targets'."""

    columns: tuple[str, ...]
    categories: tuple[Categories, ...]
    values: NDArray[np.float64]
    panel: Panel
    terms: tuple[str, ...] = ()
    """Those that the calendar gives."""
    at_ends: bool = False
    """Whether a step of several days ends at its time, which decides the holidays in it."""

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.columns, *self.terms)

    def on(self, panel: Panel, clock: Clock | None) -> NDArray[np.float64]:
        """(row, name) at the series and times of `panel`."""
        terms = [term_values(t, clock, panel.clock_rows, self.at_ends) for t in self.terms if clock]
        return np.column_stack([self.panel.moved(self.values, panel), *terms])

    def later(self, rows: int | Whole) -> Self:
        return dataclasses.replace(self, panel=self.panel.later(rows))

    def to_json(self) -> dict[str, Any]:
        """Without the values."""
        named = {name: getattr(self, name) for name in ("columns", "categories", "terms")}
        return named | {"panel": self.panel.to_json()} | ({"at_ends": True} if self.at_ends else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any], values: NDArray[np.float64]) -> Self:
        categories = tuple(None if own is None else tuple(own) for own in stored["categories"])
        panel = Panel.from_json(stored["panel"])
        terms, at_ends = tuple(stored["terms"]), stored.get("at_ends", False)
        return cls(tuple(stored["columns"]), categories, values, panel, terms, at_ends)


def label_of(cell: str | float) -> str:
    """One spelling of a category, so that 1, 1.0 and "1" agree. An empty cell is one too."""
    try:
        number = float(cell)
    except ValueError:
        return str(cell)
    return "" if np.isnan(number) else repr(number).removesuffix(".0")

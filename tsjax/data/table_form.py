"""What a table called its series and its times, so that a forecast can be written the same way."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock


class Counter(NamedTuple):
    """A time column that counts steps and names no date."""

    column: str
    first: float
    step: float

    def at(self, rows: NDArray[np.int64]) -> pd.Index:
        counts = np.round(self.first + self.step * rows, 9)
        is_whole = not (self.first % 1 or self.step % 1)
        return pd.Index(counts.astype(np.int64) if is_whole else counts, name=self.column)

    def from_row(self, row: int) -> "Counter":
        return self._replace(first=self.first + row * self.step)

    def offset(self, other: "Counter") -> int | None:
        """The row at which another count starts, if it has the same steps."""
        rows = (other.first - self.first) / self.step
        is_alike = (
            math.isclose(other.step, self.step, rel_tol=1e-3) and abs(rows - round(rows)) < 0.3
        )
        return round(rows) if is_alike else None


def row_label(clock: Clock | None, counter: Counter | None, row: int) -> str:
    """The time or the count of a row, or else its number from 1."""
    if clock:
        return str(clock.timestamps(row, 1)[0])
    return f"{counter.column} {counter.at(np.array([row]))[0]}" if counter else f"row {row + 1:,}"


@dataclasses.dataclass(frozen=True)
class TableForm:
    ids: tuple[str, ...] = ()
    """The columns that name the series. A wide table has none."""
    keys: dict[str, tuple[str | int, ...]] = dataclasses.field(default_factory=dict)
    """Their cells, by a pooled series' label or a joint channel's name."""
    columns: dict[str, str] = dataclasses.field(default_factory=dict)
    """The value column of each joint channel."""
    counter: Counter | None = None
    anchors: dict[str, str] = dataclasses.field(default_factory=dict)
    """See `tsjax.data.anchors`."""
    repeated: tuple[str, ...] = ()
    """The value columns that shared a name, so that only their order told them apart."""
    absent_is_zero: bool = False
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    """That of each column whose cells had one. It is empty for counts like `1.2k`."""
    texts: tuple[str, ...] = ()
    """The columns that are no channels, since they hold text."""
    is_combined: bool = False
    """Whether each step was made of the rows that fall into it."""

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        keys = {name: tuple(key) for name, key in stored["keys"].items()}
        counter = stored["counter"] and Counter(*stored["counter"])
        ids, repeated = tuple(stored["ids"]), tuple(stored.get("repeated", ()))
        zeros = stored.get("absent_is_zero", False)
        units, texts = stored.get("units", {}), tuple(stored.get("texts", ()))
        later = zeros, units, texts, stored.get("is_combined", False)
        return cls(ids, keys, stored["columns"], counter, stored["anchors"], repeated, *later)

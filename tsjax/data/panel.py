"""Series of any lengths, laid end to end in one array, so that memory follows their rows alone."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Whole = NDArray[np.int64]


@dataclasses.dataclass(frozen=True, eq=False)
class Panel:
    """Which rows of such an array belong to which series, and where they lie on the clock."""

    labels: tuple[str, ...]
    lengths: Whole
    firsts: Whole
    """The clock's row at which each series starts."""

    @classmethod
    def single(cls, length: int, first: int = 0) -> Self:
        """One series without a label, which stands for any series in `moved`."""
        return cls(("",), np.array([length]), np.array([first]))

    @classmethod
    def around(cls, labels: Sequence[str], codes: Whole, clock_rows: Whole) -> Self:
        """The shortest that holds these rows of these series. A series without one is empty."""
        firsts, lasts = (np.full(len(labels), far) for far in (2**62, -(2**62)))
        np.minimum.at(firsts, codes, clock_rows)
        np.maximum.at(lasts, codes, clock_rows)
        firsts, lasts = np.where(lasts < firsts, [[0], [-1]], [firsts, lasts])
        return cls(tuple(labels), lasts - firsts + 1, firsts)

    def __len__(self) -> int:
        return len(self.labels)

    @functools.cached_property
    def starts(self) -> Whole:
        """Each series' first row in the array."""
        return np.cumsum(self.lengths) - self.lengths

    @functools.cached_property
    def codes(self) -> Whole:
        """Each row's series."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @functools.cached_property
    def since(self) -> Whole:
        """How many rows of its series lie before each row."""
        return np.arange(len(self.codes)) - self.starts[self.codes]

    @property
    def clock_rows(self) -> Whole:
        return self.firsts[self.codes] + self.since

    @property
    def ends(self) -> Whole:
        """The clock's row that follows each series."""
        return self.firsts + self.lengths

    def rows(self, codes: Whole, clock_rows: Whole) -> Whole:
        return self.starts[codes] + clock_rows - self.firsts[codes]

    def places(self, labels: Sequence[str]) -> Whole:
        """The code of each label, or -1."""
        if self.labels == ("",):
            return np.zeros(len(labels), np.int64)
        known = {label: code for code, label in enumerate(self.labels)}
        return np.array([known.get(label, -1) for label in labels], np.int64)

    def only(self, kept: NDArray[Any]) -> Self:
        """The series that a mask or a list of codes picks."""
        labels = tuple(np.array(self.labels, object)[kept])
        return type(self)(labels, self.lengths[kept], self.firsts[kept])

    def resized(self, lengths: Whole) -> Self:
        return dataclasses.replace(self, lengths=lengths)

    def later(self, rows: int | Whole) -> Self:
        """The same series, so many rows later on the clock."""
        return dataclasses.replace(self, firsts=self.firsts + rows)

    def filled(self, values: NDArray[Any]) -> Self:
        """Each series from its first row that has a value to its last."""
        has_value = ~np.isnan(values).all(axis=1)
        return self.around(self.labels, self.codes[has_value], self.clock_rows[has_value])

    def before(self, values: NDArray[Any], rows: Whole) -> NDArray[Any]:
        """The (row, column) values in each series' first `rows`, and NaN after them."""
        return np.where((self.since < rows[self.codes])[:, None], values, np.nan)

    def moved(self, values: NDArray[Any], onto: "Panel") -> NDArray[np.float64]:
        """This panel's (row, column) values at the same series and times of another, else NaN."""
        codes = self.places(onto.labels)[onto.codes]
        since = onto.clock_rows - self.firsts[codes]
        inside = (codes >= 0) & (since >= 0) & (since < self.lengths[codes])
        placed = np.full((len(codes), values.shape[1]), np.nan)
        placed[inside] = values[(self.starts[codes] + since)[inside]]
        return placed

    def regridded(
        self, values: NDArray[Any], rows_of: Callable[[Whole], Whole], kept: Sequence[int] = ()
    ) -> tuple[Self, NDArray[np.float64]]:
        """On another clock. `rows_of` is asked only for the rows with a value and those `kept`."""
        real = ~np.isnan(values).all(axis=1)
        real[list(kept)] = True
        codes, clock_rows = self.codes[real], rows_of(self.clock_rows[real])
        panel = self.around(self.labels, codes, clock_rows)
        placed = np.full((len(panel.codes), values.shape[1]), np.nan)
        placed[panel.rows(codes, clock_rows)] = values[real]
        return panel, placed

    def sums(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """From (row, column) to (series, column)."""
        sums = [np.bincount(self.codes, column, len(self)) for column in values.T]
        return np.array(sums, np.float64).T

    def to_json(self) -> dict[str, Any]:
        return {
            "labels": self.labels,
            "lengths": self.lengths.tolist(),
            "firsts": self.firsts.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        sizes = (np.array(stored[name], np.int64) for name in ("lengths", "firsts"))
        return cls(tuple(stored["labels"]), *sizes)

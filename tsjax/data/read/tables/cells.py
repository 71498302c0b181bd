"""Rows of text cells, as a text file or a sheet holds them before its table is found."""

import dataclasses
from collections.abc import Iterable
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsjax.data.read import limits
from tsjax.errors import UserError

_ROWS_AT_ONCE = 512


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Row i is `flat[starts[i]:starts[i + 1]]` and ends on `lines[i]` of the source.

    One Arrow array takes a fifth of the memory that a Python string a cell would.
    """

    flat: pa.Array
    starts: NDArray[np.int64]
    lines: NDArray[np.int64]
    delimiter: str | None

    @classmethod
    def collect(cls, rows: Iterable[tuple[int, list[str]]], delimiter: str | None) -> Self:
        """From pairs of a line number and that line's cells."""
        rows = iter(rows)
        parts, lines, widths = [], [], [np.zeros(1, np.int64)]
        count = cells = 0
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            numbers, texts = zip(*batch, strict=True)
            nested = pa.array(texts, pa.list_(pa.large_string()))
            parts.append(pc.utf8_trim_whitespace(nested.flatten()))
            lines.append(np.array(numbers))
            widths.append(nested.value_lengths().to_numpy())
            count, cells = count + len(batch), cells + len(parts[-1])
            limits.check_shape(1, int(widths[-1].max()))
            limits.check_shape(count, cells // count)
        if not any(pc.any(pc.not_equal(part, "")).as_py() for part in parts):
            raise UserError("The file is empty. It needs a row for each time step.")
        starts = np.cumsum(np.concatenate(widths))
        return cls(pa.concat_arrays(parts), starts, np.concatenate(lines), delimiter)

    def row(self, index: int) -> list[str]:
        return self.flat[self.starts[index] : self.starts[index + 1]].to_pylist()

    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    def filled(self) -> NDArray[np.int64]:
        """How many cells of each row are not empty."""
        empty = np.flatnonzero(pc.equal(self.flat, "").to_numpy(zero_copy_only=False))
        return self.widths() - np.diff(np.searchsorted(empty, self.starts))

    def column(self, position: int, rows: NDArray[np.int64]) -> pa.Array:
        """A column's cells in the given rows; empty where a row is too short."""
        index = self.starts[rows] + position
        is_short = index >= self.starts[rows + 1]
        return pc.fill_null(self.flat.take(pa.array(index, mask=is_short)), "")

    def frame(self, names: list[str], rows: NDArray[np.int64]) -> pd.DataFrame:
        """The given rows under these names, indexed by their lines."""
        columns = (pd.arrays.ArrowExtensionArray(self.column(at, rows)) for at in range(len(names)))
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index=self.lines[rows])

    def refuse_surplus(self, rows: NDArray[np.int64], columns: int) -> None:
        """In a row with more cells than there are columns, the values may have shifted."""
        for index in rows[self.widths()[rows] > columns] if self.delimiter else ():
            if any(self.row(index)[columns:]):
                raise UserError(
                    f"{self.place(index).capitalize()} has {len(self.row(index))} cells, but the "
                    f"table has {columns} columns. Quote cells that contain {self.delimiter!r}, "
                    "or pass the right --delimiter or --header."
                )

    def place(self, index: int) -> str:
        return f"{'row' if self.delimiter is None else 'line'} {self.lines[index]}"

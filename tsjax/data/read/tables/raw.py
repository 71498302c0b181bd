"""Named columns whose meaning is not yet known: what every format is read into."""

import dataclasses
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsjax.data.read.options import ReadOptions
from tsjax.data.safe_csv import unguard
from tsjax.data.series import Series
from tsjax.errors import unknown
from tsjax.wording import listed, quoted

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]

TEXT = pd.ArrowDtype(pa.large_string())
# Terminal colour codes, control characters other than spacing, and marks of no width.
_INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f-\x9f\ufeff\u200b\u200e\u200f\u202a-\u202e\u2060]"
)


class Roles(NamedTuple):
    """The columns of a long table that was made from another shape, which left no doubt of them."""

    time: str
    ids: tuple[str, ...]
    counts: bool
    """Whether the time column counts steps, even if they look like years."""


@dataclasses.dataclass(frozen=True, eq=False)
class RawTable:
    """A column is numeric, datetime or trimmed TEXT. The index numbers the source's lines or rows.

    `delimiter` is None unless the source was delimited text. Otherwise it calls a row a `noun`.
    """

    frame: pd.DataFrame
    delimiter: str | None = None
    noun: str = "row"
    roles: Roles | None = None
    repeated: tuple[str, ...] = ()
    """The columns that had the name of another, so that only their order tells them apart."""

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def place(self, position: int) -> str:
        """Where a user finds the row at `position`."""
        return f"{self.noun if self.delimiter is None else 'line'} {self.frame.index[position]}"

    def cite(self, cells: pa.Array | pd.arrays.ArrowExtensionArray, mask: Mask) -> str:
        """The first of a column's `cells` that is in `mask`, and where a user finds it."""
        position = int(mask.argmax())
        return f"{quoted(cells[position])} on {self.place(position)}"

    def named(self, given: str) -> list[str]:
        """The columns that a flag's value names: one, or several joined by commas."""
        names = {name.casefold(): name for name in self.names} | {name: name for name in self.names}
        whole = tidy(given)
        found = []
        for part in [whole] if whole.casefold() in names else map(tidy, whole.split(",")):
            if (name := names.get(part, names.get(part.casefold()))) is None:
                raise unknown("column", part, self.frame.columns)
            found.append(name)
        return found


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Table(RawTable):
    """A table that is being read, with what the user said about it and the notes made so far."""

    options: ReadOptions
    notes: list[str]
    like: Series | None = None
    """The series that a model has learnt from, if this table is newer data for that model."""

    @classmethod
    def of(
        cls, raw: RawTable, options: ReadOptions, notes: list[str], like: Series | None = None
    ) -> Self:
        fields = {field.name: getattr(raw, field.name) for field in dataclasses.fields(RawTable)}
        return cls(**fields, options=options, notes=notes, like=like)

    def note(self, text: str) -> None:
        self.notes.append(text)


def is_word(given: str | None, word: str, names: list[str]) -> bool:
    """Whether a flag's value is a word like `none`. A column of that name goes first."""
    return given is not None and given.casefold() == word and given not in names


def is_text(column: pd.Series) -> bool:
    return column.dtype == TEXT


def as_text(column: pd.Series) -> pa.Array:
    """The cells of a text or numeric column as strings, empty where there is nothing."""
    cells = pa.array(column, from_pandas=True)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.fill_null(pc.cast(cells, pa.large_string()), "")


def is_unnamed(name: str) -> bool:
    return re.fullmatch(r"column_\d+|Unnamed: \d+", name) is not None


def column_names(raw: Iterable[str], notes: list[str]) -> list[str]:
    """Trimmed, distinct names. A repeat of `load` becomes `load_2`, a blank `column_3`."""
    names = [tidy(unguard(name)) or f"column_{at + 1}" for at, name in enumerate(raw)]
    taken = set(names)
    copies: dict[str, int] = {}
    renamed = []
    for position, name in enumerate(names):
        if name in copies:
            while names[position] in taken:
                copies[name] += 1
                names[position] = f"{name}_{copies[name]}"
            taken.add(names[position])
            renamed.append(names[position])
        copies.setdefault(name, 1)
    if renamed:
        notes.append(f"Numbered the repeated column names: {listed(renamed)}.")
    return names


def repeated_names(raw: list[str]) -> tuple[str, ...]:
    """Those of `column_names` that were alike, or were until pandas made one of them `load.1`."""
    names, own = column_names(raw, []), [tidy(unguard(name)) for name in raw]
    mangled = {name for name in own if re.search(r"\D$", name) and f"{name}.1" in names}
    own = [stem if (stem := re.sub(r"\.\d+$", "", name)) in mangled else name for name in own]
    counts = Counter(own)
    return tuple(name for name, stem in zip(names, own, strict=True) if stem and counts[stem] > 1)


def tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", name)).split())

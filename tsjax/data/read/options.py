"""What a user can say about a file where the file itself does not."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Literal

from tsjax.errors import UserError, unknown

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "series": ("auto", "joint", "pooled"),
    "fill": ("past", "zero"),
    "calendar": ("open", "full"),
    "aggregate": ("mean", "sum", "last"),
    "outliers": ("aside", "keep"),
}


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """Every field is optional: what is left at None is detected. Each has a flag of its name."""

    time_column: str | None = None
    """A column's name, "DATE,TIME" for a pair of columns, "header" if time runs along the
    header, or "none" to take rows as they come."""
    id_column: str | None = None
    """The column that names the series in a long table, or "none"."""
    value_column: str | None = None
    """The column that holds the values in a long table."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_format: str | None = None
    """A `strptime` pattern, or "none" if the numbers of the time column count steps."""
    timezone: str | None = None
    frequency: str | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    """A workbook's sheet, an NPZ file's array, or the path of a table in JSON."""
    header: int | None = None
    """The line that holds the column names, counted from 1; 0 when there is none."""
    missing: tuple[str, ...] | None = None
    """Values that mean "not observed", in place of the detected sentinels; "none" for no value."""
    series: Literal["auto", "joint", "pooled"] | None = None
    """Whether series are the channels of one system, or each on its own. A sweep's default is
    "auto", and that of `load` "joint"."""
    future: tuple[str, ...] | None = None
    """The columns and calendar terms that are known in advance."""
    fill: Literal["past", "zero"] | None = None
    """Whether an absent row is missing, and filled from the past as an input, or means 0."""
    calendar: Literal["open", "full"] | None = None
    """Whether only those times of the week that occur are steps, or all are."""
    aggregate: Literal["mean", "sum", "last"] | None = None
    """How the rows that fall into one step become one value."""
    outliers: Literal["aside", "keep"] | None = None
    """Whether models read estimates in place of outliers, partial last periods and the restarts of
    counters, or every value as it is."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise unknown(f"--{name.replace('_', '-')}", value, choices)
        if self.decimal not in (None, ".", ","):
            raise UserError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.header is not None and self.header < 0:
            raise UserError("--header is a line number counted from 1, or 0 for no header.")
        if self.future is not None:
            names = [self.future] if isinstance(self.future, str) else self.future
            if not isinstance(names, Iterable):
                raise UserError(f"--future takes names of columns, not {self.future!r}.")
            object.__setattr__(self, "future", tuple(map(str, names)) or None)
        if self.missing is not None:
            # JSON gives a list back, and Python callers pass a bare number.
            given = self.missing if isinstance(self.missing, list | tuple) else [self.missing]
            object.__setattr__(self, "missing", tuple(str(value) for value in given))

    def given(self) -> dict[str, Any]:
        """The fields that are not left to detection."""
        return {name: value for name, value in vars(self).items() if value is not None}

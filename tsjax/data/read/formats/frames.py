"""From a table in memory with columns of any type to a RawTable."""

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from tsjax.data.read import limits
from tsjax.data.read.spelling.kinds import is_time_name
from tsjax.data.read.tables.raw import TEXT, RawTable, column_names, repeated_names
from tsjax.data.read.tables.stacked import joined_name
from tsjax.errors import UserError


def from_frame(frame: pd.DataFrame, notes: list[str]) -> RawTable:
    limits.check_shape(*frame.shape)
    if frame.empty:
        raise UserError("The table is empty. It needs a row for each time step.")
    names = [joined_name(label) if isinstance(label, tuple) else str(label) for label in frame]
    names = [spell(name) for name in names]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        name = "" if index.name is None else str(index.name)
        mere_position = types.is_numeric_dtype(index) and frame.index.nlevels == 1
        if name not in names and (not mere_position or is_time_name(name)):
            dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
            names.insert(0, name or ("time" if dated and "time" not in names else "index"))
            columns.insert(0, index.to_series())
    arrays = [_typed(column).array for column in columns]
    typed = dict(zip(column_names(names, notes), arrays, strict=True))
    rows = pd.RangeIndex(1, len(frame) + 1)
    return RawTable(pd.DataFrame(typed, index=rows), repeated=repeated_names(names))


def as_frame(source: Any) -> pd.DataFrame | None:
    """A pandas table as it is, and a Polars or Arrow one converted. None for anything else."""
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return source
    if hasattr(source, "collect") and hasattr(source, "collect_schema"):
        source = source.collect()  # Polars' LazyFrame.
    # A single column has these methods too, but no names of columns.
    has_names = hasattr(source, "schema") or hasattr(source, "columns")
    if not (has_names and hasattr(source, "__arrow_c_stream__")):
        return None
    table = pa.table(source.to_arrow() if hasattr(source, "to_arrow") else source)
    limits.check_shape(*table.shape)
    return table.to_pandas(date_as_object=False)


def spell(value: object) -> str:
    """A typed cell as text that reads back as the same value and as nothing else."""
    if isinstance(value, str):
        # Half of a surrogate pair cannot be stored or printed.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        text = repr(float(value))
        # Exactly three decimals would look like a group of thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text.removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def _typed(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    with contextlib.suppress(UnicodeEncodeError):  # `spell` mends such text.
        column = column.infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    if column.dtype.kind in "iu" and not column.hasnans:
        return pd.Series(column.to_numpy())
    if column.dtype.kind in "biuf":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan))
    return pd.Series([spell(value).strip() for value in column], dtype=TEXT)

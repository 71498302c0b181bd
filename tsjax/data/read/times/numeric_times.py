"""Numbers in a time column: counts, years, compact dates, Unix times and Excel's day numbers."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tsjax.data.read.spelling.dates import is_date
from tsjax.data.read.spelling.kinds import Kind, kind_of
from tsjax.data.read.spelling.numbers import parse_numbers
from tsjax.data.read.spelling.steps import is_step_word, step_label
from tsjax.data.read.tables.raw import Values, as_text, is_text
from tsjax.wording import quoted

IF_COUNTS = "If it counts steps, pass --date-format none."
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_CELLS_ASKED = 25


def sample_of(column: pd.Series) -> list[str]:
    cells = as_text(column.iloc[:: max(1, len(column) // _CELLS_ASKED)]).to_pylist()
    return [cell for cell in cells if kind_of(cell) is not Kind.EMPTY]


def mostly(answers: list[bool]) -> bool:
    return sum(answers) > len(answers) / 2


def counts_of(column: pd.Series) -> Values | None:
    """The column's plain numbers, or those of labels like `d_17` or `Week 3`."""
    labels = [step_label(cell) for cell in sample_of(column)] if is_text(column) else []
    family = {label.family if label else "" for label in labels}
    if len(family) != 1 or not is_step_word(word := family.pop()):
        return numbers_of(column)
    digits = pc.replace_substring_regex(as_text(column), f"(?i)^{word}[ _.-]?", "")
    return _finite(parse_numbers(digits).with_point)


def numbers_of(column: pd.Series) -> Values | None:
    """The column's values if it is one of plain numbers."""
    if not is_text(column):
        return _finite(column.to_numpy(np.float64))
    sample = sample_of(column)
    if not mostly([bool(re.fullmatch(r"-?[\d.,]+(e[-+]?\d+)?", cell, re.I)) for cell in sample]):
        return None
    if all(re.fullmatch(r"\d\d\.[12]\d{3}|[12]\d{3}\.(0[1-9]|1[0-2])", cell) for cell in sample):
        return None
    numbers = parse_numbers(as_text(column))
    if numbers.unreadable.mean() > 0.5:
        return None
    return _finite(numbers.with_comma if numbers.marks == {","} else numbers.with_point)


def _finite(numbers: Values) -> Values:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def are_compact_dates(numbers: Values) -> bool:
    """Whether these are years, or dates like 202401, 20240131 or 202401311200."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or (known % 1).any() or not 1700 <= known.min() <= known.max() < 1e14:
        return False
    cells = [f"{number:.0f}" for number in known[:: max(1, len(known) // 200)]]
    if len({len(cell) for cell in cells}) > 1:
        return False
    return all("1700" <= cell[:4] < "2300" and is_date(cell) for cell in cells)


def are_compact_weeks(numbers: Values) -> bool:
    """Whether these are years with their weeks, like 202405."""
    years, weeks = np.divmod(numbers[~np.isnan(numbers)], 100)
    return bool(len(years) and ((years >= 1700) & (years < 2300) & np.isin(weeks, range(55))).all())


def coded_times(name: str, numbers: Values, notes: list[str]) -> pd.DatetimeIndex | None:
    """Unix times and Excel's day numbers, told by their size."""
    if not np.isfinite(numbers).any():
        return None
    typical = np.nanmedian(numbers)
    numbers = np.where(np.abs(numbers) < 50 * abs(typical), numbers, np.nan)
    for unit, per_second in (("seconds", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)):
        if 1e8 <= typical / per_second < 5e9:
            notes.append(f"Read {quoted(name)} as Unix time in {unit}.")
            micros = np.round(numbers * (1e6 / per_second)).astype("timedelta64[us]")
            return pd.DatetimeIndex(np.datetime64(0, "us") + micros).tz_localize("UTC")
    is_named = re.search("(?i)dat|time|month|week|^ds$", name)
    if np.nanmin(numbers) >= 10_000 and typical < 80_000 and is_named:
        notes.append(f"Read {quoted(name)} as Excel's day numbers. {IF_COUNTS}")
        return pd.DatetimeIndex(_EXCEL_EPOCH + np.round(numbers * 86_400).astype("timedelta64[s]"))
    return None

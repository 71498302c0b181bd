"""Telling which row, if any, holds the column names."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of
from tsjax.data.read.spelling.numbers import parse_numbers
from tsjax.errors import UserError
from tsjax.wording import listed

_UNIT = re.compile(
    r"[\[(].*[\])]|[%€$£°-]|°[CF]|deg ?[CF]?|[kMG]?(W|Wh|V|VA|var|Hz)|[hk]?Pa|m?bar|[kcm]?m[23²³]?|"
    r"kg|ppm|EUR|USD|units?|\w{1,3}/[\w²³^]{1,3}|(?i:yy.*|dd\W.*|hh:.*)"
)
_ONLY_IN_SENTENCES = {"the", "are", "was", "were", "with"}


def choose_header(above: list[list[str]], used: list[int]) -> int | None:
    """Which of the rows above the data names the `used` columns, rather than titles or units."""

    def merit(index: int) -> tuple[int, bool, int]:
        row = above[index]
        words = {cell for cell in row if kind_of(cell) is Kind.TEXT and not _UNIT.fullmatch(cell)}
        return min(len(words), len(used)), any(map(is_time_name, words)), index

    def covers(row: list[str]) -> bool:
        named = [at for at in used if at < len(row) and row[at]]
        if _ONLY_IN_SENTENCES & {*row}:  # Spaces have cut it into as many cells as it has words.
            return False
        # A table's index often has no name, and a title has nothing but the first cell.
        return len(named) >= len(used) / 2 and (len(used) == 1 or named != [0])

    return max((at for at, row in enumerate(above) if covers(row)), key=merit, default=None)


def is_numeric_header(rows: list[list[str]]) -> bool:
    """Whether the first of these rows of numbers holds labels, such as sensor ids."""
    if len(rows) < 3:
        return False
    first, rest = rows[0], rows[1:]
    at = [position for position, cell in enumerate(first) if cell]
    labels = [first[position] for position in at]
    if all(label[-1].isalpha() for label in labels):
        # Heights like 2m and 10m, above plain numbers.
        return not any(cell[-1:].isalpha() for cell in rest[0])
    values = _values(labels)
    numbers = [int(value) for value in values if value.is_integer()]
    if len(numbers) <= len(labels) / 2 or (np.isfinite(values).sum() > len(numbers)):
        return False
    if not first[0] and numbers == list(range(len(numbers))):
        return True
    columns = [[row[position] for row in rest if position < len(row)] for position in at]
    far = [_far_from(*pair) for pair in zip(values, columns, strict=True) if np.isfinite(pair[0])]
    # A first row of zeros, or of one code for "missing", is data.
    if np.mean(far) >= 0.8 and len(set(numbers)) > len(numbers) / 2:
        return True
    if not all(label.isdecimal() for label in labels) or len(set(numbers)) < len(numbers):
        return False
    whole = np.mean([cell.lstrip("-").isdecimal() for column in columns for cell in column])
    counting = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    if counting and whole ** len(numbers) < 0.01:
        return True
    if len(numbers) > 2 and (counting or whole ** len(numbers) < 0.001):
        raise UserError(
            f"The first row ({listed(labels, 4)}) could be column names or data. "
            "Pass --header 1 if it is names, --header 0 if it is data."
        )
    return False


def _values(cells: list[str]) -> NDArray[np.float64]:
    numbers = parse_numbers(pa.array(cells, pa.large_string()))
    # Where the mark is in doubt, only the reading with thousands can be a label.
    larger = np.abs(numbers.with_comma) > np.abs(numbers.with_point)
    return np.where(larger, numbers.with_comma, numbers.with_point)


def _far_from(label: float, column: list[str]) -> bool:
    numbers = parse_numbers(pa.array(column, pa.large_string()))
    values = np.concatenate([numbers.with_point, numbers.with_comma])
    values = values[np.isfinite(values)]
    if len(values) < 10:
        return False
    low, high = values.min(), values.max()
    return bool(low < high and not low - 3 * (high - low) <= label <= high + 3 * (high - low))

"""Telling which row, if any, holds the column names."""

import re

import numpy as np

from tsjax.data.kinds import Kind, is_time_name, kind_of
from tsjax.data.wording import listed
from tsjax.errors import UserError

_UNIT = re.compile(
    r"[\[(].*[\])]|[%€$£°-]|°[CF]|deg ?[CF]?|[kMG]?(W|Wh|V|VA|var|Hz)|[hk]?Pa|m?bar|[kcm]?m[23²³]?|"
    r"kg|ppm|EUR|USD|units?|\w{1,3}/[\w²³^]{1,3}|(?i:yy.*|dd\W.*|hh:.*)"
)


def choose_header(above: list[list[str]], used: list[int]) -> int | None:
    """Which of the rows above the data names the `used` columns, rather than titles or units."""

    def merit(index: int) -> tuple[int, bool, int]:
        row = above[index]
        words = {cell for cell in row if kind_of(cell) is Kind.TEXT and not _UNIT.fullmatch(cell)}
        return min(len(words), len(used)), any(map(is_time_name, words)), index

    def covers(row: list[str]) -> bool:
        named = [at for at in used if at < len(row) and row[at]]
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
    numbers = [int(label) for label in labels if re.fullmatch(r"[0-9]{1,18}", label)]
    if len(numbers) < len(labels):
        return False
    if not first[0] and numbers == list(range(len(numbers))):
        return True
    columns = [[row[position] for row in rest if position < len(row)] for position in at]
    if np.mean([_far_from(*pair) for pair in zip(numbers, columns, strict=True)]) >= 0.8:
        return len(set(numbers)) > len(numbers) / 2 or any(numbers)
    if len(set(numbers)) < len(numbers):
        return False
    whole = np.mean([cell.lstrip("-").isdecimal() for column in columns for cell in column])
    counting = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    if whole == 0 or (counting and whole ** len(numbers) < 0.01):
        return True
    if whole ** len(numbers) < 0.001 or (counting and len(numbers) > 2):
        raise UserError(
            f"The first row ({listed(labels, 4)}) could be column names or data. "
            "Pass --header 1 if it is names, --header 0 if it is data."
        )
    return False


def _far_from(label: int, column: list[str]) -> bool:
    plain = [cell for cell in column if re.fullmatch(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?", cell)]
    values = [float(cell.replace(",", ".")) for cell in plain]
    if len(values) < 5:
        return False
    low, high = min(values), max(values)
    return low < high and not low - 3 * (high - low) <= label <= high + 3 * (high - low)

"""Headers of several rows, as pandas writes a MultiIndex and as people merge cells."""

import itertools
from collections.abc import Iterable

from tsjax.data.read.spelling.kinds import is_time_name


def stacked_names(above: list[list[str]], chosen: int, used: list[int]) -> list[str] | None:
    """Names like `Close/QQA` from the rows above the data, or None if row `chosen` has them all.

    `used` are the positions of the columns that hold data.
    """
    width = max(map(len, above))
    rows = [row + [""] * (width - len(row)) for row in above]
    used = [at for at in used if at < width]
    # Below the levels, pandas writes a row with nothing but the names of the index.
    index = list(itertools.takewhile(bool, rows[-1]))
    is_index = 0 < len(index) == sum(map(bool, rows[-1])) and not index[0].startswith("#")
    if is_index and len(index) <= max(used, default=0) < len(above[-1]):
        levels = [row[len(index) :] for row in rows[:-1]]
        levels = list(itertools.takewhile(lambda row: row[0], levels[::-1]))[::-1]
        if len(levels) > 1:
            return index + _joined(levels)
    if _are_distinct(rows[chosen], used):
        return None
    # The fewest neighbouring rows that tell the columns apart, so that titles and units stay out.
    near = [(first, last) for first in range(chosen, -1, -1) for last in range(chosen, len(rows))]
    for first, last in sorted(near, key=lambda pair: pair[1] - pair[0])[1:]:
        levels = rows[first : last + 1]
        if all(any(row[1:]) for row in levels) and _are_distinct(names := _joined(levels), used):
            # Above the first column stand its own name and those of the levels.
            firsts = [row[0] for row in levels]
            return [next(filter(is_time_name, firsts), names[0]), *names[1:]]
    return None


def _are_distinct(names: list[str], used: list[int]) -> bool:
    needed = [names[at] for at in used if at or names[at]]
    return len(set(needed)) == len(needed)


def _joined(levels: list[list[str]]) -> list[str]:
    """A merged cell has its text above the first of its columns only."""
    upper = [list(itertools.accumulate(row, _or_left)) for row in levels[:-1]]
    return [joined_name(parts) for parts in zip(*upper, levels[-1], strict=True)]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def joined_name(parts: Iterable[object]) -> str:
    """Without the levels that are blank for this column, or that pandas found so."""
    return "/".join(text for text in map(str, parts) if text and not text.startswith("Unnamed: "))

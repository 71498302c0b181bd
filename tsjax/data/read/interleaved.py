"""Long tables whose series each have times of their own, as a home's sensors do.

A column whose labels take turns in time names the series, unless it is called something like
`status` or `weather`, or the values show one series.
"""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data.opening import DAY
from tsjax.data.panel import Whole
from tsjax.data.read.spelling.kinds import Kind, kind_of
from tsjax.data.read.spelling.numbers import parse_numbers
from tsjax.data.read.tables.labels import (
    describes_rows,
    holds_words,
    is_id_name,
    is_source_name,
    labels_of,
)
from tsjax.data.read.tables.long import EVEN, Ids, evenness, ids_of
from tsjax.data.read.tables.raw import Mask, Table, Values, as_text
from tsjax.data.read.times.infer_step import given_clock, micros

_LEAST_ROWS, _OFTEN, _UNLIKE, _ALIKE = 5, 0.25, 1.5, 0.9
_ROWS_ASKED, _COLUMNS_ASKED, _MANY, _MOST_BLANK = 5, 4, 50, 0.05
# A share of steps with the usual length that is lower than business days have.
_UNEVEN = 0.75


@dataclasses.dataclass(frozen=True, eq=False)
class _Sorted:
    """The table's rows by series and time."""

    order: Whole
    follows: Mask
    """For each row but the first, whether it is of the same series as the one before."""
    gaps: Values
    """Between such rows."""

    @classmethod
    def of(cls, codes: Whole, moments: Values) -> "_Sorted":
        order = np.lexsort((moments, codes))
        follows = np.diff(codes[order]) == 0
        return cls(order, follows, np.diff(moments[order])[follows])

    def changes(self, values: np.ndarray) -> np.ndarray:
        """For each of the table's rows, from the row before it in its series."""
        changes = np.full(len(values), np.nan)
        changes[self.order[1:][self.follows]] = np.abs(np.diff(values[self.order]))[self.follows]
        return changes


def with_interleaved(table: Table, others: list[str], times: pd.Index, ids: Ids) -> Ids:
    """`ids`, and any further columns whose labels take turns in what would else be one series."""
    frame, free = table.frame, [name for name in others if name not in ids.columns]
    names = [name for name in free if _may_label(frame[name], name)]
    asked = 0
    if names and isinstance(times, pd.DatetimeIndex) and table.options.frequency:
        asked = given_clock("", times[:1], table.options.frequency, coarser=True).step_micros
    for name in sorted(names, key=lambda name: (not is_id_name(name), frame[name].nunique())):
        values = [other for other in free if other != name and other not in ids.columns]
        if values and _takes_turns(table, name, values, ids.codes, times, asked):
            columns = [column for column in others if column in (*ids.columns, name)]
            ids = dataclasses.replace(ids_of(table, columns), own_times=True)
    return ids


def _may_label(column: pd.Series, name: str) -> bool:
    top = as_text(column[:_ROWS_ASKED]).to_pylist()
    if kind_of(top[0]) is Kind.NUMBER and not is_id_name(name) and len(set(top)) > 1:
        return False  # Without a telling name, numbers are labels only where they come in blocks.
    labels = as_text(column.drop_duplicates())
    if not 1 < len(labels) <= len(column) / _LEAST_ROWS or describes_rows(column, name):
        return False
    if holds_words(column):
        return (labels_of(column) == "").mean() < _MOST_BLANK
    return len(labels) <= 1000 and all(cell.isdecimal() for cell in labels.to_pylist())


def _takes_turns(
    table: Table, name: str, values: list[str], series: Whole, times: pd.Index, asked: int
) -> bool:
    """Whether the column `name` names series within `series`. `asked` is the user's step, or 0."""
    labels = pd.factorize(labels_of(table.frame[name]))[0]
    is_dated = isinstance(times, pd.DatetimeIndex)
    moments = np.asarray(micros(times) if is_dated else times, np.float64)
    pairs = pd.factorize(series * (labels.max() + 1) + labels)[0]
    joined, count = _Sorted.of(series, moments), pairs.max() + 1
    switched = joined.changes(labels) > 0
    if count > len(labels) / _LEAST_ROWS or not (joined.gaps > 0).any():
        return False
    if is_id_name(name) and (switched & (joined.changes(moments) == 0)).any():
        return True
    # Labels that follow each other are phases of one series, or are found by `find_ids`.
    if switched.sum() <= 2 * count:
        return False
    apart, is_text = _Sorted.of(pairs, moments), holds_words(table.frame[name])
    is_often = bool(switched.mean() >= _OFTEN)
    is_grouped = bool(np.count_nonzero(np.diff(pairs)) < count)
    is_source = is_source_name(name) or is_grouped

    def contrast() -> float:
        """How much further a row is from the row just before it than from the last of its label."""
        ratios = []
        for column in values[:_COLUMNS_ASKED]:
            numbers = parse_numbers(as_text(table.frame[column])).with_point
            across, within = (rows.changes(numbers)[switched] for rows in (joined, apart))
            if across[known := np.isfinite(across + within)].any():
                ratios.append(across[known].sum() / max(within[known].sum(), 1e-300))
        return float(np.median(ratios)) if ratios else 1.0

    if not (is_text or is_id_name(name)):
        return is_grouped and contrast() > _UNLIKE
    gaps = joined.gaps[joined.gaps > 0]
    if not _is_regular(gaps, is_dated):
        # Labels on the events of one series, such as trades, leave it smoother than its parts.
        may_be = (is_id_name(name) or is_often) and count <= _MANY
        return is_source or contrast() > (_ALIKE if may_be else _UNLIKE)
    # One regular series may well have a label on each row, so here it takes more.
    is_merged, is_uneven = bool(asked > 1.2 * np.median(gaps)), evenness(gaps) < _UNEVEN
    if is_often and evenness(apart.gaps) > EVEN:
        return is_source or is_merged or is_uneven
    if is_source and is_text and (is_merged or is_uneven):
        return True
    return is_often and (is_source or is_merged) and contrast() > _UNLIKE


def _is_regular(gaps: Values, is_dated: bool) -> bool:
    """Whether the times lie on a grid, of which they may leave much empty."""
    if is_dated and gaps.min() > 0.9 * DAY:
        return True
    return any(
        (np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) < 0.25).mean() > EVEN
        and np.median(gaps) < 10 * step
        for step in (gaps.min(), np.median(gaps))
    )

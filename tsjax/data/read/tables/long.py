"""Long tables, which have a row for each series and time."""

import dataclasses
import re

import numpy as np
import pandas as pd

from tsjax.data.panel import Whole
from tsjax.data.read.tables.labels import describes_rows, holds_words, is_id_name, labels_of
from tsjax.data.read.tables.raw import Table, Values, is_text, is_word
from tsjax.data.safe_csv import unguard
from tsjax.errors import UserError
from tsjax.wording import listed, quoted

# Looser than `is_id_name`, since here the times must bear a guess out.
_ID_NAME = re.compile(r"(?i)(^|[\W_])id$|store|item|sensor|station|series|meter|site|sku|product")
# In steps: a long weekend, and the room that a row of business days takes.
_LONGEST_PAUSE, _SPARSEST = 5, 1.6
EVEN = 0.9
"""The share of steps with the usual length in a series that has a few gaps."""


@dataclasses.dataclass(frozen=True, eq=False)
class Ids:
    """`codes` numbers the series of each row, in order of appearance. A wide table has one."""

    columns: list[str]
    codes: Whole
    labels: list[str]
    keys: list[tuple[str | int, ...]] = dataclasses.field(default_factory=list)
    """Each series' cells in those columns."""
    own_times: bool = False
    """Whether each series has times of its own, between those of the others."""


def find_ids(table: Table, others: list[str], times: pd.Index | None) -> Ids:
    """Looks among the `others` columns for those that tell apart the rows of one time."""
    if table.roles:
        columns = list(table.roles.ids)
    elif is_word(table.options.id_column, "none", table.names):
        columns = []
    elif table.options.id_column:
        columns = table.named(table.options.id_column)
    elif standard := [name for name in others if name.casefold() == "unique_id"]:
        columns = standard
    else:
        if "_value" in others:  # InfluxDB numbers the series of each answer anew.
            others = [name for name in others if name != "table"]
        columns = [] if times is None else _detect(table, others, times)
        if not columns and times is not None and table.options.series in ("auto", "pooled"):
            columns = _detect_apart(table, others, times, table.options.series == "pooled")
    return ids_of(table, columns)


def ids_of(table: Table, columns: list[str]) -> Ids:
    if not columns:
        return Ids([], np.zeros(len(table.frame), np.int64), [""])
    keys = pd.DataFrame({name: labels_of(table.frame[name]) for name in columns})
    if (blank := (keys == "").all(axis="columns").to_numpy()).any():
        raise UserError(
            f"{listed(columns)} names the series, but is empty on "
            f"{table.place(int(blank.argmax()))}. Fill it in, or pass another --id-column."
        )
    codes = np.asarray(keys.groupby(columns, sort=False).ngroup(), np.int64)
    keys = keys.drop_duplicates()
    cells = zip(*(_typed(list(keys[name]), table, name) for name in columns), strict=True)
    return Ids(columns, codes, ["/".join(key) for key in keys.to_numpy()], list(cells))


def _typed(labels: list[str], table: Table, name: str) -> list[str] | list[int]:
    """Whole numbers come back as such, as pandas has them, so that a forecast can be joined on."""
    may_be = table.delimiter is not None or not is_text(table.frame[name])
    if may_be and all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels):
        return [int(label) for label in labels]
    return [unguard(label) for label in labels]


def timeless_hint(table: Table) -> str:
    """For a table without times, whose rows may be those of several series."""
    frame = table.frame
    names = (n for n in table.names if is_id_name(n) and 1 < frame[n].nunique() <= len(frame) / 5)
    name = next(names, None) if len(table.names) > 1 else None
    return f" If {quoted(name)} names series, pass --id-column {quoted(name)}." if name else ""


def value_columns(table: Table, others: list[str], ids: Ids) -> list[str]:
    """Among the `others`, which tell neither the time nor the series."""
    if table.options.value_column:
        return table.named(table.options.value_column)
    for name in ("y", "_value") if ids.columns and len(others) > 1 else ():
        if name in others:
            rest = listed(other for other in others if other != name)
            table.note(f"Took the values from {quoted(name)}, not {rest}; --value-column chooses.")
            return [name]
    return others


def _detect(table: Table, others: list[str], times: pd.Index) -> list[str]:
    rows, moments = len(times), times.nunique()
    if rows < 1.2 * moments or len(others) < 2:
        return []
    frame = table.frame

    def count_distinct(columns: list[str]) -> int:
        return len(frame[columns].assign(**{"\0time": times.to_numpy()}).drop_duplicates())

    distinct = count_distinct(others)
    if distinct < 1.2 * moments:
        return []
    counts = {name: frame[name].nunique() for name in others}
    few = [name for name in others if 1 < counts[name] <= rows / 2]
    labels = [name for name in few if _ID_NAME.search(name) or holds_words(frame[name])]
    complete = [name for name in few if counts[name] * moments <= 1.1 * rows]
    labels.sort(key=counts.__getitem__)
    options = [[name] for name in labels + complete]
    options += [[name for name in others if name in labels[:n]] for n in range(2, len(labels) + 1)]
    return next((columns for columns in options if count_distinct(columns) >= 0.95 * distinct), [])


def _detect_apart(table: Table, others: list[str], times: pd.Index, asked: bool) -> list[str]:
    """For series that share few of their times or none: a column that names whole stretches.

    Stretches that follow each other closely are phases of one series, unless pooling was `asked`.
    So are labels that take turns at even steps, as the days of the week do.
    """
    moments = np.asarray(times.asi8 if isinstance(times, pd.DatetimeIndex) else times, np.float64)
    distinct, repeats = np.unique(moments, return_counts=True)
    if len(others) < 2 or len(distinct) < 2:
        return []
    step = np.median(np.diff(distinct))
    for name in others:
        column = table.frame[name]
        is_label = _ID_NAME.search(name) or holds_words(column)
        if not (is_label and 1 < column.nunique() <= len(column) / 2):
            continue
        if describes_rows(column, name) or column.value_counts().quantile(0.5, "lower") < 2:
            continue
        by_label = pd.Series(moments, labels_of(column)).sort_values().groupby(level=0)
        if asked and evenness(by_label.diff().dropna().to_numpy()) > EVEN:
            return [name]
        spans = by_label.agg(["min", "max"]).sort_values("min")
        firsts, lasts = spans.to_numpy().T
        is_shared = repeats[np.searchsorted(distinct, firsts[1:])] > 1
        gaps = (firsts[1:] - np.maximum.accumulate(lasts)[:-1]) / step
        is_apart = is_shared | (gaps > (0 if asked else _LONGEST_PAUSE))
        if is_apart.mean() > 0.5 and (lasts - firsts).sum() < _SPARSEST * step * len(moments):
            return [name]
    return []


def evenness(steps: Values) -> float:
    """The share of steps that have the usual length, give or take what months differ by."""
    return float(np.isclose(steps, np.median(steps), rtol=0.11).mean())

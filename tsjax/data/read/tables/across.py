"""Tables whose time runs along the header, with a row for each series. They become long tables."""

import dataclasses
import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.read import limits
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of
from tsjax.data.read.spelling.numbers import parse_numbers
from tsjax.data.read.spelling.steps import (
    BEFORE_YEARS,
    DATES,
    are_dates,
    is_step_word,
    step_label,
    tells_time,
)
from tsjax.data.read.tables.cells import Cells
from tsjax.data.read.tables.labels import holds_words, is_id_name, is_source_name, is_total
from tsjax.data.read.tables.raw import (
    RawTable,
    Roles,
    Table,
    Values,
    as_text,
    column_names,
    is_text,
    is_unnamed,
    is_word,
)
from tsjax.errors import UserError
from tsjax.wording import counted, listed, quoted

HEADER = "header"
"""The --time-column of such a table."""
# Time runs along a header that has three dates or plain counts like `d_1`, or eight vaguer labels
# like `1` or `V1`.
_HEAD_ROWS, _ASKED, _LEAST_DATES, _LEAST_COUNTS = 40, 64, 3, 8
# Prefixes that number time steps in some files, and channels in others.
_VAGUE = ("", "t", "v", "x", "f")
# A fiscal year, like 1999/00.
_SEASON = re.compile(r"(?:FY ?)?([12]\d{3})[-/–](?:[12]\d)?(\d\d)")
# Eurostat's corner cell names the dimensions of each row's key, and its values carry flags.
_CORNER, _FLAGS = re.compile(r"(.+)\\time\w*", re.IGNORECASE), r"^([-\d.,]+|:) +[a-z@|]{1,5}$"


@dataclasses.dataclass(frozen=True)
class _Run:
    """The columns that are steps, and the date or the count of each."""

    steps: dict[str, str]
    family: str
    dated: bool


def cells_across(cells: Cells, options: ReadOptions, notes: list[str]) -> RawTable | None:
    """None for a file with a row for each time. The header is its first row that is wide."""
    filled = cells.filled()
    rows = np.flatnonzero(filled)
    if options.header == 0 or len(rows) < 2:
        return None
    if options.header:
        rows = rows[cells.lines[rows] >= options.header]
    else:
        head = filled[rows[:_HEAD_ROWS]]
        rows = rows[int((head >= max(head.max() / 2, min(3, head.max()))).argmax()) :]
    said: list[str] = []
    names = column_names(cells.row(rows[0]), said) if len(rows) > 1 else []
    if not names or not (is_word(options.time_column, HEADER, names) or _run(names[: 4 * _ASKED])):
        return None
    body = rows[1:]
    table = RawTable(cells.frame(names, body), cells.delimiter)
    # Whoever says that the rows are the steps still has this header above them.
    is_declined = (options.time_column or "").casefold() == "none"
    asked = dataclasses.replace(options, time_column=None) if is_declined else options
    if (long := across(Table.of(table, asked, [] if is_declined else said))) is None:
        return None
    cells.refuse_surplus(body, len(names))
    notes += said
    return table if is_declined else long


def across(table: Table) -> Table | None:
    """The long table, or None if the rows of `table` are its time steps."""
    is_asked = is_word(table.options.time_column, HEADER, table.names)
    if table.roles or (table.options.time_column and not is_asked):
        return None
    corner = [name for name in table.names[:1] if not holds_words(table.frame[name])]
    run = _run(corner + table.names[1:], is_asked)
    if run is None and is_asked:
        names = [n for n in table.names if not (is_id_name(n) or holds_words(table.frame[n]))]
        run = _Run({name: str(at + 1) for at, name in enumerate(names)}, "", dated=False)
    if run is None or not run.steps:
        return None
    table = _without_margins(_without_flags(table, run), run)
    others = [name for name in table.names if name not in run.steps]
    ids = table.named(table.options.id_column) if table.options.id_column else _ids(table, others)
    if not (is_asked or _is_time(table, run, others, ids)):
        return None
    first, *_, last = [*run.steps, *run.steps]
    table.note(
        f"Time runs along the header, from {quoted(first)} to {quoted(last)}, so each row is a "
        "series. If each row is a step instead, pass --time-column none."
    )
    if unused := [name for name in others if name not in ids and not is_unnamed(name)]:
        table.note(f"Ignored {listed(unused)}; --id-column chooses what names the series.")
    return _long(table, run, ids)


def hint(table: Table) -> str:
    """For a table without times, whose rows all have names."""
    first = table.frame[table.names[0]]
    is_named = len(table.names) > _LEAST_COUNTS and holds_words(first) and first.is_unique
    return f" If each row is a series, pass --time-column {HEADER}." if is_named else ""


def _run(names: list[str], is_asked: bool = False) -> _Run | None:
    seasons = {name: match for name in names if (match := _SEASON.fullmatch(name))}
    if len(seasons) > 1 and all((int(m[1]) + 1) % 100 == int(m[2]) for m in seasons.values()):
        return _Run({name: match[1] for name, match in seasons.items()}, "", dated=True)
    labels = {name: label for name in names if (label := step_label(name))}
    common = Counter(label.family for label in labels.values()).most_common(1)
    labels = {name: label for name, label in labels.items() if label.family == common[0][0]}
    if len(labels) < (2 if is_asked else _LEAST_DATES):
        return None
    steps = {name: label.text for name, label in labels.items()}
    run = _Run(steps, common[0][0], are_dates(list(labels.values())))
    if run.family == DATES:
        return run
    moves = np.diff([int(text) for text in steps.values()])
    is_even = abs(np.sign(moves).sum()) == len(moves) and (moves == np.median(moves)).mean() >= 0.6
    is_plain = is_step_word(run.family) and run.family not in _VAGUE
    is_long = len(steps) >= _LEAST_COUNTS and (run.dated or run.family in _VAGUE)
    is_year = run.dated and run.family in BEFORE_YEARS
    return run if is_even and (is_asked or is_plain or is_long or is_year) else None


def _is_time(table: Table, run: _Run, others: list[str], ids: list[str]) -> bool:
    timed = [name for name in others if _holds_times(table, name)]
    is_named = bool(ids) and not table.frame.duplicated(ids).any()
    top = [str(cell) for cell in table.frame.iloc[0][list(run.steps)[:_ASKED]]]
    if any(kind_of(cell) is Kind.DATE for cell in top):
        return False
    # A date in the first column is the time, unless each row has a name and many dates beside it.
    is_fact = run.family == DATES and len(run.steps) >= _LEAST_COUNTS
    if timed and not (is_named and (is_fact or timed[0] != table.names[0])):
        return False
    if run.dated:
        return bool(ids) or run.family == DATES
    is_named = is_named and any(holds_words(table.frame[n]) or is_id_name(n) for n in ids)
    if not is_named and (ids or run.family in _VAGUE):
        return False
    # Neighbours in time are more alike than neighbouring series are.
    values = np.array([_numbers(table.frame[name][:200]) for name in list(run.steps)[:_ASKED]])
    along, down = (np.nan_to_num(np.abs(np.diff(values, axis=axis))).sum() for axis in (0, 1))
    along, down = along / (len(values) - 1) / values.shape[1], down / len(values)
    down /= max(values.shape[1] - 1, 1)
    has_sources = any(holds_words(table.frame[name]) or is_source_name(name) for name in ids)
    is_plain = is_step_word(run.family) and has_sources
    return values.shape[1] == 1 or along < down * (2 if is_plain else 0.8)


def _holds_times(table: Table, name: str) -> bool:
    column = table.frame[name]
    if column.nunique() < 2:
        return False
    cells = as_text(column[:_ASKED]).to_pylist()
    if is_time_name(name) and not holds_words(column):
        return True
    return column.dtype.kind == "M" or sum(map(tells_time, cells)) > 0.8 * len(cells)


def _ids(table: Table, others: list[str]) -> list[str]:
    """The first column of names that tells the rows apart, or as many as do, or one of numbers."""
    frame = table.frame
    others = [name for name in others if not _holds_times(table, name)]
    words = [name for name in others if holds_words(frame[name])]
    varied = [name for name in words if frame[name].nunique() > 1]
    options = [[name] for name in words if (frame[name] != "").all()]
    options += [varied[:count] for count in range(2, len(varied) + 1)]
    options += [[name] for name in others if is_id_name(name)]
    return next((names for names in options if not frame.duplicated(names).any()), varied)


def _without_flags(table: Table, run: _Run) -> Table:
    corner = _CORNER.fullmatch(table.names[0])
    if not (corner and all(is_text(table.frame[name]) for name in table.names)):
        return table
    keys = table.frame[table.names[0]].str.split(",", expand=True).fillna("")
    if len(names := corner[1].split(",")) != keys.shape[1] or len(set(names)) < len(names):
        keys, names = table.frame.iloc[:, :1], [corner[1]]
    columns = {name: as_text(keys.iloc[:, at]) for at, name in enumerate(names)}
    for name in table.names[1:]:
        columns[name] = as_text(table.frame[name])
        if name in run.steps:
            columns[name] = pc.replace_substring_regex(columns[name], _FLAGS, r"\1")
    frame = pd.DataFrame({name: pd.arrays.ArrowExtensionArray(c) for name, c in columns.items()})
    return dataclasses.replace(table, frame=frame.set_axis(table.frame.index))


def _without_margins(table: Table, run: _Run) -> Table:
    """Drops units above the rows of data, and a total and footnotes below them."""
    frame = table.frame
    steps = frame[list(run.steps)]

    def is_data(row: int) -> bool:
        cells = (str(cell) for cell in steps.iloc[row])
        return any(cell and kind_of(cell) is not Kind.TEXT for cell in cells)

    first = next(filter(is_data, range(min(len(frame), _HEAD_ROWS))), 0)
    last = next(filter(is_data, range(len(frame))[::-1][:_HEAD_ROWS]), len(frame) - 1)
    last -= last > first + 1 and is_total(str(frame.iloc[last, 0]))
    return dataclasses.replace(table, frame=frame.iloc[first : last + 1])


def _long(table: Table, run: _Run, ids: list[str]) -> Table:
    frame, steps, zeros = table.frame, list(run.steps), table.options.fill == "zero"
    if ids and (again := frame.duplicated(ids).to_numpy()).any():
        position = int(again.argmax())
        first = int((frame[ids] == frame[ids].iloc[position]).all(axis="columns").argmax())
        raise UserError(
            f"{table.place(first).capitalize()} and {table.place(position)} have the same "
            f"{listed(ids)}, so their series cannot be told apart. Rename or remove one."
        )

    def is_used(at: int) -> bool:
        return zeros or bool(np.isfinite(_numbers(frame[steps[at]])).any())

    start = next(filter(is_used, range(len(steps))), 0)
    end = next(filter(is_used, range(len(steps))[::-1]), len(steps) - 1) + 1
    steps = steps[start:end]
    if outside := len(run.steps) - len(steps):
        table.note(f"Left out {counted(outside, 'step')} before the first value or after the last.")
    limits.check_shape(len(frame) * len(steps), 1)
    step, row = np.indices((len(steps), len(frame))).transpose(0, 2, 1).reshape(2, -1)
    if any(is_text(frame[name]) for name in steps):
        cells = pa.concat_arrays([as_text(frame[name]) for name in steps])
        cells = pc.if_else(pc.equal(cells, ""), "0", cells) if zeros else cells
        values = pd.arrays.ArrowExtensionArray(cells.take(step * len(frame) + row))
    else:
        values = frame[steps].to_numpy(np.float64).ravel()
        values = np.where(np.isnan(values), 0, values) if zeros else values
    texts = [run.steps[name] for name in steps]
    if run.dated:
        time = "year" if all(len(text) == 4 for text in texts) else "time"
        times = pd.arrays.ArrowExtensionArray(pa.array(texts, pa.large_string()).take(step))
    else:
        time, times = run.family if is_step_word(run.family) else "step", np.array(texts, int)[step]
    keys = [frame[name].array[row] for name in ids] or [row + 1]
    shown = ["series" if is_unnamed(name) else name for name in ids] or ["series"]
    *shown, time, value = column_names([*shown, time, "value"], [])
    long = pd.DataFrame(dict(zip([*shown, time, value], [*keys, times, values], strict=True)))
    roles = Roles(time, tuple(shown), counts=not run.dated)
    return dataclasses.replace(table, frame=long.set_axis(frame.index[row]), roles=roles)


def _numbers(column: pd.Series) -> Values:
    return parse_numbers(as_text(column)).with_point

"""Choosing the columns that hold values, and reading them."""

import numpy as np

from tsjax.data.known import Categories, label_of
from tsjax.data.panel import Whole
from tsjax.data.read.spelling.numbers import Marks, Numbers, parse_numbers
from tsjax.data.read.tables.raw import Mask, Table, Values, as_text, is_text, is_unnamed, tidy
from tsjax.data.safe_csv import unguard
from tsjax.errors import UserError
from tsjax.wording import counted, listed, quoted

MOST_CATEGORIES = 100
# A column with text in it and more numbers than this holds quantities, with some cells spoilt.
_MOST_CODES = 20


def read_channels(
    table: Table, parsed: dict[str, Numbers], training: Mask, series: Whole
) -> dict[str, Values]:
    """The numeric columns among `parsed`. Only `training` rows decide whether one is text."""
    text = [name for name, numbers in parsed.items() if _is_mostly_text(numbers, training)]
    if len(text) == len(parsed):
        # One column may hold the readings of some series and the states of others.
        text = [name for name in text if not _has_numeric_series(parsed[name], series, training)]
    if text:
        hint = _as_inputs(table, text)
        table.note(f"Dropped {counted(len(text), 'text column')}: {listed(text)}.{hint}")
    parsed = {name: numbers for name, numbers in parsed.items() if name not in text}
    marks = frozenset().union(*(numbers.marks for numbers in parsed.values()))
    late = frozenset().union(*(numbers.late_marks for numbers in parsed.values()))
    channels = {}
    for name, numbers in parsed.items():
        mark = table.options.decimal or _decimal_mark(table, name, numbers, marks, late)
        values = numbers.with_comma if mark == "," else numbers.with_point
        if not _is_row_counter(name, values, training):
            channels[name] = values
        elif len(parsed) > 1:
            table.note(f"Dropped {quoted(name)}, which only numbers the rows.")
    if not channels:
        seen = f" (as text: {listed(text)})" if text else ""
        cure = "Give a table with a number in each cell."
        if table.delimiter:
            cure = "If there is one, pass the file's --delimiter, --header or --time-column."
        raise UserError(f"Found no column of numbers{seen}. {cure}")
    _report(table, parsed)
    return channels


def read_input(
    table: Table, name: str, numbers: Numbers, untested: Mask
) -> tuple[Values, Categories]:
    """A column that is known in advance: its numbers, or its codes and their categories."""
    if not _holds_categories(table, name, numbers, untested):
        marks = numbers.marks, numbers.late_marks
        mark = table.options.decimal or _decimal_mark(table, name, numbers, *marks)
        _report(table, {name: numbers})
        return numbers.with_comma if mark == "," else numbers.with_point, None
    cells = as_text(table.frame[name]).dictionary_encode()
    texts = [label_of(tidy(unguard(text))) for text in cells.dictionary.to_pylist()]
    labels, codes = np.unique(np.array(texts, object), return_inverse=True)
    codes = codes[cells.indices.to_numpy()]
    if len(np.unique(codes[untested])) > MOST_CATEGORIES:
        raise UserError(
            f"{quoted(name)} has {len(labels):,} different texts, and an input of --future may "
            f"have {MOST_CATEGORIES}. Merge the rare ones."
        )
    return codes.astype(np.float64), tuple(labels)


def _holds_categories(table: Table, name: str, numbers: Numbers, untested: Mask) -> bool:
    if (known := table.like and table.like.known) and name in known.columns:
        return known.categories[known.columns.index(name)] is not None
    values = numbers.with_point[untested]
    distinct = len(np.unique(values[~np.isnan(values)]))
    marks_days = distinct == 1 and np.isnan(values).any()
    return bool(marks_days or (numbers.unreadable[untested].any() and distinct <= _MOST_CODES))


def _as_inputs(table: Table, names: list[str]) -> str:
    """A hint for the columns that look like categories."""
    most = min(MOST_CATEGORIES, len(table.frame) // 20)
    few = [n for n in names if is_text(table.frame[n]) and 1 < table.frame[n].nunique() <= most]
    return f" If known in advance, {listed(few)} can be given as --future." if few else ""


def parse_channel(table: Table, name: str, untested: Mask) -> Numbers:
    column = table.frame[name]
    if is_text(column):
        words = [value for value in table.options.missing or () if value[:1].isalpha()]
        cells = as_text(column.mask(column.isin(words), "") if words else column)
        return parse_numbers(cells, untested, _earlier_unit(table, name))
    dated = column.dtype.kind == "M"
    values = np.full(len(column), np.nan) if dated else column.to_numpy(np.float64)
    return Numbers(values, values, frozenset(), np.full(len(column), dated))


def _earlier_unit(table: Table, name: str) -> str | None:
    return table.like.form.units.get(name) if table.like else None


def _is_mostly_text(numbers: Numbers, training: Mask) -> bool:
    readable = ~np.isnan(numbers.with_point)
    if (readable | numbers.unreadable)[training].any():
        return numbers.unreadable[training].sum() > readable[training].sum()
    return numbers.unreadable.sum() > readable.sum()


def _has_numeric_series(numbers: Numbers, series: Whole, training: Mask) -> bool:
    readable = np.bincount(series, training & ~np.isnan(numbers.with_point))
    unreadable = np.bincount(series, training & numbers.unreadable)
    return bool(series.any() and (readable > unreadable).any())


def _is_row_counter(name: str, values: Values, training: Mask) -> bool:
    if not (is_unnamed(name) or name.casefold() in ("index", "id", "no", "no.", "nr", "row", "#")):
        return False
    rows = np.flatnonzero(training) if training.sum() >= 3 else np.arange(len(values))
    if len(rows) < 3 or not np.isfinite(values[rows]).all():
        return False
    return values[rows[0]] % 1 == 0 and set(np.diff(values[rows]) / np.diff(rows)) in ({1}, {-1})


def _decimal_mark(
    table: Table, name: str, numbers: Numbers, file_marks: Marks, late_marks: Marks
) -> str:
    """The column's own evidence, else the other columns', else the custom of the delimiter.

    The `late_marks` of the file's test rows only ever take the place of a refusal.
    """
    marks = numbers.marks or file_marks
    if len(marks) == 1 or not numbers.ambiguous.any():
        return min(marks, default=".")
    position = int(numbers.ambiguous.argmax())
    cell = table.frame[name].iloc[position]
    where = f"{quoted(cell)} in {quoted(name)} on {table.place(position)}"
    if not numbers.marks and table.delimiter != ";" and "," not in cell:
        return "."
    if not numbers.marks and table.delimiter == ",":
        table.note(f"Read the comma of {where} as thousands. If it is not, pass --decimal ','.")
        return "."
    if len(late := numbers.marks or numbers.late_marks or late_marks) == 1:
        return min(late)
    raise UserError(
        f"{where} could be {numbers.with_point[position]:g} or {numbers.with_comma[position]:g}. "
        "Pass --decimal '.' for the first or --decimal ',' for the second."
    )


def _report(table: Table, parsed: dict[str, Numbers]) -> None:
    if spoilt := [name for name, numbers in parsed.items() if numbers.unreadable.any()]:
        count = sum(parsed[name].unreadable.sum() for name in spoilt)
        example = table.cite(table.frame[spoilt[0]].array, parsed[spoilt[0]].unreadable)
        table.note(
            f"Treated {counted(count, 'cell')} of text in {listed(spoilt)} as missing, such as "
            f"{example}.{_as_inputs(table, spoilt)}"
        )
    limited = {name: each.limited for name, each in parsed.items() if each.limited is not None}
    if names := [name for name, cells in limited.items() if cells.any()]:
        example = table.cite(table.frame[names[0]].array, limited[names[0]])
        table.note(
            f"{listed(names)} {'gives' if len(names) == 1 else 'give'} a limit in "
            f"{counted(sum(cells.sum() for cells in limited.values()), 'cell')}, such as "
            f"{example}. Took a value below a limit as half the limit, and one above as the limit."
        )
    if mixed := [name for name, numbers in parsed.items() if len(numbers.marks) > 1]:
        table.note(f"Read both '.' and ',' as decimal marks in {listed(mixed)}.")
    for unit in sorted({numbers.unit for numbers in parsed.values() if numbers.unit}):
        names = [name for name, numbers in parsed.items() if numbers.unit == unit]
        table.note(f"Took the unit {quoted(unit)} off the values of {listed(names)}.")
    for name, numbers in parsed.items():
        _report_unit(table, name, numbers)


def _report_unit(table: Table, name: str, numbers: Numbers) -> None:
    if numbers.converted is not None and numbers.converted.any():
        readings = numbers.with_comma if table.options.decimal == "," else numbers.with_point
        shown = numbers.converted & ~numbers.ambiguous
        shown = shown if shown.any() else numbers.converted
        table.note(
            f"Converted {counted(numbers.converted.sum(), 'cell')} of {quoted(name)} to "
            f"{quoted(numbers.unit) if numbers.unit else 'plain numbers'}, so that "
            f"{table.cite(table.frame[name].array, shown)} is {readings[shown.argmax()]:,.10g}."
        )
    if numbers.unit and _earlier_unit(table, name) not in (None, numbers.unit):
        table.note(
            f"Warning: {quoted(name)} is in {quoted(numbers.unit)}, but the model has learnt it in "
            f"{quoted(_earlier_unit(table, name) or 'plain numbers')}. Convert it if they differ."
        )

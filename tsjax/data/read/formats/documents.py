"""Finding the table in a JSON document, or in JSON Lines."""

import dataclasses
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from tsjax.data.read import limits
from tsjax.data.read.formats.frames import from_frame
from tsjax.data.read.spelling.dates import is_date
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of, words_of
from tsjax.data.read.tables.labels import is_id_name, is_source_name
from tsjax.data.read.tables.raw import RawTable
from tsjax.errors import UserError, unknown
from tsjax.wording import counted, listed, quoted

_START = re.compile(
    rb'\s*((null\s+)+\{|\[\s*(null\s*,\s*)*([\[\]{]|(-?\d[\d.eE+-]*|null)\s*,[^\]]*\]\s*\Z)|\{\s*["}])'
)
_SERIES, _BY_ORDER = "series", "by order"
_SAMPLE = 20
_PAGING = re.compile(r"\b(page|offset|skip|cursor|next|prev|previous|continuation)\b")
# An escaped backslash, a whole surrogate pair, or half of one.
_ESCAPE = re.compile(r"(?i)\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f]\w\w)")

Tables = dict[str, pd.DataFrame]
"""By their path of keys in the document, like `data.rows`."""


def is_json(data: bytes) -> bool:
    return _START.match(data) is not None


def read_json(data: bytes, name: str | None, notes: list[str]) -> RawTable:
    """The table at the path `name`, or else the largest."""
    said: list[str] = []
    try:
        document, lines = _parse(_with_whole_characters(data.decode(), notes))
        tables = _filled(_tables(document, "", said))
    except RecursionError:
        raise UserError("The JSON is nested too deeply to be a table.") from None
    if not tables:
        raise UserError("The JSON holds no table. Give a list of records, or an array a column.")
    if name is not None and name not in tables:
        raise unknown("table", name, filter(None, tables))
    chosen = max(tables, key=lambda path: tables[path].size) if name is None else name
    if others := [path for path in tables if path and path != chosen and chosen]:
        notes.append(f"Read the table {quoted(chosen)}, not {listed(others)}; --sheet chooses.")
    notes += dict.fromkeys(said)
    table = from_frame(tables[chosen], notes)
    if tables[chosen].attrs.get(_BY_ORDER):
        table = dataclasses.replace(table, repeated=tuple(table.names))
    if lines and len(lines) == len(table.frame):
        return dataclasses.replace(table, frame=table.frame.set_axis(lines), noun="line")
    return dataclasses.replace(table, noun="record")


def _with_whole_characters(text: str, notes: list[str]) -> str:
    """Half of a surrogate pair cannot be stored or printed, so its escape becomes plain text."""
    if not (halves := list(filter(None, _ESCAPE.findall(text)))):
        return text
    notes.append(f"Some text holds half of a character, which is spelt out, as in {halves[0]}.")
    return _ESCAPE.sub(lambda match: "\\" * bool(match[1]) + match[0], text)


def _parse(text: str) -> tuple[Any, list[int]]:
    """The document, or the list of those of JSON Lines with the number of each one's line."""
    number = 0
    try:
        try:
            return json.loads(text), []
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        documents = {}
        for number, line in enumerate(text.split("\n"), start=1):
            if line.strip():
                documents[number] = json.loads(line)
        return list(documents.values()), list(documents)
    except ValueError as error:
        number, cause = number or getattr(error, "lineno", 1), getattr(error, "msg", error)
        raise UserError(f"Line {number} is not valid JSON ({cause}). Export it again.") from None


def _tables(node: Any, path: str, notes: list[str]) -> Tables:
    if isinstance(node, list):
        return _of_list(node, path, notes)
    if not isinstance(node, dict):
        return {}
    if (table := _of_columns(node, notes)) is not None or (table := _of_keyed(node)) is not None:
        return {path: table}
    found: Tables = {}
    for key, value in node.items():
        found |= _filled(_tables(value, f"{path}.{key}" if path else key, notes))
    keys = [at.removeprefix(f"{path}.") for at in found]
    columns = {tuple(table.columns) for table in found.values()}
    is_each = all(isinstance(node.get(key), list) for key in keys)
    if not (is_each and len(columns) == 1 and any(map(_has_times, found.values()))):
        return found
    if len(found) > 1 or all(isinstance(value, list) for value in node.values()):
        _note_empty([key for key, value in node.items() if value == []], notes)
    if len(found) == 1:
        return found
    return {path: _stacked(dict(zip(keys, found.values(), strict=True))), **found}


def _filled(tables: Tables) -> Tables:
    return {path: table for path, table in tables.items() if table.size}


def _note_empty(labels: list[str], notes: list[str]) -> None:
    if labels:
        notes.append(f"Left out {listed(labels)}, for which the JSON has no records.")


def _of_list(items: list[Any], path: str, notes: list[str]) -> Tables:
    if _is_flat(items):
        return {path: pd.DataFrame({path.rpartition(".")[2] or "value": items})}
    # A null keeps its place as an empty row, which without times is all that keeps the phase.
    present = [item for item in items if item is not None]
    if len(present) < len(items):
        notes.append(f"Found null in place of {counted(len(items) - len(present), 'record')}.")
    if all(isinstance(item, dict) for item in present):
        return _of_each(present, path, notes) or {path: _records([item or {} for item in items])}
    if all(map(_is_flat, present)):
        limits.check_shape(len(items), width := max(map(len, present)))
        items = [[None] * width if item is None else item for item in items]
        first = items[0]
        is_named = all(isinstance(cell, str) and kind_of(cell) is Kind.TEXT for cell in first)
        if is_named and width == len(first):
            return {path: pd.DataFrame(items[1:], columns=first)}
        table = pd.DataFrame(items)
        moments = pd.to_numeric(table[0], errors="coerce") if table.size else pd.Series([np.nan])
        moments = moments[table.notna().any(axis="columns")] if table.size else moments
        is_unix = (
            len(moments) > 0
            and moments.is_monotonic_increasing
            and any(moments.between(5e8 * unit, 3e9 * unit).all() for unit in (1, 1000))
        )
        names = ["time" * is_unix, *[""] * table.shape[1]][: table.shape[1]]
        names = ["time", "value"] if names == ["time", ""] else names
        return {path: table.set_axis(names, axis="columns")}
    # A list of records for each series, or one of them beside some facts about the request.
    inner = [one for item in items if isinstance(item, list) for one in item]
    return _of_list(inner, path, notes) if inner else {}


def _of_each(items: list[dict[str, Any]], path: str, notes: list[str]) -> Tables:
    """For items that each hold a series or a page, and are not themselves rows of a time."""
    model, inner = items[0], _filled(_tables(items[0], path, []))
    if not any(map(_has_times, inner.values())):
        model = max(items, key=_size)  # The first may be empty.
        inner = _filled(_tables(model, path, []))
    scalars = [key for key, value in model.items() if not isinstance(value, list | dict)]
    longest = max(map(len, inner.values()), default=0)
    has_records = any(isinstance(own, list) and not _is_flat(own) for own in model.values())
    is_page = has_records and any(_PAGING.search(words_of(key)) for key in scalars)
    is_row = any(map(is_time_name, scalars)) and longest < len(items)
    if not is_page and (is_row or not any(map(_has_times, inner.values()))):
        return {}
    each = [_filled(_tables(item, path, notes)) for item in items]
    if len(items) == 1:
        return each[0]
    facts = pd.json_normalize([{k: v for k, v in item.items() if _size(v) < 2} for item in items])
    facts = facts.map(lambda fact: None if isinstance(fact, list) else fact)
    labels = _labels(facts, [max(own.values(), key=len) for own in each if own])
    names = labels or [str(number + 1) for number in range(len(items))]
    filled = {name for name, own in zip(names, each, strict=True) if own.keys() & inner.keys()}
    _note_empty([name for name in dict.fromkeys(names) if name not in filled], notes)
    if len({*names}) < len(names):
        notes.append(f"Joined {counted(len(items), 'page')} of records.")
    joined = {}
    for at in inner:
        pages: dict[str, list[pd.DataFrame]] = {}
        for name, tables in zip(names, each, strict=True):
            if at in tables:
                pages.setdefault(name, []).append(tables[at])
        parts = {name: pd.concat(own) for name, own in pages.items()}
        joined[at] = parts[""] if [*parts] == [""] else _stacked(parts)
        joined[at].attrs[_BY_ORDER] = labels is None
    return joined


def _labels(facts: pd.DataFrame, tables: list[pd.DataFrame]) -> list[str] | None:
    """The series of each item, from the `facts` beside its table. Pages of one have one label."""

    def spelt(keys: list[str]) -> pd.Series:
        return facts[keys].map(str).agg("/".join, axis="columns")

    varied = [key for key in facts if facts[key].nunique(dropna=False) > 1]
    if any(_PAGING.search(words_of(key)) for key in varied):
        # The id of a request differs from page to page, whereas that of a series repeats.
        named = [
            key
            for key in varied
            if is_source_name(name := key.rpartition(".")[2])
            or name == "name"
            or (is_id_name(name) and not facts[key].is_unique)
        ]
        others = [k for k in varied if not (_PAGING.search(words_of(k)) or is_time_name(k))]
        if named or not others or _follow_each_other(tables):
            return list(spelt(named)) if named else [""] * len(facts)
    # A time zone also differs from place to place, but names none.
    texts = [key for key in facts if isinstance(facts[key][0], str) and "timezone" not in key]
    options = [[key] for key in texts] + [[key for key in texts if key in varied]]
    options.append([key for key in facts if key in ("latitude", "longitude", "lat", "lon")])
    names = (spelt(keys) for keys in options if keys)
    if labels := next((list(option) for option in names if option.is_unique), None):
        return labels
    is_one = not any(map(is_id_name, varied)) and _follow_each_other(tables)
    return [""] * len(facts) if is_one else None


def _follow_each_other(tables: list[pd.DataFrame]) -> bool:
    """Whether they share no times, other than one where two of them meet."""
    times = []
    for table in (table.reset_index() if table.index.name else table for table in tables):
        dated = (n for n in table if is_time_name(str(n)) or is_date(str(table[n].iloc[0])))
        if (name := next(dated, None)) is None:
            return False
        times.append(table[name].map(str).drop_duplicates())
    return len(times) > 1 and pd.concat(times).duplicated().sum() < len(times)


def _stacked(parts: Tables) -> pd.DataFrame:
    """A long table of the series that are named by the keys."""
    table = pd.concat(parts, names=[_SERIES])
    return table.droplevel(1) if table.index.names[1] is None else table


def _records(records: list[dict[str, Any]]) -> pd.DataFrame:
    limits.check_shape(len(records), len({key for record in records for key in record}))
    is_nested = any(isinstance(value, dict) for record in records for value in record.values())
    return pd.json_normalize(records, sep="/") if is_nested else pd.DataFrame(records)


def _of_columns(node: dict[str, Any], notes: list[str]) -> pd.DataFrame | None:
    """An array for each column, or the rows and the names of the columns apart."""
    rows, names = node.get("data", node.get("values")), node.get("columns")
    if _is_flat(names) and isinstance(rows, list) and not _is_flat(rows):
        rows = [[None] * len(names) if row is None else row for row in rows]
    if _is_flat(names) and isinstance(rows, list) and all(map(_is_flat, rows)):
        index = node.get("index")
        if {*map(len, rows)} - {len(names)} or (_is_flat(index) and len(index) != len(rows)):
            raise UserError("The JSON's rows do not match its 'columns' or its 'index'.")
        table = pd.DataFrame(rows, columns=names)
        return _indexed(table, index) if _is_flat(index) else table
    arrays = {key: value for key, value in node.items() if _is_flat(value)}
    longest = max(map(len, arrays.values()), default=0)
    # Short arrays beside the long ones are facts, such as units or coordinates.
    arrays = {key: value for key, value in arrays.items() if 2 * len(value) > longest}
    inner = (value for key, value in node.items() if key not in arrays)
    if not arrays or any(_size(value) > longest for value in inner):
        return None
    if short := [key for key, value in arrays.items() if len(value) < longest]:
        raise UserError(
            f"The array {quoted(short[0])} has {len(arrays[short[0]]):,} values and another has "
            f"{longest:,}, so their rows cannot be matched. Fill it up with null."
        )
    # Beside nothing but times, the values lie further inside, as in Yahoo's charts.
    is_inside = all(map(is_time_name, arrays))
    found = [*_arrays(node)] if is_inside else [(k, v) for k, v in node.items() if _is_flat(v)]
    if short := [key for key, own in found if len(own) != longest]:
        notes.append(
            f"Left out {listed(short)}, with fewer values than the {longest:,} of the other "
            "arrays. If that is a column, fill it up with null."
        )
    if is_inside:
        found = [(key, own) for key, own in found if len(own) == longest]
        return pd.DataFrame([own for _, own in found], [key for key, _ in found], dtype=object).T
    return pd.DataFrame(arrays)


def _arrays(node: Any) -> Iterator[tuple[str, list[Any]]]:
    for item in node if isinstance(node, list) else ():
        yield from _arrays(item)
    for key, value in node.items() if isinstance(node, dict) else ():
        yield from [(key, value)] if _is_flat(value) else _arrays(value)


def _of_keyed(node: dict[str, Any]) -> pd.DataFrame | None:
    """Values by time, by time and then column, or by column and then time."""
    values = list(node.values())
    if _are_rows(node) and _is_flat(values):
        return _indexed(pd.DataFrame({"value": values}), list(node))
    if _are_rows(node):
        values = [{} if value is None else value for value in values]
    if not values or not all(isinstance(value, dict) for value in values):
        return None
    filled = [value for value in values if value]
    by_column = all(_are_rows(value) and _is_flat(list(value.values())) for value in filled)
    by_column &= len(filled) >= min(2, len(values))
    if by_column and (not _are_rows(node) or len(node) < len(filled[0])):
        limits.check_shape(len({key for value in values for key in value}), len(node))
        table = pd.DataFrame(node)
        return _indexed(table, list(table.index))
    return _indexed(_records(values), list(node)) if _are_rows(node) else None


def _are_rows(node: dict[str, Any]) -> bool:
    keys = list(islice(node, _SAMPLE))
    return len(keys) > 1 and all(key.isdecimal() or is_date(key) for key in keys)


def _indexed(table: pd.DataFrame, keys: list[Any]) -> pd.DataFrame:
    """With keys as a column, unless they only number the rows, as pandas writes them."""
    texts = [str(key) for key in keys]
    are_numbers = all(text.isdecimal() and len(text) < 8 for text in texts)
    if are_numbers and (int(texts[0]) == 0 or any(map(is_time_name, map(str, table.columns)))):
        return table.reset_index(drop=True)
    return table.set_axis(pd.Index(texts, name="index" if "time" in table else "time"))


def _has_times(table: pd.DataFrame) -> bool:
    first = map(str, table.iloc[0]) if len(table) > 1 else ()
    names = map(str, [table.index.name, *table.columns]) if len(table) > 1 else ()
    return any(map(is_time_name, names)) or any(kind_of(cell) is Kind.DATE for cell in first)


def _is_flat(node: Any) -> TypeGuard[list[Any]]:
    return isinstance(node, list) and not any(isinstance(item, list | dict) for item in node)


def _size(node: Any) -> int:
    """The length of the longest array inside."""
    if isinstance(node, dict):
        return max(map(_size, node.values()), default=0)
    return len(node) if isinstance(node, list) else 0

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
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of
from tsjax.data.read.tables.raw import RawTable
from tsjax.errors import UserError, unknown
from tsjax.wording import listed, quoted

_START = re.compile(rb'\s*(\[\s*([\[\]{]|(-?\d[\d.eE+-]*|null)\s*,[^\]]*\]\s*\Z)|\{\s*["}])')
_SERIES, _BY_ORDER = "series", "by order"
_SAMPLE = 20

Tables = dict[str, pd.DataFrame]
"""By their path of keys in the document, like `data.rows`."""


def is_json(data: bytes) -> bool:
    return _START.match(data) is not None


def read_json(data: bytes, name: str | None, notes: list[str]) -> RawTable:
    """The table at the path `name`, or else the largest."""
    try:
        document, lines = _parse(data.decode())
        tables = {path: table for path, table in _tables(document, "").items() if table.size}
    except RecursionError:
        raise UserError("The JSON is nested too deeply to be a table.") from None
    if not tables:
        raise UserError("The JSON holds no table. Give a list of records, or an array a column.")
    if name is not None and name not in tables:
        raise unknown("table", name, filter(None, tables))
    chosen = max(tables, key=lambda path: tables[path].size) if name is None else name
    if others := [path for path in tables if path and path != chosen and chosen]:
        notes.append(f"Read the table {quoted(chosen)}, not {listed(others)}; --sheet chooses.")
    table = from_frame(tables[chosen], notes)
    if tables[chosen].attrs.get(_BY_ORDER):
        table = dataclasses.replace(table, repeated=tuple(table.names))
    if lines and len(lines) == len(table.frame):
        return dataclasses.replace(table, frame=table.frame.set_axis(lines), noun="line")
    return dataclasses.replace(table, noun="record")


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


def _tables(node: Any, path: str) -> Tables:
    if isinstance(node, list):
        return _of_list(node, path)
    if not isinstance(node, dict):
        return {}
    if (table := _of_columns(node)) is not None or (table := _of_keyed(node)) is not None:
        return {path: table}
    found: Tables = {}
    for key, value in node.items():
        found |= _tables(value, f"{path}.{key}" if path else key)
    keys = [at.removeprefix(f"{path}.") for at in found]
    columns = {tuple(table.columns) for table in found.values()}
    is_each = len(found) > 1 and all(isinstance(node.get(key), list) for key in keys)
    if is_each and len(columns) == 1 and all(map(_has_times, found.values())):
        return {path: _stacked(dict(zip(keys, found.values(), strict=True))), **found}
    return found


def _of_list(items: list[Any], path: str) -> Tables:
    if _is_flat(items):
        return {path: pd.DataFrame({path.rpartition(".")[2] or "value": items})}
    if all(isinstance(item, dict) for item in items):
        return _of_each(items, path) or {path: _records(items)}
    if all(map(_is_flat, items)):
        limits.check_shape(len(items), max(map(len, items)))
        first = items[0]
        is_named = all(isinstance(cell, str) and kind_of(cell) is Kind.TEXT for cell in first)
        if is_named and max(map(len, items)) == len(first):
            return {path: pd.DataFrame(items[1:], columns=first)}
        table = pd.DataFrame(items)
        moments = pd.to_numeric(table[0], errors="coerce") if table.size else pd.Series([np.nan])
        is_unix = moments.is_monotonic_increasing and any(
            moments.between(5e8 * unit, 3e9 * unit).all() for unit in (1, 1000)
        )
        names = ["time" * is_unix, *[""] * table.shape[1]][: table.shape[1]]
        names = ["time", "value"] if names == ["time", ""] else names
        return {path: table.set_axis(names, axis="columns")}
    # A list of records for each series, or one of them beside some facts about the request.
    inner = [one for item in items if isinstance(item, list) for one in item]
    return _of_list(inner, path) if inner else {}


def _of_each(items: list[dict[str, Any]], path: str) -> Tables:
    """For items that each hold the table of a series, and are not themselves rows of a time."""
    inner = _tables(items[0], path)
    scalars = [key for key, value in items[0].items() if not isinstance(value, list | dict)]
    if not any(map(_has_times, inner.values())):
        return {}
    if any(map(is_time_name, scalars)) and max(map(len, inner.values())) < len(items):
        return {}
    if len(items) == 1:
        return inner
    each = [inner, *(_tables(item, path) for item in items[1:])]
    facts = pd.json_normalize([{k: v for k, v in item.items() if _size(v) < 2} for item in items])
    # A time zone also differs from place to place, but names none.
    texts = [key for key in facts if isinstance(facts[key][0], str) and "timezone" not in key]
    options = [[key] for key in texts] + [[key for key in texts if facts[key].nunique() > 1]]
    options.append([key for key in facts if key in ("latitude", "longitude", "lat", "lon")])
    names = (facts[keys].map(str).agg("/".join, axis="columns") for keys in options if keys)
    labels = next((list(option) for option in names if option.is_unique), None)
    numbers = [str(number + 1) for number in range(len(items))]
    joined = {}
    for at in inner:
        parts = zip(labels or numbers, each, strict=True)
        joined[at] = _stacked({label: tables[at] for label, tables in parts if at in tables})
        joined[at].attrs[_BY_ORDER] = labels is None
    return joined


def _stacked(parts: Tables) -> pd.DataFrame:
    """A long table of the series that are named by the keys."""
    table = pd.concat(parts, names=[_SERIES])
    return table.droplevel(1) if table.index.names[1] is None else table


def _records(records: list[dict[str, Any]]) -> pd.DataFrame:
    limits.check_shape(len(records), len({key for record in records for key in record}))
    is_nested = any(isinstance(value, dict) for record in records for value in record.values())
    return pd.json_normalize(records, sep="/") if is_nested else pd.DataFrame(records)


def _of_columns(node: dict[str, Any]) -> pd.DataFrame | None:
    """An array for each column, or the rows and the names of the columns apart."""
    rows, names = node.get("data", node.get("values")), node.get("columns")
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
    if all(map(is_time_name, arrays)):
        # The values lie further inside, as in Yahoo's charts.
        found = [(key, own) for key, own in _arrays(node) if len(own) == longest]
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
    if not values or not all(isinstance(value, dict) for value in values):
        return None
    by_column = all(_are_rows(value) and _is_flat(list(value.values())) for value in values)
    if by_column and (not _are_rows(node) or len(node) < len(values[0])):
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

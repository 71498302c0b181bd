"""Finding what tells the time of each row: a column, several columns, a counter, or nothing."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsjax.data.read.options import ReadOptions
from tsjax.data.read.spelling.dates import is_date, split_moment
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of
from tsjax.data.read.spelling.numbers import parse_numbers
from tsjax.data.read.tables.raw import RawTable, as_text, is_text, is_unnamed
from tsjax.data.read.times.parse_column import Stamps, parse_stamps
from tsjax.errors import UserError
from tsjax.wording import quoted

_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "month": ("month", "mo", "mm", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "hour": ("hour", "hr", "hh", "stunde"),
    "minute": ("minute", "min"),
}
_DIVISIONS = {"quarter": "Q", "qtr": "Q", "week": "W"}
_IN_A_YEAR = {"day": 366, "week": 53, "month": 12, "quarter": 4}
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_CELLS_ASKED = 25


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """The columns that tell the time, and either their stamps or a count such as 0, 1, 2."""

    columns: list[str]
    stamps: Stamps | None = None
    counts: NDArray[np.float64] | None = None

    @property
    def name(self) -> str:
        return next((name for name in self.columns if not is_unnamed(name)), "time")


def find_timeline(table: RawTable, options: ReadOptions, notes: list[str]) -> Timeline | None:
    given = options.time_column
    if given is not None and given.casefold() == "none" and given not in table.frame:
        return None
    names = table.named(given) if given else _detect(table, options)
    if not names:
        return None
    if len(names) > 1 and _part(names[0]) == "year":
        return Timeline(names, parse_stamps(_join_parts(table, names), table, options, notes))
    if len(names) > 2:
        raise UserError("--time-column takes NAME, DATE,TIME or year,month,day,hour,minute.")
    column = table.frame[names[0]]
    if column.dtype.kind == "M":
        stamps = Stamps(pd.DatetimeIndex(column).as_unit("us"))
    elif options.date_format or (numbers := _numbers(column)) is None:
        cells = as_text(column)
        if options.date_format and len(names) == 2:
            space = pa.scalar(" ", cells.type)
            cells = pc.binary_join_element_wise(cells, as_text(table.frame[names[1]]), space)
            return Timeline(names, parse_stamps(cells, table, options, notes))
        stamps = parse_stamps(cells, table, options, notes)
    elif _are_compact_dates(numbers):
        stamps = parse_stamps(_whole(numbers), table, options, notes)
    elif (coded := _coded_times(names[0], numbers, notes)) is not None:
        stamps = Stamps(coded)
    else:
        return Timeline(names[:1], counts=numbers)
    if len(names) == 2:
        stamps = _add_time_of_day(stamps, table, names[1])
    return Timeline(names, stamps)


def _detect(table: RawTable, options: ReadOptions) -> list[str]:
    frame = table.frame
    samples = {name: _sample(frame[name]) for name in table.names if is_text(frame[name])}
    dated = [
        name
        for name in table.names
        if frame[name].dtype.kind == "M"
        or _mostly([kind_of(cell) is Kind.DATE for cell in samples.get(name, [])])
    ]
    if not dated:
        parts = {_part(name): name for name in table.names}
        present = [part in parts for part in _PARTS]
        if (leading := [*present, False].index(False)) > 1:
            return [parts[part] for part in list(_PARTS)[:leading]]
        divisions = [name for name in table.names if name.casefold() in _DIVISIONS]
        if "year" in parts and divisions:
            return [parts["year"], divisions[0]]
        dated = [
            name for name in table.names if _may_tell_time(table, name, samples.get(name), options)
        ]
    if not dated:
        return []
    date = max(dated, key=lambda name: (frame[name].nunique() > 1, is_time_name(name)))
    if frame[date].nunique() == len(frame) or _has_time_of_day(frame[date]):
        return [date]
    for name in table.names:
        if name != date and _mostly([_is_time_of_day(cell) for cell in samples.get(name, [])]):
            return [date, name]
    hours = [name for name in table.names if _part(name) == "hour" or name.casefold() == "time"]
    return [date, *[name for name in hours if name != date][:1]]


def _may_tell_time(
    table: RawTable, name: str, sample: list[str] | None, options: ReadOptions
) -> bool:
    """For columns that are not plainly dates: numbers in order, and text of an unknown spelling."""
    first = name == table.frame.columns[0]
    if table.frame.shape[1] == 1 or not (first or is_time_name(name)):
        return False
    numbers = _numbers(table.frame[name])
    if numbers is None:
        if not sample or _mostly([_is_time_of_day(cell) for cell in sample]):
            return False
        pattern = r"\d" if is_time_name(name) or options.date_format else r"\d+[-./]\w+[-./]\d+"
        return _mostly([bool(re.search(pattern, cell)) for cell in sample])
    known = numbers[~np.isnan(numbers)]
    steps = np.diff(known)
    if not steps.any():
        return False
    if _are_compact_dates(numbers) and (is_time_name(name) or known.min() > 1e7):
        return is_time_name(name) or bool((steps >= 0).all())
    if 5e8 < known.min() < known.max() < 3e9 and (steps > 0).all() and not (known % 60).any():
        return True  # Unix times on whole minutes, whatever their name.
    # A long table starts again for each series, so a few steps may go the other way.
    moves = np.abs(steps[steps != 0])
    regular = np.isclose(moves, np.median(moves), rtol=0.05).mean() > 0.5
    ordered = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8
    # A weekday or a month number also climbs in steps, but it is a feature.
    cyclic = known.max() <= _IN_A_YEAR.get(name.casefold(), -np.inf) and np.ptp(np.sign(steps)) == 2
    return is_time_name(name) and (name == "ds" or bool(regular and ordered and not cyclic))


def _sample(column: pd.Series) -> list[str]:
    cells = as_text(column.iloc[:: max(1, len(column) // _CELLS_ASKED)]).to_pylist()
    return [cell for cell in cells if kind_of(cell) is not Kind.EMPTY]


def _mostly(answers: list[bool]) -> bool:
    return sum(answers) > len(answers) / 2


def _part(name: str) -> str | None:
    return next((part for part, names in _PARTS.items() if name.casefold() in names), None)


def _is_time_of_day(cell: str) -> bool:
    moment = split_moment(cell)
    return not moment.date and moment.seconds is not None


def _has_time_of_day(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return column.dt.time.nunique() > 1
    return len({split_moment(cell).seconds for cell in _sample(column.drop_duplicates())}) > 1


def _numbers(column: pd.Series) -> NDArray[np.float64] | None:
    """The column's values if it is one of plain numbers."""
    if not is_text(column):
        return _finite(column.to_numpy(np.float64))
    sample = _sample(column)
    if not _mostly([bool(re.fullmatch(r"-?[\d.,]+(e[-+]?\d+)?", cell, re.I)) for cell in sample]):
        return None
    if all(re.fullmatch(r"\d\d\.[12]\d{3}|[12]\d{3}\.(0[1-9]|1[0-2])", cell) for cell in sample):
        return None
    numbers = parse_numbers(as_text(column))
    if numbers.unreadable.mean() > 0.5:
        return None
    return _finite(numbers.with_comma if numbers.marks == {","} else numbers.with_point)


def _finite(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _whole(numbers: NDArray[np.float64]) -> pa.Array:
    return as_text(pd.Series(numbers).astype("Int64"))


def _are_compact_dates(numbers: NDArray[np.float64]) -> bool:
    """Whether these are years, or dates like 202401, 20240131 or 202401311200."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or (known % 1).any() or not 1700 <= known.min() <= known.max() < 1e14:
        return False
    cells = [f"{number:.0f}" for number in known[:: max(1, len(known) // 200)]]
    if len({len(cell) for cell in cells}) > 1:
        return False
    return all("1700" <= cell[:4] < "2300" and is_date(cell) for cell in cells)


def _coded_times(
    name: str, numbers: NDArray[np.float64], notes: list[str]
) -> pd.DatetimeIndex | None:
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
    if (
        np.nanmin(numbers) >= 10_000
        and typical < 80_000
        and re.search("(?i)dat|time|month|^ds$", name)
    ):
        notes.append(f"Read {quoted(name)} as Excel's day numbers.")
        return pd.DatetimeIndex(_EXCEL_EPOCH + np.round(numbers * 86_400).astype("timedelta64[s]"))
    return None


def _join_parts(table: RawTable, names: list[str]) -> pa.Array:
    parts = {_part(name): pd.Series(as_text(table.frame[name]).to_pylist()) for name in names}
    if letter := _DIVISIONS.get(names[1].casefold()):
        text = parts["year"] + "-" + letter + parts[None].str.lstrip("QqWw")
    elif "month" in parts:
        text = parts["year"] + "-" + parts["month"] + "-" + parts.get("day", "1")
    else:
        raise UserError("--time-column needs a month, quarter or week column beside the year.")
    if "hour" in parts:
        text += " " + parts["hour"] + ":" + parts.get("minute", "0")
    return as_text(text.where(parts["year"] != "", ""))


def _add_time_of_day(stamps: Stamps, table: RawTable, name: str) -> Stamps:
    column = table.frame[name]
    cells = as_text(column)
    if (numbers := _numbers(column)) is None:
        encoded = cells.dictionary_encode()
        moments = [split_moment(cell) for cell in encoded.dictionary.to_pylist()]
        both = np.array([moment[1:] for moment in moments], np.float64)[encoded.indices.to_numpy()]
        seconds, offsets = both.T
    else:
        offsets = np.full(len(numbers), np.nan)
        if (latest := np.nanmax(numbers, initial=0)) <= 24:
            seconds = numbers * (86_400 if latest < 1 else 3600)
        else:
            hours, minutes = np.divmod(numbers, 100)
            seconds = np.where((hours <= 24) & (minutes < 60), 3600 * hours + 60 * minutes, np.nan)
    dated = stamps.times.notna()
    if (failed := np.isnan(seconds) & dated).any():
        position = int(failed.argmax())
        raise UserError(
            f"Cannot read {quoted(cells[position].as_py())} in {quoted(name)} on "
            f"{table.place(position)} as a time of day. Mend it, or pass --time-column."
        )
    wall = stamps.times.tz_localize(None).normalize()
    times = wall + pd.TimedeltaIndex(np.round(seconds * 1e6).astype("timedelta64[us]"))
    return Stamps(times, None if np.isnan(offsets[dated]).any() else offsets)

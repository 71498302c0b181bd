"""Finding what tells the time of each row: a column, several columns, a counter, or nothing."""

import dataclasses
import itertools
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.read.spelling.dates import split_moment
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of, words_of
from tsjax.data.read.spelling.steps import tells_time
from tsjax.data.read.tables.labels import describes_rows, holds_words, is_id_name, labels_of
from tsjax.data.read.tables.raw import Table, Values, as_text, is_text, is_unnamed, is_word
from tsjax.data.read.times.numeric_times import (
    IF_COUNTS,
    are_compact_dates,
    are_compact_weeks,
    coded_times,
    counts_of,
    mostly,
    numbers_of,
    sample_of,
)
from tsjax.data.read.times.parse_column import Stamps, parse_stamps
from tsjax.data.read.times.time_of_day import add_time_of_day
from tsjax.errors import UserError
from tsjax.wording import quoted

_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "month": ("month", "mo", "mm", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "hour": ("hour", "hr", "hh", "stunde"),
    "minute": ("minute", "min"),
}
_DIVISIONS = {"Q": "quarter|qtr", "W": "(week|wk|woche|kw)( ?(no|nr|num|number))?"}
_CALENDARS = "^(epi|iso|mmwr) ?"
_IN_A_YEAR = {"day": 366, "week": 53, "month": 12, "quarter": 4}
_RANGES = ((1700, 2300), (1, 12), (1, 31), (0, 24), (0, 59))
"""Of the `_PARTS`."""
_HOUR_NAMES = r"(?i)time|he|(hour|hr)[ _]?end(ing)?|opr_hr"


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """The columns that tell the time, and each row's date or a count such as 0, 1, 2."""

    columns: list[str]
    times: pd.Index
    offsets: Values | None = None
    """The seconds east of UTC that stood beside the dates, if any did."""

    @property
    def is_dated(self) -> bool:
        return isinstance(self.times, pd.DatetimeIndex)

    @property
    def name(self) -> str:
        return next((name for name in self.columns if not is_unnamed(name)), "time")


def find_timeline(table: Table) -> Timeline | None:
    given = table.roles.time if table.roles else table.options.time_column
    are_counts = table.options.date_format == "none" or bool(table.roles and table.roles.counts)
    if are_counts:
        options = dataclasses.replace(table.options, date_format=None)
        table = dataclasses.replace(table, options=options)
    if is_word(given, "none", table.names):
        return None
    names = table.named(given) if given else _detect(table)
    parts = {_part(name): name for name in names}
    if not names and (names := _unnamed_parts(table)):
        table.note(
            f"Took the first {len(names)} columns as the {', '.join([*_PARTS][: len(names)])}."
        )
        parts = dict(zip(_PARTS, names, strict=False))
    if not names:
        return None
    if len(names) > 1 and parts.get("year") == names[0]:
        return Timeline(names, *parse_stamps(_join_parts(table, parts), table, names[1]))
    if len(names) > 2:
        raise UserError("--time-column takes NAME, DATE,TIME or year,month,day,hour,minute.")
    column = table.frame[names[0]]
    if column.dtype.kind == "M":
        stamps = Stamps(pd.DatetimeIndex(column).as_unit("us"))
    elif table.options.date_format or (numbers := counts_of(column)) is None:
        cells = as_text(column)
        if table.options.date_format and len(names) == 2:
            space = pa.scalar(" ", cells.type)
            cells = pc.binary_join_element_wise(cells, as_text(table.frame[names[1]]), space)
            return Timeline(names, *parse_stamps(cells, table))
        stamps = parse_stamps(cells, table, names[0])
    elif are_counts:
        return Timeline(names[:1], pd.Index(numbers))
    elif re.search("(?i)week|ww", names[0]) and are_compact_weeks(numbers):
        cells = as_text(pd.Series(numbers).astype("Int64"))
        stamps = parse_stamps(pc.replace_substring_regex(cells, r"\d\d$", r"W\0"), table, names[0])
    elif are_compact_dates(numbers):
        if numbers[~np.isnan(numbers)].max() < 1e4 and _part(names[0]) != "year":
            table.note(f"Read {quoted(names[0])} as years. {IF_COUNTS}")
        stamps = parse_stamps(as_text(pd.Series(numbers).astype("Int64")), table)
    elif (coded := coded_times(names[0], numbers, table.notes)) is not None:
        stamps = Stamps(coded)
    else:
        return Timeline(names[:1], pd.Index(numbers))
    if len(names) == 2:
        stamps = add_time_of_day(stamps, table, names[1])
    return Timeline(names, *stamps)


def _detect(table: Table) -> list[str]:
    frame = table.frame
    samples = {name: sample_of(frame[name]) if is_text(frame[name]) else [] for name in table.names}
    dated = [
        name
        for name in table.names
        if frame[name].dtype.kind == "M"
        or mostly([kind_of(cell) is Kind.DATE for cell in samples[name]])
    ]
    # A date that never changes, such as that of the export, yields to any other time.
    fixed = dated if len(frame) > 1 and all(frame[n].nunique() == 1 for n in dated) else []
    if fixed and not any(_is_time_of_day(cells[0]) for cells in samples.values() if cells):
        others = [name for name in table.names if name not in fixed and not _is_hour(name)]
        named = filter(is_time_name, others)
        dated = [name for name in named if _may_tell_time(table, name, samples[name])] or fixed
    if not dated:
        parts = {_part(name): name for name in table.names}
        present = [part in parts for part in _PARTS]
        if (leading := [*present, False].index(False)) > 1:
            return [parts[part] for part in list(_PARTS)[:leading]]
        divisions = [name for name in table.names if _division(name)]
        if "year" in parts and divisions:
            return [parts["year"], divisions[0]]
        dated = [name for name in table.names if _may_tell_time(table, name, samples[name])]
    if not dated:
        return []
    date = max(dated, key=lambda name: (frame[name].nunique() > 1, is_time_name(name)))
    if frame[date].nunique() == len(frame) or _has_time_of_day(frame[date]):
        return [date]
    for name in table.names:
        if name != date and mostly([_is_time_of_day(cell) for cell in samples[name]]):
            return [date, name]
    return [date, *[name for name in table.names if _is_hour(name) and name != date][:1]]


def _unnamed_parts(table: Table) -> list[str]:
    """The first columns of a text without names, if they count years, months, and so on."""
    names = list(itertools.takewhile(is_unnamed, table.names[:-1] if table.delimiter else []))
    keys = np.zeros(len(table.frame))
    for count, (name, (low, high)) in enumerate(zip(names, _RANGES, strict=False), start=1):
        numbers = numbers_of(table.frame[name])
        if numbers is None or not np.isin(numbers, range(low, high + 1)).all():
            break
        keys = 100 * keys + numbers
        if count > 1 and len(keys) > 2 and (np.diff(keys) > 0).mean() > 0.95:
            return names[:count]
    return []


def _is_hour(name: str) -> bool:
    return _part(name) == "hour" or re.fullmatch(_HOUR_NAMES, name) is not None


def _may_tell_time(table: Table, name: str, sample: list[str]) -> bool:
    """For columns that are not plainly dates: numbers in order, and text of an unknown spelling."""
    first = name == table.frame.columns[0]
    is_named = is_time_name(name) or (name == "d" and all(map(tells_time, sample or [""])))
    if table.frame.shape[1] == 1 or not (first or is_named):
        return False
    numbers = counts_of(table.frame[name]) if is_named else numbers_of(table.frame[name])
    if numbers is None:
        if not sample or mostly([_is_time_of_day(cell) for cell in sample]):
            return False
        is_expected = is_time_name(name) or table.options.date_format
        pattern = r"\d" if is_expected else r"\d+[-./]\w+[-./]\d+"
        return mostly([bool(re.search(pattern, cell)) for cell in sample])
    known = numbers[~np.isnan(numbers)]
    steps = np.diff(known)
    if not steps.any():
        return False
    if are_compact_dates(numbers) and (is_time_name(name) or known.min() > 1e7):
        return is_time_name(name) or bool((steps >= 0).all())
    if 5e8 < known.min() < known.max() < 3e9 and (steps > 0).all() and not (known % 60).any():
        return True  # Unix times on whole minutes, whatever their name.
    # A long table starts again for each series, so a few steps may go the other way.
    moves = np.abs(steps[steps != 0])
    regular = np.isclose(moves, np.median(moves), rtol=0.05).mean() > 0.5
    ordered = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8
    # A weekday or a month number also climbs in steps, but it is a feature.
    cyclic = known.max() <= _IN_A_YEAR.get(name.casefold(), -np.inf) and np.ptp(np.sign(steps)) == 2
    if is_named and (cyclic or not ordered) and regular and _counts_for_each(table, name, numbers):
        return True
    return is_named and (name == "ds" or bool(regular and ordered and not cyclic))


def _counts_for_each(table: Table, name: str, numbers: Values) -> bool:
    """Whether the numbers rise within each series that the table's labels name."""
    frame = table.frame
    labels = [
        other
        for other in table.names
        if other != name
        and (is_id_name(other) or holds_words(frame[other]))
        and frame[other].nunique() <= len(frame) / 3
        and not describes_rows(frame[other], other)
    ]
    for columns in [[other] for other in labels] + [labels][: len(labels) > 1]:
        steps = pd.Series(numbers).groupby([labels_of(frame[other]) for other in columns]).diff()
        if steps.count() > len(frame) / 2 and (steps.dropna() > 0).all():
            return True
    return False


def _part(name: str) -> str | None:
    name = "year" if re.fullmatch(f"{_CALENDARS}year", words_of(name)) else name.lstrip("#")
    return next((part for part, names in _PARTS.items() if name.casefold() in names), None)


def _division(name: str) -> str | None:
    """The letter of a column of quarters or of weeks."""
    words = re.sub(_CALENDARS, "", words_of(name))
    return next((letter for letter, own in _DIVISIONS.items() if re.fullmatch(own, words)), None)


def _is_time_of_day(cell: str) -> bool:
    moment = split_moment(cell)
    return not moment.date and moment.seconds is not None


def _has_time_of_day(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return column.dt.time.nunique() > 1
    return len({split_moment(cell).seconds for cell in sample_of(column.drop_duplicates())}) > 1


def _join_parts(table: Table, names: dict[str | None, str]) -> pa.Array:
    """`names` has the column of each part, and under None that of a quarter or a week."""
    parts = {part: pd.Series(as_text(table.frame[n]).to_pylist()) for part, n in names.items()}
    if letter := _division(names.get(None, "")):
        text = parts["year"] + "-" + letter + parts[None].str.lstrip("QqWw")
    elif "month" in parts:
        text = parts["year"] + "-" + parts["month"] + "-" + parts.get("day", "1")
    else:
        raise UserError("--time-column needs a month, quarter or week column beside the year.")
    if "hour" in parts:
        text += " " + parts["hour"] + ":" + parts.get("minute", "0")
    return as_text(text.where(parts["year"] != "", ""))

"""The .tsf format of the Monash forecasting archive, which has a line for each series."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.clock import Clock
from tsjax.data.read import limits
from tsjax.data.read.tables.raw import TEXT, RawTable, Roles, column_names
from tsjax.errors import UserError, unknown
from tsjax.wording import quoted

_START = re.compile(rb"\s*(?:#[^\r\n]*\s+)*+@(relation|attribute)\b", re.IGNORECASE)
_STEPS = {
    **{"yearly": "12MS", "quarterly": "3MS", "monthly": "MS", "weekly": "7D", "daily": "D"},
    **{"hourly": "h", "half_hourly": "30min", "minutely": "min"},
}
_UNITS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "D"}


def is_tsf(data: bytes) -> bool:
    return _START.match(data) is not None


def read_tsf(data: bytes, notes: list[str]) -> RawTable:
    """As a long table. Without a start or a frequency, each series counts its steps from 1."""
    kinds, step, lines = _split(data.decode())
    limits.check_shape(sum(cells[-1].count(",") + 1 for cells in lines.values()), 1)
    cells = pd.DataFrame(list(lines.values()), list(lines), [*kinds, "\0values"])
    values = pc.split_pattern(pa.array(cells.pop("\0values"), pa.large_string()), ",")
    lengths = pc.list_value_length(values).to_numpy()
    series = np.repeat(np.arange(len(cells)), lengths)
    steps = np.arange(len(series)) - (np.cumsum(lengths) - lengths)[series]
    dated = next((name for name, kind in kinds.items() if kind == "date"), None)
    has_dates = bool(dated and step)
    times = _times(cells[dated], str(step), series, steps) if has_dates else steps + 1
    labels = _labels(cells[[name for name, kind in kinds.items() if kind != "date"]])
    names = column_names([str(labels.name), "time" if has_dates else "step", "value"], notes)
    texts = pd.arrays.ArrowExtensionArray(pc.utf8_trim_whitespace(values.flatten()))
    columns = (pd.array(labels, TEXT)[series], times, texts)
    frame = pd.DataFrame(dict(zip(names, columns, strict=True))).set_axis(cells.index[series])
    return RawTable(frame, ",", roles=Roles(names[1], (names[0],), counts=not has_dates))


def _split(text: str) -> tuple[dict[str, str], str | None, dict[int, list[str]]]:
    """The type of each attribute, the step, and the cells of each series by its line's number."""
    kinds: dict[str, str] = {}
    step, lines, in_data = None, {}, False
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if not line or line.startswith("#"):
            continue
        if in_data:
            lines[number] = [cell.strip() for cell in line.split(":")]
            if len(lines[number]) != len(kinds) + 1:
                raise UserError(
                    f"Line {number} has {len(lines[number]) - 1} attributes before its values, but "
                    f"the file declares {len(kinds)}. Mend it."
                )
            continue
        tag, *words = line.split()
        if (tag := tag.lower()) == "@attribute" and len(words) > 1:
            kinds[words[0]] = words[1].lower()
        elif tag == "@frequency" and words:
            step = _step(words[0].lower())
        in_data = tag == "@data"
    if not lines:
        raise UserError("This .tsf file has no series below a line @data.")
    return kinds, step, lines


def _step(word: str) -> str:
    count, _, unit = word.partition("_")
    if re.fullmatch(r"[1-9][0-9]{0,3}", count) and unit in _UNITS:
        return count + _UNITS[unit]
    if word not in _STEPS:
        raise unknown("@frequency", word, [*_STEPS, "10_minutes", "4_seconds"])
    return _STEPS[word]


def _labels(attributes: pd.DataFrame) -> pd.Series:
    """The first attributes that tell the series apart, or else their numbers."""
    for count in range(1, attributes.shape[1] + 1):
        labels = attributes.iloc[:, :count].agg("/".join, axis="columns")
        if labels.is_unique and (labels != "").all():
            return labels.rename(attributes.columns[0])
    return pd.Series(np.arange(len(attributes)) + 1, name="series").astype(str)


def _times(starts: pd.Series, step: str, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
    times = np.empty(len(series), "datetime64[us]")
    codes, distinct = pd.factorize(starts)
    for code, rows in pd.Series(steps).groupby(codes[series]).indices.items():
        day, _, hours = distinct[code].partition(" ")
        try:
            start = pd.Timestamp(np.datetime64(f"{day}T{hours.replace('-', ':') or '00'}", "us"))
        except ValueError:
            raise UserError(
                f"Cannot read {quoted(distinct[code])} on line {starts.index[codes == code][0]} as "
                "a start like 2010-01-31 00-00-00. Mend it."
            ) from None
        is_end = step.endswith("MS") and start.is_month_end
        times[rows] = Clock("", start, step.replace("MS", "ME") if is_end else step).at(steps[rows])
    return times

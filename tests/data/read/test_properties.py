import csv
import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support import shapes
from tsjax.data import Clock, load
from tsjax.data.safe_csv import guard, unguard
from tsjax.errors import UserError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
starts = st.dates(datetime.date(1975, 1, 1), datetime.date(2035, 1, 1))


def as_csv(rows, delimiter=","):
    csv.writer(buffer := io.StringIO(), delimiter=delimiter).writerows(rows)
    return buffer.getvalue()


@seeded
@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=3, max_size=30),
    marks=st.sampled_from(["_.", ",.", "_,", ".,", " ,", "'."]),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], [["Export, 2024"]], [["Site", "7"], []]]),
    newest_first=st.booleans(),
)
def test_any_dialect_gives_the_same_values(
    read, cents, marks, delimiter, encoding, title, newest_first
):
    values = [cent / 100 for cent in cents]
    spelling = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    days = pd.date_range("2024-01-01", periods=len(values)).strftime("%Y-%m-%d")
    rows = [[day, f"{x:,.2f}".translate(spelling)] for day, x in zip(days, values, strict=True)]
    text = as_csv([*title, ["date", "Größe"], *rows[:: -1 if newest_first else 1]], delimiter)
    series = read(text.encode(encoding), missing=("none",))
    assert (series.channels, series.values[:, 0].tolist()) == (("Größe",), values)


@seeded
@given(
    start=starts,
    step=st.sampled_from(["15min", "h", "D", "W", "MS", "ME"]),
    rows=st.integers(3, 60),
    pattern=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d"]),
)
def test_dates_are_read_right_or_the_flag_is_named(read, start, step, rows, pattern):
    times = pd.date_range(start, periods=rows, freq=step)
    text = as_csv([["when", "x"], *([time, 1.5] for time in times.strftime(pattern + " %H:%M"))])
    try:
        series = read(text)
    except UserError as error:
        assert "--date-order" in str(error)
        series = read(text, date_order=pattern[1::3].lower())
    assert list(series.clock.timestamps(0, len(series.values))) == list(times)


@seeded
@given(
    start=starts,
    step=st.sampled_from(["s", "10min", "h", "D", "B", "MS", "QE"]),
    lost=st.sets(st.integers(1, 38), max_size=8),
    seed=st.integers(0, 99),
)
def test_lost_and_shuffled_rows_keep_their_place(read, start, step, lost, seed):
    times = pd.date_range(start, periods=40, freq=step)
    kept = np.random.default_rng(seed).permutation(sorted(set(range(40)) - lost))
    series = read(as_csv([["time", "x"], *([times[row], row] for row in kept)]))
    expected = [np.nan if row in lost else row for row in range(40)]
    np.testing.assert_array_equal(series.values[:, 0], expected)


@st.composite
def frames(draw, steps=("h", "D", "MS", "YS"), least=8, gaps=True):
    """Series with values in their first and last rows, and perhaps none in some others."""
    step, rows = draw(st.sampled_from(steps)), draw(st.integers(least, least + 30))
    names = st.sampled_from(["Chad", "Köln", "el niño", "x-1", "T2", "load"])
    names = draw(st.lists(names, min_size=2, max_size=4, unique=True))
    random = np.random.default_rng(draw(st.integers(0, 99)))
    values = random.normal(0, draw(st.sampled_from([1, 100])), (rows, len(names))).round(3)
    values[1:-1][random.random(values[2:].shape) < 0.1 * gaps] = np.nan
    return pd.DataFrame(
        values, pd.date_range(draw(starts), periods=rows, freq=step, name="time"), names
    )


def assert_holds(series, frame):
    assert list(series.channels) == list(frame)
    assert list(series.clock.timestamps(0, len(series.values))) == list(frame.index)
    np.testing.assert_allclose(series.values, frame, rtol=1e-12)


@pytest.mark.parametrize("shape", shapes.SHAPES)
@settings(seeded, max_examples=12)
@given(frame=frames())
def test_each_shape_reads_back_the_same(read, shape, frame):
    written = shapes.SHAPES[shape](frame)
    assert_holds(read(written) if isinstance(written, str | bytes) else load(written), frame)


@settings(seeded, max_examples=20)
@given(frame=frames(), levels=st.integers(2, 3), named=st.booleans(), as_workbook=st.booleans())
def test_stacked_names_read_back_as_pandas_has_them(read, frame, levels, named, as_workbook):
    frame = pd.concat({"Close": frame, "Open": -frame}, axis="columns", sort=False)
    if levels == 3:
        frame = pd.concat({"a": frame, "b": 2 * frame}, axis="columns", sort=False)
    frame = frame if named else frame.rename_axis(None)
    series = read(shapes.workbook("openpyxl")(frame) if as_workbook else frame.to_csv())
    assert_holds(series, frame.set_axis(frame.columns.map("/".join), axis="columns"))
    assert series.channels == load(frame).channels


@settings(seeded, max_examples=20)
@given(frame=frames(steps=["h"], gaps=False))
def test_series_with_their_own_times_read_back_the_same(read, frame):
    assert_holds(read(shapes.own_times(frame), frequency="h"), frame)


@settings(seeded, max_examples=20)
@given(frame=frames(least=60, gaps=False), seed=st.integers(0, 99), share=st.floats(0.15, 0.9))
def test_omitted_zeros_read_back_the_same(read, frame, seed, share):
    frame = (frame.abs().round() + 1) * (np.random.default_rng(seed).random(frame.shape) < share)
    frame.iloc[[0, 1, -1], 0] = 1
    frame.iloc[5] = 2
    table = shapes.long(frame).query("value > 0")
    assert_holds(read(table.to_csv(index=False), fill="zero", calendar="full"), frame)


@seeded
@given(
    start=starts,
    step=st.sampled_from(["15min", "h", "D"]),
    days=st.sets(st.integers(0, 6), min_size=2),
    hours=st.sampled_from([range(24), range(9, 17), [8, 9, 10, 14, 15], [22, 23, 0, 1]]),
    zone=st.sampled_from([None, "Asia/Tokyo"]),
)
def test_closed_times_are_no_steps_now_or_later(start, step, days, hours, zone):
    times = pd.date_range(start, start + datetime.timedelta(weeks=10), freq=step, tz=zone)
    times = times[times.day_of_week.isin(days) & (times.hour.isin(hours) | (step == "D"))]
    rows = int(0.8 * len(times))
    series = load(pd.Series(np.arange(rows) + 0.5, times[:rows]))
    np.testing.assert_array_equal(series.values[:, 0], np.arange(rows) + 0.5)
    assert list(Clock.from_json(series.clock.to_json()).timestamps(0, len(times))) == list(times)


FRAGMENTS = [
    *(",", ",", ";", "\t", "\n", "\n", "\n", '"', " ", "#", "-", "x", "é", "time", "year", "month"),
    *("hour", "unique_id", "ds", "y", "1", "0", "2.5", "1,234", "1e400", "nan", "-9999", "12:30"),
    *("2024-01-01", "2024-01-02", "01/02/03", "20240101", "1704067200", "2024", "Z", "+01:00"),
    *("2025", "2026", "d_1", "<1", "[", "]", "{", "}", ":", "@data", "@relation r", "sensor"),
]
pieces = st.sampled_from(FRAGMENTS)
tables = st.lists(st.lists(pieces, min_size=3, max_size=3), max_size=6).map(as_csv)
documents = st.recursive(
    st.none() | st.integers(0, 3) | pieces,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["time", "data", "columns", "0", "1", "2024-01-01"]), inner
        )
    ),
).map(json.dumps)
texts = st.lists(pieces, max_size=40).map("".join)


@settings(seeded, max_examples=300)
@given(st.one_of(st.binary(max_size=60), texts, tables, documents))
def test_any_content_gives_a_sound_series_or_a_message(read, content):
    try:
        series = read(content)
    except UserError as error:
        assert str(error).startswith("file.csv: ")
    else:
        assert series.values.shape[1] == len(set(series.channels)) > 0
        assert not np.isinf(series.values).any()


@seeded
@given(st.text("'=+-@\t\r x", max_size=5))
def test_the_spreadsheet_guard_is_safe_and_reversible(text):
    assert not guard(text).startswith(tuple("=+-@\t\r"))
    assert unguard(guard(text)) == text

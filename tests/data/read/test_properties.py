import csv
import datetime
import io

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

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


FRAGMENTS = [
    *(",", ",", ";", "\t", "\n", "\n", "\n", '"', " ", "#", "-", "x", "é", "time", "year", "month"),
    *("hour", "unique_id", "ds", "y", "1", "0", "2.5", "1,234", "1e400", "nan", "-9999", "12:30"),
    *("2024-01-01", "2024-01-02", "01/02/03", "20240101", "1704067200", "2024", "Z", "+01:00"),
]
pieces = st.sampled_from(FRAGMENTS)
tables = st.lists(st.lists(pieces, min_size=3, max_size=3), max_size=6).map(as_csv)


@settings(seeded, max_examples=200)
@given(st.one_of(st.binary(max_size=60), st.lists(pieces, max_size=40).map("".join), tables))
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

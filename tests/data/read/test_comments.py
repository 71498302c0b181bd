"""Blocks of comments above the data."""

import numpy as np
import pandas as pd
import pytest

MONTHS = pd.date_range("2010-01-01", periods=30, freq="MS")
ROWS = [f"{time.year} {time.month:3} {n}.5 {n}.25" for n, time in enumerate(MONTHS)]
PROSE = [
    ["Gauge, monthly means", "", "Gaps carry code -99.99", "", "mean count"],
    ["Values are in metres"],
    ["Monthly tide gauge data"],
    ["GAUGE NORTH PIER EXPORT", "columns as usual"],
    ["Contact: Jo at Pier", 'An open " quote'],
    ["Licence text, line after line"] * 450,
]


def commented(marker, lines):
    if marker == "/*":
        return ["/*", *lines, "*/"]
    return [f"{marker} {line}".strip() for line in lines]


def assert_months(series, channels):
    assert series.channels == channels
    assert (series.clock.start, series.clock.frequency) == (MONTHS[0], "MS")
    np.testing.assert_array_equal(series.values, np.arange(30)[:, None] + [0.5, 0.25])


@pytest.mark.parametrize(
    ("marker", "lines"),
    [*(("#", lines) for lines in PROSE), *((m, PROSE[0]) for m in ("%", "//", ";", "!", "/*"))],
)
def test_no_sentence_names_the_columns(read, marker, lines):
    series = read("\n".join([*commented(marker, lines), *ROWS]))
    assert_months(series, ("column_3", "column_4"))
    assert "of comments above the data" in series.notes[0]


@pytest.mark.parametrize("marker", ["#", "%", "//"])
@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("after", [[], ["-----"], ["Units are metres"]])
def test_a_comment_may_hold_the_names(read, marker, delimiter, after):
    names, *rows = (delimiter.join(row.split()) for row in ["year month low high", *ROWS])
    lines = [*commented(marker, [*PROSE[0], names, *after]), *rows]
    lines.insert(-5, f"{marker} sensor swapped, 2 days lost")
    assert_months(read("\n".join(lines)), ("low", "high"))


@pytest.mark.parametrize("head", ["# pier, gauge\n# Made up", "#\n# North pier, tide gauge"])
def test_a_sentence_with_a_comma_names_no_columns(read, head):
    assert read(f"{head}\n" + "1.5,2.5\n" * 9).channels == ("column_1", "column_2")


def test_a_sentence_below_a_title_names_no_columns(read):
    series = read("\n".join(["Export", "# Gaps carry the code", *ROWS]))
    assert_months(series, ("column_3", "column_4"))


@pytest.mark.parametrize(
    ("head", "names"),
    [("# Wind speed, air temp", ("Wind speed", "air temp")), ("# 7738 7675", ("7738", "7675"))],
)
def test_a_lone_comment_that_fits_holds_the_names(read, head, names):
    assert read(f"{head}\n" + f"1.5{',' * (',' in head)} 2.5\n" * 9).channels == names


@pytest.mark.parametrize("marker", ["#", "#Fields: ", "# Columns: "])
def test_names_may_follow_the_marker_or_an_announcement(read, marker):
    assert_months(read("\n".join([f"{marker}year month low high", *ROWS])), ("low", "high"))


@pytest.mark.parametrize("head", ["#,a,b", "% up,a,b", ";a;b", "# of visits by day,a,b"])
def test_a_name_may_begin_like_a_comment(read, head):
    row = "7,1.5,2.5\n".replace(",", ";" if ";" in head else ",")
    assert read(f"{head}\n{row * 9}").channels[-2:] == ("a", "b")


def test_a_first_cell_that_is_missing_starts_no_comment(read):
    assert len(read("-- 1.5\n" + "2.5 3.5\n" * 9).values) == 10


def test_columns_without_names_may_count_down_to_the_hour(read):
    times = pd.date_range("2024-02-28", periods=60, freq="h")
    series = read("\n".join(times.strftime("%Y %m %d %H 1.5 7")))
    assert (series.clock.start, series.clock.frequency) == (times[0], "h")
    assert series.values.tolist() == [[1.5, 7]] * 60
    assert read("".join(f"{1900 + n % 7} {n % 5 + 1} 1.5\n" for n in range(30))).clock is None

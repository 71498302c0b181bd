import numpy as np
import pandas as pd
import pytest

from tsjax.data import ReadOptions, load
from tsjax.errors import UserError

EDITS = {
    "title": lambda lines: ["Meter export", "", "Created,2024-02-01", *lines],
    "padded title": lambda lines: ["Report,,", ",,", *lines],
    "date as title": lambda lines: ["2024-02-01", *lines],
    "comments": lambda lines: ["# site 4, north", *lines[:9], "# restart", *lines[9:]],
    "commented header": lambda lines: ["# " + lines[0], *lines[1:]],
    "units": lambda lines: [lines[0], ",kW,°C", *lines[1:]],
    "blank rows": lambda lines: ["", *lines[:9], "", ",,", *lines[9:], "", ""],
    "total": lambda lines: [*lines, "Total,140000,3", "Source: meter 7"],
    "subtotal": lambda lines: [*lines[:25], "Subtotal,9,9", *lines[25:]],
    "joined files": lambda lines: [*lines[:40], lines[0], *lines[40:]],
    "padding": lambda lines: [line.replace(",", " ,\u00a0 ") + " " for line in lines],
    "trailing delimiter": lambda lines: [lines[0], *(line + "," for line in lines[1:])],
    "excel's sep": lambda lines: ["sep=,", *lines],
    "quotes": lambda lines: ['"' + line.replace(",", '","') + '"' for line in lines],
    "newest first": lambda lines: [lines[0], *lines[:0:-1]],
    "row numbers": lambda lines: [f"{n - 1 if n else ''},{line}" for n, line in enumerate(lines)],
}


@pytest.mark.parametrize("edit", EDITS)
def test_decoration_changes_nothing(clean, read, assert_clean, edit):
    assert_clean(read("\n".join(EDITS[edit](clean.to_csv(index=False).splitlines()))))


@pytest.mark.parametrize("newline", ["\r\n", "\r", "\r\r\n"])
def test_line_endings(clean, read, assert_clean, newline):
    assert_clean(read(clean.to_csv(index=False, lineterminator=newline)))


def test_repeated_and_blank_names_are_made_distinct(read):
    series = read("a, a ,a_2,\n1.5,2,3,4\n2.5,3,4,9\n")
    assert series.channels == ("a", "a_3", "a_2", "column_4")


def test_a_file_without_names_loses_no_row(clean, read, assert_clean):
    assert_clean(read(clean.to_csv(index=False, header=False)), ("column_2", "column_3"))
    values = clean[["load", "temp"]]
    np.testing.assert_array_equal(read(values.to_csv(index=False, header=False)).values, values)


@pytest.mark.parametrize("names", [[773869, 767541], [0, 1]])
def test_a_numeric_header_is_recognised(clean, read, names):
    text = clean[["load", "temp"]].to_csv(index=False, header=names)
    assert read(text).channels == tuple(map(str, names))
    assert len(read(text, header=0).values) == 97


def test_a_doubtful_first_row_names_the_flag(read):
    text = "3,7,5\n" + "".join(f"{n % 9}.5,{n % 7}.25,{n % 8}.75\n" for n in range(30))
    with pytest.raises(UserError, match="--header 1"):
        read(text)
    assert read(text, header=1).channels == ("3", "7", "5")


def test_los_speed_has_a_numeric_header_and_no_clock(shared):
    series = load(shared("data/los_speed.csv"))
    assert (series.values.shape, series.channels[0], series.clock) == ((2016, 207), "773869", None)


def test_without_dates_a_row_of_empty_cells_keeps_its_step(read):
    series = read("a,b\n1.5,2\n,\n\n3.5,4\n")
    np.testing.assert_array_equal(series.values, [[1.5, 2], [np.nan, np.nan], [3.5, 4]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2024-01-11 04:00:00,1,5,2", "Line 6 has 4 cells"),
        ('2024-01-11 04:00:00,"1.5,2', "line 6 a quote"),
    ],
)
def test_a_row_whose_cells_may_have_shifted_is_refused(clean, read, line, message):
    lines = clean.to_csv(index=False).splitlines()
    with pytest.raises(UserError, match=message):
        read("\n".join([*lines[:5], line, *lines[6:]]))


def test_a_spoilt_first_row_is_not_taken_for_a_title(clean, read):
    assert read("a,b\nERR,1\n" + "1.5,2\n2.5,3\n" * 5).values.shape == (11, 2)
    with pytest.raises(UserError, match="'2024-01-1O 00:00:00' on line 2"):
        read(clean.to_csv(index=False).replace("11 00", "1O 00"))


@pytest.mark.parametrize(("top", "names"), [("lat,lon\n52.5,13.4\n\n", "a,b"), ("", "2m,10m")])
def test_names_are_found_without_dates_to_go_by(read, top, names):
    series = read(f"{top}{names}\n" + "1.5,2\n2.5,3\n" * 5)
    assert (len(series.values), ",".join(series.channels)) == (10, names)


@pytest.mark.parametrize("names", [("unique_id", "ds", "y"), ("sensor", "when", "reading")])
@pytest.mark.parametrize("by_time", [False, True])
def test_long_tables_equal_wide_ones(clean, read, assert_clean, names, by_time):
    long = clean.melt("time")[["variable", "time", "value"]]
    long = long.sort_values("time", kind="stable") if by_time else long
    assert_clean(read(long.to_csv(index=False, header=list(names))))
    assert_clean(load(long.set_index(["variable", "time"])))


def test_long_tables_with_several_keys_and_values():
    days = pd.date_range("2024-01-01", periods=9)
    keys = pd.MultiIndex.from_product([[1, 2], ["a", "b"], days], names=["store", "item", "date"])
    frame = pd.DataFrame({"sold": np.arange(36.0), "price": 2.5}, keys).reset_index()
    assert load(frame).channels[:3] == ("1/a/sold", "1/a/price", "1/b/sold")
    series = load(frame, ReadOptions(id_column="item,store", value_column="sold"))
    assert series.channels == ("a/1", "b/1", "a/2", "b/2")
    np.testing.assert_array_equal(series.values, np.arange(36).reshape(4, 9).T)


def test_a_long_table_may_count_steps_and_start_late(read):
    series = read("unique_id,ds,y\nb,1,5\nb,2,6\nb,3,7\na,2,1\na,3,2\n")
    np.testing.assert_array_equal(series.values, [[5, np.nan], [6, 1], [7, 2]])


def test_ids_that_look_the_same_are_one_series(read):
    spellings = ["Köln", "Ko\u0308ln", "\x1b[32mKöln\x1b[0m", "Köln\x00"] * 5
    rows = "".join(f"{name},{step},{step}.5\n" for step, name in enumerate(spellings))
    assert read("unique_id,ds,y\n" + rows).channels == ("Köln",)


def test_series_with_no_id_are_not_silently_averaged(clean):
    with pytest.raises(UserError, match="--id-column"):
        load(clean.melt("time").drop(columns="variable"))

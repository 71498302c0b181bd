"""What real exports have around the plain shapes that test_properties.py covers."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.support import shapes
from tsjax.data import ReadOptions, load
from tsjax.errors import UserError

LEVELS = np.array([[5.5], [50.5], [500.5]])
VALUES = LEVELS + np.arange(12)
PLACES = ("Chad", "Peru", "Fiji")


def across(headings, **labels):
    table = pd.DataFrame(labels or {"country": PLACES})
    return pd.concat([table, pd.DataFrame(VALUES, columns=list(headings))], axis="columns")


def assert_places(series, names=PLACES):
    assert series.channels == names
    np.testing.assert_array_equal(series.values, VALUES.T)


@pytest.mark.parametrize(
    ("pattern", "frequency"),
    [
        *((year, "12MS") for year in ("%Y", "%Y [YR%Y]", "Y%Y", "X%Y", "FY %Y", "POP_%Y")),
        *((month, "MS") for month in ("%YM%m", "%Y-%m", "%b-%y", "%Y%m")),
        *((day, "D") for day in ("%m/%d/%y", "X%Y.%m.%d", "%Y%m%d")),
    ],
)
def test_dates_along_the_header(read, pattern, frequency):
    times = pd.date_range("2001-01-13" if frequency == "D" else "2001", periods=12, freq=frequency)
    table = across(times.strftime(pattern))
    for series in (read(table.to_csv(index=False)), load(table)):
        assert_places(series)
        assert (series.clock.start, series.clock.frequency) == (times[0], frequency)


@pytest.mark.parametrize(
    ("headings", "frequency"),
    [
        ([f"{2000 + n}/{n + 1:02}" for n in range(12)], "12MS"),
        ([f"{2000 + n // 2}-S{n % 2 + 1}" for n in range(12)], "6MS"),
    ],
)
def test_fiscal_years_and_half_years(read, headings, frequency):
    assert_places(series := read(across(headings).to_csv(index=False)))
    assert (series.clock.start.year, series.clock.frequency) == (2000, frequency)


def test_a_first_row_of_dates_is_no_header(read):
    days = pd.date_range("2024-01-11", periods=30)
    table = pd.DataFrame({"a": days, "b": days.shift(1), "c": days.shift(2), "x": 1.5})
    assert read(table.to_csv(index=False, header=False)).values.shape == (30, 1)


@pytest.mark.parametrize("prefix", ["d_", "Week ", "t", "", "V"])
def test_counts_along_the_header_go_on_counting(read, prefix):
    first = 2 if prefix in ("", "V") else 1900
    series = read(across(f"{prefix}{first + n}" for n in range(12)).to_csv(index=False))
    assert_places(series)
    assert (series.clock, series.form.counter.first) == (None, first)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ({"id": ["a_1", "a_2", "b_1"], "store": [*"aab"], "state": "CA"}, ("a_1", "a_2", "b_1")),
        ({"store": [*"aab"], "item": [*"xyx"], "lat": [1.5, 2.5, 3.5]}, ("a/x", "a/y", "b/x")),
        (
            {"rank": [1, 2, 3], "place": PLACES, "since": ["2020-01-05"] * 2 + ["2021-03-01"]},
            PLACES,
        ),
        ({"code": [*"xyz"], "sku": [7, 3, 9]}, ("x", "y", "z")),
        ({"store_id": [7, 3, 9]}, ("7", "3", "9")),
    ],
)
def test_the_columns_that_name_a_row_are_found(read, labels, names):
    table = across(range(2001, 2013), **labels).assign(Total=1.5)
    assert_places(read(table.to_csv(index=False)), names)


def test_units_footers_empty_years_and_empty_rows_are_no_data(read):
    table = across(range(2001, 2013)).astype(object)
    table.insert(1, "2000", "..")
    table.loc[1.5] = ["Mars", *[".."] * 13]
    table.loc[-1] = ["", *["[t]"] * 13]
    text = table.sort_index().assign(**{"2013": ""}).to_csv(index=False) + ",,\nSource: a bank,,\n"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("API_WID.csv", text)
        archive.writestr("Metadata_Country_API_WID.csv", "x")
    assert_places(series := read(buffer.getvalue()))
    assert series.left_out == ("Mars",)


def test_rows_without_names_are_numbered(read):
    table = across(f"day_{n}" for n in range(12)).drop(columns="country")
    assert_places(read(table.to_csv(index=False)), ("1", "2", "3"))


def test_rows_of_one_name_are_not_merged(read):
    with pytest.raises(UserError, match="Line 2 and line 4 have the same 'country'"):
        read(across(range(2001, 2013), country=[*"aba"]).to_csv(index=False))


@pytest.mark.parametrize("names", [range(2001, 2013), range(12), [f"t{n}" for n in range(12)]])
@pytest.mark.parametrize("first", ["time", "step", "week", "label"])
def test_numbered_channels_stay_channels(read, names, first):
    values = 100 * np.arange(12) + np.arange(30)[:, None] + 0.5
    rows = {"time": pd.date_range("2024", periods=30), "step": range(30)}
    rows |= {"week": [f"Week {n}" for n in range(30)], "label": [f"{n}:00" for n in range(30)]}
    table = pd.DataFrame(values, pd.Index(rows[first], name=first), list(names))
    np.testing.assert_array_equal(read(table.to_csv()).values, values)


def test_a_download_of_stock_prices(read):
    text = "Price,Close,Volume\nTicker,QQA,QQA\nDate,,\n2024-01-02,1.5,7\n2024-01-03,2.5,8\n"
    series = read(text)
    assert (series.channels, series.clock.column) == (("Close/QQA", "Volume/QQA"), "Date")


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("Report\n,North,,South,\ntime,a,b,a,b", "North/a North/b South/a South/b"),
        ("time,a,a,b,b\n,1,2,1,2", "a/1 a/2 b/1 b/2"),
        ("time,a,a,b,b\n,min,max,min,max\n,°C,°C,°C,°C", "a/min a/max b/min b/max"),
        ("time,a,b,c,d\n,°C,°C,kW,kW", "a b c d"),
        ("Site,7,8,9,10\ntime,a,b,c,d\n# a remark", "a b c d"),
    ],
)
def test_further_rows_of_names_count_where_they_tell_columns_apart(read, head, names):
    series = read(head + "".join(f"\n2024-01-{day},1.5,2.5,3.5,4.5" for day in range(10, 20)))
    assert (" ".join(series.channels), series.clock.column) == (names, "time")
    assert series.values.tolist() == [[1.5, 2.5, 3.5, 4.5]] * 10


def test_series_of_the_monash_archive_keep_their_own_spans(read):
    head = "@relation r\n@attribute name string\n@attribute state string\n"
    dated = "@attribute start date\n@frequency 10_minutes\n@data\n"
    dated += "T1:NSW:2020-01-01 00-00-01:1,2,?,4\r\nT2:VIC:2021-01-01 00-10-01:5,6\r\n"
    series = read(head + dated, series="auto")
    assert (series.panel.labels, series.clock.frequency) == (("T1", "T2"), "10min")
    np.testing.assert_array_equal(series.values[:, 0], [1, 2, np.nan, 4, 5, 6])
    assert series.label(series.panel.firsts[1]) == "2021-01-01 00:10:01"
    counted = read(head + "@data\nT1:NSW:1,2,3\nT2:VIC:5,x,6")
    assert counted.form.counter == ("step", 1, 1)
    assert any("'x' on line 6" in note for note in counted.notes)


def test_the_records_inside_an_answer_are_found(clean, read, assert_clean):
    frame = clean.set_index("time")
    rows = json.loads(shapes.SHAPES["records"](frame))
    long = json.loads(shapes.SHAPES["long records"](frame))
    nested = [{"place": {"id": row.pop("sensor")}, **row} for row in map(dict, long)]
    columns = shapes.by_column(frame)
    each = [
        {"name": name, "points": [{"time": row["time"], "value": row[name]} for row in rows]}
        for name in frame
    ]
    for document in (
        {"status": "ok", "tags": ["a"], "result": {"count": 96, "rows": rows}},
        [{"page": 1, "total": 192}, nested],
        [long[:96], long[96:]],
        {"meta": {"symbol": "Q"}, "Daily": {row.pop("time"): row for row in map(dict, rows)}},
        [list(rows[0]), *(list(row.values()) for row in rows)],
        {"series": each},
        {own["name"]: own["points"] for own in each},
        [
            {"tags": {"host": own["name"]}, "values": [[*p.values()] for p in own["points"]]}
            for own in each
        ],
        {"chart": [{"time": columns.pop("time"), "quote": [columns]}]},
    ):
        assert_clean(read(json.dumps(document)))


@pytest.mark.parametrize(("key", "names"), [("latitude", ("7", "5")), ("elevation", ("1", "2"))])
def test_the_forecasts_of_several_places_stay_apart(clean, read, key, names):
    hourly = shapes.by_column(clean.set_index("time")[["load"]])
    series = read(json.dumps([{key: n, "timezone": "GMT", "hourly": hourly} for n in (7, 5)]))
    assert series.channels == names
    assert bool(series.form.repeated) == (key == "elevation")


def test_rows_of_unix_times_and_values(read):
    series = read(json.dumps([[1_704_067_200_000 + 3_600_000 * n, n + 0.5] for n in range(9)]))
    assert (series.channels, series.clock.frequency) == (("value",), "h")


def test_the_series_of_influxdb_go_by_their_tags(clean, read, assert_clean):
    head = (
        "#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,_field\n"
    )
    blocks = [
        head
        + "".join(f",,{number},{time},{x},{name}\n" for time, x in clean[["time", name]].to_numpy())
        for number, name in enumerate(["load", "temp"])
    ]
    assert_clean(read("\n".join(blocks)))


def test_messages_name_the_line_or_the_record(read):
    records = [json.dumps({"day": f"2024-02-{day}", "x": 1}) for day in (28, 29, 30)]
    with pytest.raises(UserError, match="'2024-02-30' on line 5"):
        read("\n\n".join(records))
    with pytest.raises(UserError, match="'2024-02-30' on record 3"):
        read(f"[{','.join(records)}]")
    with pytest.raises(UserError, match="Line 3 is not valid JSON"):
        read("\n".join(records)[:-4])


@pytest.mark.parametrize("shape", ["xlsx", "ods", "xls"])
def test_a_workbook_that_is_cut_short_is_refused(clean, read, shape):
    written = shapes.SHAPES[shape](clean.set_index("time"))
    with pytest.raises(UserError, match=r"damaged|no workbook"):
        read(written[: len(written) // 3])


def test_the_date_of_an_export_yields_to_its_periods(read):
    rows = (f"05/01/24 23:00:00,{place},{2001 + n},{n}.5" for place in PLACES for n in range(9))
    series = read("\n".join(["LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE", *rows]))
    assert (series.channels, series.clock.frequency) == (PLACES, "12MS")


@pytest.mark.parametrize(("name", "prefix"), [("week", ""), ("day", ""), ("d", "d_")])
@pytest.mark.parametrize("mode", ["joint", "auto"])
def test_a_count_that_starts_again_for_each_series_is_the_time(name, prefix, mode):
    table = across(f"{prefix}{n + 1}" for n in range(12)).set_index("country").stack()
    series = load(table.rename_axis(["country", name]).reset_index(), ReadOptions(series=mode))
    assert_places(series)
    assert series.form.counter == (name, 1, 1)


def test_the_days_of_named_months_are_one_series(read):
    rows = (f"{month},{day},{day}.5" for month in ("Jan", "Feb", "Mar") for day in range(1, 29))
    assert read("\n".join(["name,day,x", *rows])).channels == ("day", "x")

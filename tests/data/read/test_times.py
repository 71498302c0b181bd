import numpy as np
import pandas as pd
import pytest

from tsjax.data import ReadOptions, load
from tsjax.errors import UserError


def table(times):
    return "time,x\n" + "".join(f'"{time}",{row}.5\n' for row, time in enumerate(times))


def assert_times(series, times):
    assert list(series.clock.timestamps(0, len(series.values))) == list(times)
    np.testing.assert_array_equal(series.values[:, 0], np.arange(len(times)) + 0.5)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M",
        "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %I %p",
        "%a %b %d %H:%M:%S %Y",
        "%A, %d %B %Y at %H:%M",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y %H:00 - %d.%m.%Y %H:59",
    ],
)
def test_spellings_of_times(clean, read, assert_clean, pattern):
    spelt = clean.assign(time=clean["time"].dt.strftime(pattern))
    assert_clean(read(spelt.to_csv(index=False)))


@pytest.mark.parametrize(
    ("cells", "start", "frequency"),
    [
        (["2023-11", "2023-12", "2024-01"], "2023-11-01", "MS"),
        (["11/2023", "12/2023", "1/2024"], "2023-11-01", "MS"),
        (["2023.09", "2023.10", "2023.11"], "2023-09-01", "MS"),
        (["Nov-99", "Dec-99", "Jan-00"], "1999-11-01", "MS"),
        (["Dez 2023", "Januar 2024", "février 2024"], "2023-12-01", "MS"),
        (["202311", "202312", "202401"], "2023-11-01", "MS"),
        (["2023M11", "2023M12", "2024M01"], "2023-11-01", "MS"),
        (["2023Q4", "2024-Q1", "Q2 2024"], "2023-10-01", "3MS"),
        (["2021", "2022", "2023"], "2021-01-01", "12MS"),
        (["2020-W52", "2020-W53", "2021-W01"], "2020-12-21", "7D"),
        (["1st March 2024", "2nd March 2024", "3rd March 2024"], "2024-03-01", "D"),
        (["2024-01-01 23:00", "2024-01-01 24:00", "2024-01-02 01:00"], "2024-01-01 23:00", "h"),
        (["45292", "45293", "45294"], "2024-01-01", "D"),
        (["1704067200", "1704067260", "1704067320"], "2024-01-01T00:00Z", "min"),
        (["1704067200000", "1704067200500", "1704067201000"], "2024-01-01T00:00Z", "500ms"),
    ],
)
def test_spellings_of_periods(read, cells, start, frequency):
    series = read(table(cells))
    assert (series.clock.start, series.clock.frequency) == (pd.Timestamp(start), frequency)
    assert series.values[:, 0].tolist() == [0.5, 1.5, 2.5]


def test_day_or_month_first_names_the_flag(read):
    text = table(f"01/{n:02}/2024" for n in range(1, 11))
    with pytest.raises(UserError, match=r"line 3 .*--date-order dmy .* --date-order mdy"):
        read(text)
    assert read(text, date_order="dmy").clock.frequency == "MS"
    assert read(text, date_order="mdy").clock.frequency == "D"


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_regular_steps_settle_day_or_month_first(read, pattern):
    months = pd.date_range("2010-01-01", periods=150, freq="MS")
    assert_times(read(table(months.strftime(pattern))), months)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], "'01/15/2024' on line 4"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "'2024-02-30' on line 4"),
        (["Jan 11", "Jan 12", "Jan 13"], "no year"),
        (["2024#001", "2024#002", "2024#003"], "--date-format"),
    ],
)
def test_dates_that_cannot_be_trusted_are_refused(read, cells, message):
    with pytest.raises(UserError, match=message):
        read(table(cells))


def test_a_given_format_reads_any_spelling(read):
    series = read(table(["2024#001", "2024#002", "2024#003"]), date_format="%Y#%j")
    assert_times(series, pd.date_range("2024-01-01", periods=3))


def test_the_time_column_may_stand_anywhere_or_be_ignored(clean, read, assert_clean):
    text = clean[["load", "time", "temp"]].to_csv(index=False)
    assert_clean(read(text))
    assert read(text, time_column="none").clock is None
    with pytest.raises(UserError, match="Did you mean 'time'"):
        read(text, time_column="tme")


@pytest.mark.parametrize(
    "parts",
    [
        {"Date": "%d/%m/%Y", "Time": "%H:%M"},
        {"Uhrzeit": "%H:%M:%S", "Datum": "%d.%m.%Y"},
        {"date": "%Y%m%d", "time": "%H%M"},
        {"date": "%Y-%m-%d", "hour": "%H"},
        {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H"},
    ],
    ids="+".join,
)
def test_separate_date_and_time_columns(clean, read, assert_clean, parts):
    columns = {name: clean["time"].dt.strftime(pattern) for name, pattern in parts.items()}
    assert_clean(read(clean.drop(columns="time").assign(**columns).to_csv(index=False)))


def test_year_and_quarter_columns(read):
    text = "Year,Quarter,x\n" + "".join(f"{2020 + n // 4},{n % 4 + 1},{n}.5\n" for n in range(9))
    assert_times(read(text), pd.date_range("2020-01-01", periods=9, freq="QS"))


def test_a_measurement_named_like_a_time_stays_a_channel(read):
    assert read("response time,x\n5.1,1\n3.2,2\n9.9,3\n4.0,4\n").channels == ("response time", "x")


def test_a_step_counter_places_rows_without_a_clock(read):
    series = read("t,x\n0,5.5\n1,6.5\n2,7.5\n4,8.5\n")
    np.testing.assert_array_equal(series.values[:, 0], [5.5, 6.5, 7.5, np.nan, 8.5])
    assert series.clock is None


@pytest.mark.parametrize(
    ("step", "frequency"),
    [
        *[(step, step) for step in ("10s", "15min", "36h", "D", "B", "28D", "MS", "ME", "BME")],
        ("W", "7D"),
        ("QE", "3ME"),
        ("YS", "12MS"),
        (pd.DateOffset(months=1), "MS"),
    ],
)
def test_steps_continue_into_the_future(read, step, frequency):
    times = pd.date_range("2001-01-15", periods=60, freq=step)
    series = read(table(times[:40]))
    assert series.clock.frequency == frequency
    assert_times(series, times[:40])
    assert list(series.clock.timestamps(40, 20)) == list(times[40:])


def test_a_holiday_is_a_gap_and_a_weekend_is_not(read):
    series = read(table(pd.bdate_range("2024-01-01", periods=30).delete(10)))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [10]


@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
@pytest.mark.parametrize("step", ["30min", "D"])
def test_daylight_saving(read, start, step):
    zone = "Europe/Berlin"
    times = pd.date_range(start, periods=150, freq=step, tz=zone)
    local = table(times.tz_localize(None)).splitlines()
    assert_times(read(table(times), timezone=zone), times)
    assert_times(read("\n".join(local), timezone=zone), times)
    assert_times(read("\n".join([local[0], *local[:0:-1]]), timezone=zone), times)
    assert_times(load(pd.Series(np.arange(150) + 0.5, times)), times)
    own = times.tz_localize(None) if step == "D" else times
    assert_times(read(table(times)), own)
    assert_times(read(table(times.strftime("%d.%m.%Y %H:%M %Z"))), own)


def test_local_times_without_a_zone_keep_the_wall_clock(read):
    times = pd.date_range("2024-10-25", periods=97, freq="h", tz="Europe/Berlin").tz_localize(None)
    series = read(table(times))
    assert len(series.values) == 96
    assert any("--timezone" in note for note in series.notes)


def test_a_wrong_zone_is_refused(read):
    text = table(pd.date_range("2024-03-31", periods=9, freq="h"))
    with pytest.raises(UserError, match="line 4 does not exist in Europe/Berlin"):
        read(text, timezone="Europe/Berlin")
    with pytest.raises(UserError, match="Did you mean 'Europe/Berlin'"):
        read(text, timezone="Europe/Berln")


def test_jitter_is_snapped_to_the_grid(clean, assert_clean):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, 96), unit="s")
    assert_clean(load(clean.assign(time=clean["time"] + jitter)))


def test_irregular_times_need_a_step():
    seconds = np.sort(np.random.default_rng(0).choice(86_400, 500, replace=False))
    events = pd.Series(seconds * 0.5, pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"))
    with pytest.raises(UserError, match="--frequency"):
        load(events)
    series = load(events, ReadOptions(frequency="h"))
    np.testing.assert_allclose(series.values[:, 0], events.resample("h").mean())


@pytest.mark.parametrize("frequency", ["D", "MS", "ME"])
def test_a_coarser_step_averages(frequency):
    hourly = pd.Series(
        np.arange(2000) + 0.5, pd.date_range("2024-01-05 07:00", periods=2000, freq="h")
    )
    series, expected = (
        load(hourly, ReadOptions(frequency=frequency)),
        hourly.resample(frequency).mean(),
    )
    np.testing.assert_allclose(series.values[:, 0], expected)
    assert series.clock.start == expected.index[0]

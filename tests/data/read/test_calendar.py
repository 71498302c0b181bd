"""Opening hours, stamps at the end of the hour, a step that changes, and placeholders."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data import ReadOptions, load
from tsjax.data.usual import usual_seasons

NEW_YORK = "America/New_York"


def numbered(times, **options):
    return load(pd.Series(np.arange(len(times)) + 0.5, times), ReadOptions(**options))


def session(days, hours="09:30 15:30", step="30min", start="2024-02-05", zone=None):
    times = pd.date_range(start, periods=days * 288, freq="5min", tz=zone)
    first, last = hours.split()
    wanted = pd.date_range(first, last, freq=step).time
    return times[np.isin(times.time, wanted) & (times.day_of_week < 5)]


def assert_steps(series, times, rows):
    assert list(series.clock.timestamps(0, len(times))) == list(times)
    assert len(series.values) == rows


@pytest.mark.parametrize("days", [5, 9, 21, 84])
@pytest.mark.parametrize("zone", [None, NEW_YORK])
def test_a_market_opens_again_on_the_next_working_day(days, zone):
    rows = len(session(days, zone=zone))
    times = session(100, zone=zone)
    series = numbered(times[:rows])
    assert_steps(series, times, rows)
    assert usual_seasons(series) == (13, 65)
    assert "Mon to Fri 09:30 to 15:30" in series.notes[0]


def test_opening_hours_keep_their_own_clock_when_its_offset_changes(read):
    times = session(84, zone=NEW_YORK)
    series = read(pd.Series(1.5, times[:-13]).to_csv())
    assert_steps(series, times.tz_localize(None), len(times) - 13)


def test_holidays_and_lost_rows_are_gaps_in_the_opening_hours():
    times = session(56, step="5min")
    kept = (np.random.default_rng(0).random(len(times)) < 0.6) & (times.day != 19)
    kept[[0, -1]] = True
    series = numbered(times[kept])
    assert_steps(series, times, len(times))
    np.testing.assert_array_equal(np.isfinite(series.values[:, 0]), kept)


@pytest.mark.parametrize("days", [8, 56])
def test_sessions_need_not_share_a_grid(days):
    def bars(days):
        return session(days, "09:30 10:30", "h").union(session(days, "13:00 14:00", "h"))

    assert_steps(numbered(bars(days)), bars(70), len(bars(days)))


def test_a_short_saturday_has_only_its_own_hours():
    times = pd.date_range("2024-01-01", periods=24 * 70, freq="h")
    times = times[
        (times.hour >= 9) & (times.hour < np.array([18] * 5 + [13, 0])[times.day_of_week])
    ]
    series = numbered(times[:400])
    assert_steps(series, times, 400)
    assert usual_seasons(series) == (49,)


def test_averages_keep_the_closed_times():
    assert_steps(numbered(session(56), frequency="h"), session(70, "09:00 15:00", "h"), 280)
    assert_steps(numbered(session(56), frequency="D"), pd.bdate_range("2024-02-05", periods=50), 40)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("step", "rows"), [("10min", 1000), ("h", 700), ("D", 35)])
def test_outages_are_no_opening_hours(seed, step, rows):
    random, times = np.random.default_rng(seed), pd.date_range("2024", periods=rows, freq=step)
    kept = random.random(rows) > 0.1 * (seed % 2)
    for start in random.integers(0, rows, 3):
        kept[start : start + rows // 10] = False
    assert not numbered(times[kept]).clock.opening


def test_days_that_the_user_names_are_all_steps():
    days = pd.bdate_range("2024-01-01", periods=60)
    assert (numbered(days).clock.frequency, numbered(days).clock.opening) == ("B", ())
    assert len(numbered(days, frequency="D").values) == 82


@pytest.mark.parametrize("start", ["2023-03-10", "2023-11-03"])
@pytest.mark.parametrize("step", ["h", "15min"])
def test_stamps_at_the_end_of_the_step(start, step):
    starts, length = (
        pd.date_range(start, periods=400, freq=step, tz=NEW_YORK),
        pd.Timedelta(f"1{step}" if step == "h" else step),
    )
    series = numbered(starts.tz_localize(None) + length, timezone=NEW_YORK)
    assert_steps(series, starts + length, 400)
    assert series.values[:, 0].tolist() == list(np.arange(400) + 0.5)
    assert "mark the end of each" in series.notes[0]
    daily = numbered(starts.tz_localize(None) + length, timezone=NEW_YORK, frequency="D")
    np.testing.assert_allclose(
        daily.values[:, 0], pd.Series(series.values[:, 0], starts).resample("D").mean()
    )


@pytest.mark.parametrize("start", ["2023-03-10", "2023-11-03"])
@pytest.mark.parametrize("name", ["Hour Ending", "hour"])
def test_hours_that_are_counted_through_the_day(start, name):
    starts = pd.date_range(start, periods=120, freq="h", tz=NEW_YORK)
    table = pd.DataFrame({"date": starts.strftime("%Y-%m-%d"), "mw": np.arange(120) + 0.5})
    table[name] = table.groupby("date").cumcount() + 1
    series = load(table, ReadOptions(timezone=NEW_YORK))
    assert_steps(series, starts + pd.Timedelta(hours=1), 120)
    np.testing.assert_array_equal(series.values, table[["mw"]])


@pytest.mark.parametrize(
    ("coarse", "fine", "steps"),
    [("h", "15min", 1), ("h", "15min", 24), ("h", "min", 40), ("D", "h", 9), ("MS", "D", 5)],
)
@pytest.mark.parametrize("finer_first", [False, True])
def test_finer_rows_are_averaged_into_the_step_that_holds_them(coarse, fine, steps, finer_first):
    grid = pd.date_range("2020-01-01", periods=60 + steps + 1, freq=coarse)
    first, end = grid[[0, steps] if finer_first else [-steps - 1, -1]]
    times = grid[:-1].union(pd.date_range(first, end, freq=fine, inclusive="left"))
    series = numbered(times)
    assert_steps(series, grid, len(grid) - 1)
    expected = pd.Series(np.arange(len(times)) + 0.5, times).resample(coarse).mean()
    np.testing.assert_allclose(series.values[:, 0], expected)
    assert len(series.notes) == 1 and f"changes between {coarse} and {fine}" in series.notes[0]


def test_one_extra_row_is_no_change_of_step(clean):
    extra = clean[5:6].assign(time=clean["time"][5] + pd.Timedelta("30min"))
    assert "Moved 1 row" in load(pd.concat([clean, extra]).sort_values("time")).notes[0]


@pytest.mark.parametrize("flag", ["%Z", None])
def test_a_mark_of_daylight_saving_names_no_series(flag):
    times = pd.date_range("2024-10-01", periods=1000, freq="h", tz="Europe/Berlin")
    wall = times.tz_localize(None)
    marks = (
        {"clock": times.strftime(flag)}
        if flag == "%Z"
        else {"DSTFlag": np.where(wall.duplicated(), "Y", "N")}
    )
    table = pd.DataFrame({"time": wall, **marks, "x": np.arange(1000.0) + 0.5})
    series = load(table, ReadOptions(series="auto", timezone="Europe/Berlin"))
    np.testing.assert_array_equal(series.values, table[["x"]])


@pytest.mark.parametrize("placeholder", ["", "-", "n/e", "pending", "-9999"])
def test_placeholders_after_the_last_value_are_left_out(clean, read, placeholder):
    future = pd.DataFrame({"time": pd.date_range("2024-01-15", periods=500, freq="h")})
    table = pd.concat([clean, future]).assign(station=7, hour=lambda t: t["time"].dt.hour)
    text = table.to_csv(index=False, na_rep=placeholder)
    series = read(text)
    np.testing.assert_array_equal(series.values[:, :2], clean[["load", "temp"]])
    assert any("500 rows after the last value, from line 98" in note for note in series.notes)


def test_an_array_keeps_its_empty_rows_since_they_are_its_only_time():
    assert len(load(np.array([1.0, 2.0, np.nan])).values) == 3

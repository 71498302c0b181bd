"""Series that share a step, but whose times lie on different grids."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import sweep
from tsjax.data import ReadOptions, load

CASES = {
    "weeks": ("7D", ["2020-01-05", "2020-01-06", "2020-01-09", "2020-02-02"], None),
    "quarters": (pd.DateOffset(months=3), ["2000-01-01", "2000-02-01", "2001-04-01"], None),
    "year ends": (pd.offsets.MonthEnd(12), ["1950-12-31", "1950-06-30", "1951-02-28"], None),
    "months": (pd.DateOffset(months=1), ["2000-01-01", "2000-01-15", "2000-03-28"], None),
    "hours": ("h", ["2024-03-30 00:00", "2024-03-30 00:20", "2024-03-30 05:45"], "Europe/Paris"),
}
ROWS, AHEAD = 40, 3


def table_of(step, firsts, zone):
    """Each series counts its own rows, and has `AHEAD` more than the sweep is given."""
    parts = []
    for number, first in enumerate(firsts):
        times = pd.date_range(first, periods=ROWS + AHEAD, freq=step, tz=zone)
        values = np.arange(len(times)) + 100.5 * number
        parts.append(pd.DataFrame({"item": f"s{number}", "time": times, "y": values}))
    return pd.concat(parts)


@pytest.mark.parametrize("case", CASES)
def test_each_series_keeps_its_own_times(case, tmp_path):
    whole = table_of(*CASES[case])
    table, ahead = whole[whole.index < ROWS], whole[whole.index >= ROWS]
    run = sweep(tmp_path, table, model="last_value", lookback=4, horizon=AHEAD)
    run = tsjax.Run(run.path)

    def forecast(data):
        return run.forecast(data, layout="long", quiet=True)

    assert list(forecast(None)["time"]) == list(ahead["time"])
    newest = table[(table.index >= ROWS - 5) & (table["item"] != "s0")]
    for data in (newest, newest[newest["item"] == "s1"]):
        made = forecast(data)
        assert list(made["time"]) == list(ahead["time"][ahead["item"].isin(data["item"])])
        assert "go on from the run's own" in " ".join(made.attrs["notes"])
    value = table.set_index(["item", "time"])["y"]
    replayed = run.backtest().table
    assert list(value[list(zip(replayed["channel"], replayed["time"], strict=True))]) == list(
        replayed["actual"]
    )
    windows = run.predictions(run.finished()[0].id, standardised=False).to_frame()
    assert list(value[list(zip(windows["series"], windows["time"], strict=True))]) == list(
        windows["target"]
    )


def test_the_reading_has_no_gaps_and_says_why_it_pools():
    series = load(table_of(*CASES["weeks"]), ReadOptions(series="auto"))
    assert series.clock.frequency == "7D" and not np.isnan(series.values).any()
    assert "their times lie on different grids" in " ".join(series.notes)


@pytest.mark.parametrize("step", ["D", "B"])
def test_labels_that_take_turns_at_even_steps_are_one_series_unless_pooling_is_asked(step):
    days = pd.date_range("2024-01-01", periods=70, freq=step)
    table = pd.DataFrame({"time": days, "weekday_id": days.day_of_week, "y": np.arange(70) + 0.5})
    assert load(table, ReadOptions(series="auto")).clock.frequency == step
    assert load(table, ReadOptions(series="pooled")).clock.frequency == "7D"


def test_sensors_that_are_stamped_seconds_apart_stay_joint():
    table = table_of("h", ["2024-01-01 00:00:00"] * 3, None)
    table.loc[(table["item"] == "s1") & (table.index < 4), "time"] += pd.Timedelta(seconds=5)
    assert load(table, ReadOptions(series="auto")).values.shape == (ROWS + AHEAD, 3)

"""The default forecast of the files of ../shared/reported whose values or calendar gave trouble."""

import numpy as np
import pandas as pd
import pytest

from tests.support.sweeps import sweep
from tsjax.data import ReadOptions


@pytest.fixture
def forecast(shared, tmp_path):
    def made(name, horizon, **settings):
        run = sweep(tmp_path, shared(f"reported/{name}.csv"), horizon=horizon, **settings)
        table = run.forecast(level=80, quiet=True)
        notes = "\n".join(table.attrs["notes"])
        table = table.set_index(table.columns[0]).set_axis(["y", "low", "high"], axis="columns")
        return table, notes

    return made


def test_clocks_go_back(forecast):
    made, _ = forecast("clocks-go-back", 24, read=ReadOptions(timezone="America/Los_Angeles"))
    assert made.index[0] == pd.Timestamp("2024-11-04", tz="America/Los_Angeles")
    assert list(made["y"].iloc[[6, 7, 17, 18]]) == pytest.approx([0.3, 1.1, 0.3, 1.8], abs=0.15)


def test_week_ending(forecast):
    made, _ = forecast("week-ending", 13, future="holidays:DE")
    short = made.index.strftime("%m-%d").isin(["04-20", "04-27", "05-04", "06-01", "06-15"])
    assert short.sum() == 5
    assert np.abs(made["y"] / np.where(short, 4000, 5000) - 1).mean() < 0.03


def test_one_spike(forecast):
    made, notes = forecast("one-spike", 24)
    right = 900 + 500 * np.sin(2 * np.pi * (made.index.hour - 9) / 24)
    assert np.abs(made["y"] / right - 1).mean() < 0.1
    assert made["high"].max() < 1700
    assert "2024-03-30 18:00" in notes


def test_partial_last_month(forecast):
    made, notes = forecast("partial-last-month", 6)
    assert list(made["y"]) == pytest.approx(
        [65_000, 69_165, 72_307, 73_640, 72_859, 70_225], rel=0.05
    )
    assert "2024-12-01" in notes


def test_meter_swap(forecast):
    assert forecast("meter-swap", 24)[0]["y"].iloc[-1] == pytest.approx(73.8, abs=3)


def test_december_peak(forecast):
    made = forecast("december-peak", 42)[0]["y"]
    assert list(made[["2024-11-30", "2024-12-23"]]) == pytest.approx([260, 450], rel=0.2)


def test_first_of_month(forecast):
    made = forecast("first-of-month", 60)[0]["y"]
    assert made[["2024-07-01", "2024-08-01"]].min() >= 750
    assert made["2024-07-02"] <= 140


def test_good_friday(forecast):
    made = forecast("good-friday", 21, future="holidays:GB")[0]["y"]
    assert made["2025-04-18"] >= 550
    assert made["2025-04-21"] == pytest.approx(180, rel=0.2)


def test_till_receipts(forecast):
    made = forecast("till-receipts", 7, frequency="D", aggregate="sum")[0]["y"]
    by_weekday = made.groupby(made.index.day_of_week).first()
    assert made.sum() == pytest.approx(1460, rel=0.15)
    assert np.corrcoef(by_weekday, [160, 160, 180, 200, 280, 360, 120])[0, 1] > 0.9


def test_scaled_units(forecast):
    made = forecast("scaled-units", 24)[0]["y"]
    assert made[made.index.hour == 14].item() == pytest.approx(1250, abs=50)

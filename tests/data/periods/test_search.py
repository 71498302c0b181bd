import dataclasses

import numpy as np
import pandas as pd
import pytest

from tsjax.data import autocorrelation, find_periods, load, prepare


def periods(values, step=None):
    index = pd.date_range("2000-01-03", periods=len(values), freq=step) if step else None
    return find_periods(prepare(load(pd.DataFrame(values, index))))


def wave(rows, period):
    return np.sin(2 * np.pi * np.arange(rows) / period)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(
    ("name", "file", "expected"),
    [
        ("ETTh1", "ETTh1.csv", (24,)),
        ("Weather", "weather.csv", (144,)),
        ("ILI", "national_illness.csv", (52,)),
        ("Exchange", "exchange_rate.csv", ()),
        (None, "los_speed.csv", (288,)),
    ],
)
def test_real_data_by_name_by_path_and_without_dates(shared, monkeypatch, name, file, expected):
    path = shared(f"data/{file}")
    monkeypatch.setenv("TSJAX_DATA_DIR", str(path.parent))
    by_path = load(path)
    for series in (load(name or by_path), by_path, dataclasses.replace(by_path, clock=None)):
        assert find_periods(prepare(series)) == expected


def test_the_demo_repeats_weekly_more_than_daily():
    dataset = prepare(load("demo"))
    curve = autocorrelation(dataset, 200)
    assert find_periods(dataset) == (168, 24)
    assert (len(curve), curve[0]) == (201, 1)
    assert curve[168] > curve[24] + 0.3


@pytest.mark.parametrize("step", ["h", None])
def test_a_weekend_dip_makes_the_week_the_period(step):
    hours = np.arange(3000)
    daily = 0.01 * hours + wave(3000, 24) + 0.3 * noise(3000)
    assert periods(daily, step) == (24,)
    assert periods(daily - 0.6 * (hours % 168 >= 120), step) == (168, 24)


def test_a_growing_monthly_series():
    growth = 0.012 * np.arange(150)
    assert periods(np.exp(growth + 0.2 * wave(150, 12) + 0.05 * noise(150)), "MS") == (12,)


def test_a_week_and_a_year_are_separate_cycles():
    values = 2 * wave(1800, 365.25) + 2 * (np.arange(1800) % 7 > 4) + 0.5 * noise(1800)
    assert periods(values, "D") == (365, 7)


@pytest.mark.parametrize("period", [5, 23, 37, 100])
def test_the_calendar_does_not_override_the_data(period):
    assert periods(wave(2000, period) + 0.7 * noise(2000), "h") == (period,)


def test_harmonics_are_not_periods():
    assert periods(np.arange(2000) % 50) == (50,)
    assert periods(wave(2000, 24) + 1.5 * wave(2000, 12) + 0.3 * noise(2000), "h") == (24,)


@pytest.mark.parametrize("step", ["h", "D", None])
@pytest.mark.parametrize("channels", [1, 16])
def test_noise_and_random_walks_have_none(step, channels):
    for seed in range(4):
        values = noise(1200, channels, seed=seed)
        assert periods(values, step) == periods(values.cumsum(axis=0), step) == ()


@pytest.mark.parametrize("values", [np.ones(500), np.arange(500.0), np.arange(3.0)])
def test_degenerate_series_have_none(values):
    assert periods(values, "h") == ()

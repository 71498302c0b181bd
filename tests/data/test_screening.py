"""Which values are set aside, and which are not."""

import numpy as np
import pandas as pd
import pytest

from tests.support.panels import daily, having, register, staggered, weekly
from tsjax.data import ReadOptions, load, prepare


def screened(table, **reading):
    return prepare(load(table, ReadOptions(**reading)), screens=True)


def rows(cells):
    return [cell.row for cell in cells]


def notes(dataset):
    return "\n".join(dataset.series.notes)


@pytest.mark.parametrize(
    ("at", "value"),
    [
        ([200], 1e9),
        ([0], 1e6),
        ([100], 400),
        ([100], -200),
        ([299], 1e4),
        ([120, 121, 122], 500),
        ([270, 271, 272, 273, 274], 1e6),
        ([50, 131, 222, 290], 1e6),
        ([20, 115, 210], 1e6),
        ([20, 57, 71, 140, 199], 1200),
        ([*range(100, 110)], 1e9),
    ],
)
def test_far_values_get_estimates_and_leave_the_scale_alone(at, value):
    clean, dataset = screened(daily()), screened(having(daily(), at, value))
    assert rows(dataset.screening.outliers) == at
    assert dataset.scaler.std == pytest.approx(clean.scaler.std, rel=0.02)
    later = [row for row in at if row > 7]
    assert dataset.screened.values[later, 0] == pytest.approx(daily()["y"][later], abs=9)
    assert all(f"{day:%Y-%m-%d}" in notes(dataset) for day in daily()["day"][at])
    assert "--outliers keep" in notes(dataset)
    assert list(dataset.series.values[at, 0]) == [value] * len(at)


def test_an_outlier_in_the_last_row_is_a_warning_and_a_climb_is_none():
    assert "may instead start a new level" in notes(screened(having(daily(), 299, 1e4)))
    assert "Warning" not in notes(screened(having(daily(), 298, 1e4)))
    assert not screened(having(daily(), [297, 298, 299], [300, 3e4, 3e6])).whole.screening


def test_an_absurd_value_just_after_a_new_level_is_set_aside():
    table = having(having(daily(), slice(150, None), daily()["y"] + 200), 152, 1e9)
    assert rows(screened(table).screening.outliers) == [152]


def test_an_input_that_is_often_far_out_is_no_fault():
    table = daily(600, x=np.random.default_rng(1).normal(10, 0.1, 600))
    for count, is_fault in ((2, True), (6, False)):
        table.loc[np.arange(count) * 70, "x"] = 60
        assert ("of --future" in notes(screened(table, future="x"))) == is_fault


def test_an_outlier_counts_in_the_test_rows_and_chooses_nothing():
    dataset = screened(having(daily(), [100, 220, 283], [1e5, 1e7, 1e9]))
    assert np.flatnonzero(np.isnan(dataset.targets)).tolist() == [100, 220]
    assert dataset.scaler.inverse(dataset.targets)[283, 0] == pytest.approx(1e9)
    assert dataset.fingerprint != prepare(dataset.series).fingerprint


def test_clean_data_keeps_its_fingerprint():
    assert screened(daily()).fingerprint == prepare(load(daily())).fingerprint


def test_a_benchmark_is_taken_as_published(shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data")))
    weather = prepare(load("Weather"), screens=True, tries_calendar=True)
    assert (weather.screening, weather.almanac) == (None, None)
    assert weather.screened.values.min() == -9999


@pytest.mark.parametrize(
    ("length", "at", "value"),
    [
        (300, [31, 62, 92, 123, 153, 184], 1e5),
        (300, [20, 57, 71, 140, 199], 500),
        (1000, [100, 464], 900),
        (1000, [100, 465], 1e5),
        (300, [20, 110, 200], 600),
        (300, slice(150, None), 1e3),
        (300, slice(150, 160), 1e3),
    ],
    ids=["monthly", "often", "yearly", "absurd yearly", "rhythm", "new level", "long event"],
)
def test_peaks_that_recur_and_new_levels_stay(length, at, value):
    assert not screened(having(daily(length), at, value)).screening


def test_mostly_zero_sales_stay_but_for_an_absurd_one():
    random = np.random.default_rng(0)
    sales = daily().assign(y=random.poisson(4, 300) * (random.random(300) < 0.08))
    assert not screened(sales).screening
    assert rows(screened(having(sales, 100, 10**6)).screening.outliers) == [100]


def test_an_input_explains_its_own_peaks_but_no_fault():
    promo = np.isin(np.arange(300), [40, 150]).astype(int)
    table = having(daily(promo=promo), promo == 1, 500)
    assert rows(screened(table.drop(columns="promo")).screening.outliers) == [40, 150]
    assert not screened(table, future="promo").screening
    assert rows(screened(having(table, 150, 1e8), future="promo").screening.outliers) == [150]


def test_test_rows_change_no_verdict_on_an_earlier_row():
    """They would show that the peak recurs, and that the last validation row starts a level."""
    table = having(daily(), [100, 239], 600)
    before = screened(table)
    for other in (having(table, [250, 262, 281], 600), having(table, slice(240, None), 600)):
        np.testing.assert_array_equal(screened(other).values[:240], before.values[:240])
    assert rows(before.screening.outliers) == [100, 239]


def test_a_test_row_is_judged_without_later_ones_but_named_with_them():
    spike, level = (screened(having(daily(), at, 600)) for at in (260, slice(260, None)))
    assert spike.screening.outliers == level.screening.outliers != ()
    assert ("outlier" in notes(spike), "outlier" in notes(level)) == (True, False)
    assert not level.whole.screening


def months(last=1.0, noise=0.015, seed=0):
    count = np.arange(60)
    whole = (50_000 + 200 * count) * (1 + 0.1 * np.sin(2 * np.pi * count / 12))
    values = whole * np.exp(np.random.default_rng(seed).normal(0, noise, 60))
    values[-1] *= last
    return pd.DataFrame({"month": pd.date_range("2020-01", periods=60, freq="MS"), "y": values})


@pytest.mark.parametrize("share", [0, 5 / 31, 22 / 31])
def test_a_partial_last_month_is_warned_of_by_its_row(share):
    dataset = screened(months(share))
    assert (rows(dataset.screening.partial), dataset.screening.outliers) == ([59], ())
    assert dataset.screened.values[-1, 0] == pytest.approx(months()["y"][59], rel=0.05)
    assert "Warning: the last period looks incomplete" in notes(dataset)
    assert "2024-12-01" in notes(dataset)


def test_a_partial_first_month_one_old_dip_or_steady_growth_hide_no_partial_last_one():
    growing = months().assign(y=np.linspace(1000, 4000, 60))
    dipped = [having(months(0.4), [row], 0.5 * months()["y"]) for row in (0, 30)]
    for table in (*dipped, having(growing, 59, 1600)):
        found = screened(table).screening
        assert (rows(found.partial), found.restarts) == ([59], ())
    assert not screened(having(growing, 30, 0)).screening.restarts


def test_a_low_last_value_with_a_reason_is_whole():
    assert not screened(months(0.95)).screening
    assert not screened(having(months(0.75), [20, 27, 40], 0.75 * months()["y"])).screening
    assert not screened(having(daily(700), [334, 699], 70)).screening
    decembers = months()
    decembers.loc[11::12, "y"] *= 0.3
    assert not screened(decembers).screening
    closed = np.isin(np.arange(300), [100, 299]).astype(int)
    table = having(daily(closed=closed), [100, 299], [90, 70])
    assert screened(table.drop(columns="closed")).screening.partial
    assert not screened(table, future="closed").screening


def test_noisy_series_show_a_partial_month_together():
    def table(last):
        return pd.concat(months(last, 0.25, seed).assign(shop=f"s{seed}") for seed in range(40))

    assert len(screened(table(0.55), series="pooled").screening.partial) >= 35
    assert len(screened(table(1.0), series="pooled").screening.partial) <= 1


@pytest.mark.parametrize("restart", [100, 300, 380, 399])
def test_a_restarted_counter_goes_on(restart):
    dataset = screened(register(restart=restart))
    assert (rows(dataset.screening.restarts), dataset.screening.aside) == ([restart], ())
    assert dataset.screened.values[:, 0] == pytest.approx(register()["y"], abs=1)
    assert str(register()["time"][restart]) in notes(dataset)


@pytest.mark.parametrize("row", [100, 380])
def test_one_lost_reading_is_no_restart(row):
    dataset = screened(having(register(), row, 0))
    assert dataset.screened.values[:, 0] == pytest.approx(register()["y"], abs=1.5)
    assert "Set aside 1 outlier" in notes(dataset)
    assert "counter" not in notes(dataset)


def test_a_lost_test_reading_is_at_first_read_as_a_restart_would_be():
    lost, restarted = having(register(), 380, 0), having(register(restart=380), 380, 0)
    assert screened(lost).screening.restarts[0] == screened(restarted).screening.restarts[0]


def test_restarts_are_a_season_only_if_they_keep_to_the_calendar():
    rolled = daily(700).assign(y=lambda table: table["y"].cumsum() % 12_000)
    assert len(screened(rolled).screening.restarts) == 6
    swapped = months().assign(y=lambda table: table["y"].cumsum())
    for row in (30, 42):
        swapped.loc[row:, "y"] -= swapped["y"][row - 1]
    assert rows(screened(swapped).screening.restarts) == [30, 42]
    so_far = months()[:22].assign(y=lambda table: table["y"].groupby(table.index // 12).cumsum())
    assert not screened(so_far).screening.restarts


def test_a_counter_that_starts_again_each_day_has_a_season():
    table = register()
    table["y"] -= table.groupby(table["time"].dt.date)["y"].transform("first")
    assert not screened(table).screening


@pytest.mark.parametrize("launch", [150, 230, 290])
def test_only_a_series_without_a_sound_scale_is_left_out_of_validation(launch):
    def launched(table):
        return having(having(table, slice(launch), 0), 60, 1)

    dataset = screened(staggered(launched), series="pooled")
    left_out = np.isnan(dataset.values if dataset.targets is None else dataset.targets)[:, 0]
    validated = dataset.rows_in("val") & (dataset.series.spans.codes == 0)
    np.testing.assert_array_equal(left_out, validated & (launch > 200))
    assert ("Validation leaves out 's0'" in notes(dataset)) == (launch > 200)


def test_a_series_that_grows_in_validation_is_left_out_of_it():
    def grown(table):
        return having(table, slice(200, None), 50 * weekly(table["day"][200:], 100))

    assert "Validation leaves out 's0'" in notes(screened(staggered(grown), series="pooled"))

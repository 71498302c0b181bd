"""Forecasts of series with outliers, restarts, a calendar of their own or drifting effects."""

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import daily, having, register, staggered, weekly
from tests.support.sweeps import sweep, trials
from tsjax.data import ReadOptions
from tsjax.forecast.plot import plot_forecast
from tsjax.forecast.predict import predict
from tsjax.spec.grid import expand

RIDGE = {"model": "ridge", "set": {"model.prior": "season"}, "horizon": 7}
NETWORK = {"model": "dlinear", "lookback": 14, "horizon": 7, "epochs": 2}


def forecast(run, data=None, **options):
    return run.forecast(data, level=80, quiet=True, **options)


def said(table):
    return "\n".join(table.attrs["notes"])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("clean"), daily(), horizon=7)


@pytest.mark.parametrize("row", [200, 220, 297])
def test_an_outlier_moves_neither_weights_nor_forecast_nor_interval(clean, row, tmp_path):
    run = sweep(tmp_path, having(daily(), row, 1e9), horizon=7)
    made, usual = forecast(run), forecast(clean)
    np.testing.assert_allclose(made.iloc[:, 1:], usual.iloc[:, 1:], atol=1)
    np.testing.assert_allclose(run.portfolio()["weight"], clean.portfolio()["weight"], atol=0.03)
    assert f"1,000,000,000 in 'y' at {daily()['day'][row]}" in said(made)
    is_scored = [*(run.results["test_mse"] > 1e9), *(run.portfolio()["test_mae"] > 1e5)]
    is_scored += [run.predictions().target.max() > 1e5, run.backtest().scores["mae"].item() > 1e5]
    assert set(is_scored) == {row == 297}


def test_a_network_learns_as_without_outliers_and_is_tested_on_them(tmp_path):
    spoilt = having(daily(), [100, 220, 283], [1e9, 1e7, 1e5])
    usual, found = (
        sweep(tmp_path / name, table, **NETWORK).results.iloc[0]
        for name, table in (("clean", daily()), ("spoilt", spoilt))
    )
    assert found["val_mse"] == pytest.approx(usual["val_mse"], rel=0.1)
    assert found["test_mse"] > 1e4


def test_a_flag_keeps_outliers_and_the_run_remembers_it(clean, tmp_path):
    spoilt, keep = having(daily(), 297, 1e4), ReadOptions(outliers="keep")
    assert forecast(clean, spoilt)["y"].max() < 140 < forecast(clean, spoilt, read=keep)["y"].max()
    run = sweep(tmp_path, spoilt, outliers="keep", **RIDGE)
    assert forecast(run)["y"].max() > 140 < forecast(run, spoilt)["y"].max()
    assert "outlier:" not in said(forecast(run))
    assert forecast(run, read=ReadOptions(outliers="aside"))["y"].max() < 140


def test_an_earlier_folder_takes_values_and_steps_as_it_did():
    table = having(daily(600, promo=np.arange(600) % 11 // 10), 100, 1e9)
    table.loc[table["day"].dt.day == 1, "y"] *= 3

    def begun(edition):
        reading, told = ReadOptions(future="promo"), []
        grid = expand({"data": table, "horizon": 7}, {}, reading, edition, told.append)
        assert any("earlier edition" in line for line in told) == (edition == 5)
        (dataset,), first = grid.datasets.values(), grid.trials[0]
        return bool(dataset.screening), first.calendar_terms, first.follows_drift

    assert (begun(5), begun(6)) == ((False, (), False), (True, ("monthday",), True))


def test_a_peak_that_the_run_saw_recur_is_no_outlier_in_a_few_new_rows(tmp_path):
    run = sweep(tmp_path, having(daily(), [20, 57, 71, 140, 199], 500), **RIDGE)
    newer = daily(60, first="2025-01-06")
    assert "outlier" not in said(forecast(run, having(newer, 50, 550)))
    assert "Set aside 1 outlier" in said(forecast(run, having(newer, 50, 6000)))


def test_a_backtest_judges_each_origin_as_a_forecast_from_there_would(tmp_path):
    table = having(daily(), slice(292, None), daily()["y"] + 300)
    run = sweep(tmp_path, table, **RIDGE)
    replayed = run.backtest(origins=1).table["forecast"]
    np.testing.assert_allclose(replayed, forecast(run, table[:293])["y"], rtol=1e-5)


def test_one_pooled_series_does_not_spoil_the_others(tmp_path):
    def launched(table):
        return having(having(table, slice(235), 0), 60, 1)

    edits = {"clean": lambda t: t, "launch": launched, "spike": lambda t: having(t, 220, 1e5)}
    models = {"model": ["ridge", "seasonal_naive"], "horizon": 7, "series": "pooled"}
    usual, *others = (
        forecast(sweep(tmp_path / name, staggered(edit), **models)).filter(regex="s[1-9]")
        for name, edit in edits.items()
    )
    for made in others:
        np.testing.assert_allclose(made, usual, atol=1)


def test_one_of_thirty_series_does_not_move_the_portfolios_weights(tmp_path):
    def weights(name, edit):
        asked = {"recipe": "portfolio", "epochs": 1, "refit": False, "horizon": 7}
        table = sweep(tmp_path / name, staggered(edit, 30), **asked).portfolio()
        return table.groupby("model")["weight"].mean()

    launched = weights("launch", lambda table: having(having(table, slice(235), 0), 60, 1))
    np.testing.assert_allclose(launched, weights("clean", lambda table: table), atol=0.05)


def test_a_counter_is_forecast_from_its_latest_reading(tmp_path):
    table = register(restart=340)
    run = sweep(tmp_path, table, **RIDGE | {"horizon": 24})
    made = forecast(run)
    assert made["y"].iloc[-1] == pytest.approx(table["y"].iloc[-1] + 14.4, abs=1)
    assert (made["y-hi-80"] - made["y"]).max() < 1
    assert str(table["time"][340]) in said(made)
    assert run.backtest(origins=2).scores["mae"].item() < 0.5
    windows = run.predictions(standardised=False)
    assert np.abs(windows.forecast - windows.target).max() < 2


@pytest.mark.parametrize("last", ["2024-03-30 11:00", "2024-10-26 20:00", "2024-10-27 23:00"])
def test_peaks_keep_their_local_time_across_a_change_of_the_clock(last, tmp_path):
    times = pd.date_range(end=last, periods=400, freq="h", tz="Europe/Berlin")
    noise = np.random.default_rng(0).normal(0, 0.02, 400)
    table = pd.DataFrame({"time": times, "y": 1 + (times.hour == 18) + noise})
    made = forecast(sweep(tmp_path, table, horizon=36, period=24, model="ridge"))
    np.testing.assert_allclose(made["y"], 1 + (made["time"].dt.hour == 18), atol=0.1)


@pytest.fixture(scope="module")
def paid():
    table = daily(500)
    table.loc[table["day"].dt.is_month_end, "y"] *= 3
    return table


def test_only_the_portfolios_learning_members_try_the_calendar_unasked(paid):
    def terms(**settings):
        return {t.model_name: t.calendar_terms for t in trials(paid, horizon=7, **settings)}

    found = ("monthend",)
    assert terms() == {"ets": found, "ridge": found, "theta": found, "seasonal_naive": ()}
    assert set(terms(calendar_terms="none").values()) == {()}
    assert terms(model="ets") == {"ets": ()}
    assert terms(model="ets", calendar_terms="date+monthend") == {"ets": found}
    with pytest.raises(tsjax.UserError, match=r"calendar_terms.*monthend"):
        terms(calendar_terms="monthned")


def test_a_solver_learns_from_the_rows_without_the_calendars_effects(paid, tmp_path):
    asked = {"model": "ridge", "period": 7, "horizon": 7, "calendar_terms": "auto"}
    errors = sweep(tmp_path, paid, **asked).predictions(standardised=False).to_frame()
    assert (errors["forecast"] / errors["target"] - 1).abs().mean() < 0.02


def test_new_weeks_are_stamped_as_the_runs_own_were(tmp_path):
    import holidays

    days, german = pd.date_range("2019-01-07", "2025-04-13"), holidays.DE()
    counts = np.reshape([day in german for day in days], (-1, 7)).sum(1)
    noise = np.random.default_rng(0).normal(0, 50, len(counts))
    table = pd.DataFrame({"week": days[6::7], "y": 5000 - 1000 * counts + noise})
    run = sweep(
        tmp_path, table[:-9], future="holidays:DE", period=1, calendar_terms="none", **RIDGE
    )
    easter = forecast(run, table)["y"][:4]
    assert list(easter) == pytest.approx([4000, 4000, 4000, 5000], rel=0.03)


def test_a_run_of_an_earlier_edition_reads_outliers_unless_asked(tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.sweeps.EDITION", 5)
    run, spoilt = sweep(tmp_path, daily(), **RIDGE), having(daily(), 297, 1e4)
    aside = forecast(run, spoilt, read=ReadOptions(outliers="aside"))
    assert aside["y"].max() < 140 < forecast(run, spoilt)["y"].max()


def test_a_network_gets_the_calendar_in_training_in_a_forecast_and_in_an_export(paid, tmp_path):
    asked = NETWORK | {"epochs": 5, "lr": 0.02, "set": {"calendar_terms": ["none", "auto"]}}
    run = sweep(tmp_path / "run", paid, **asked)
    without, with_terms = run.results["val_mse"]
    assert with_terms < without / 10
    newer = paid[:-16]
    made = forecast(tsjax.load(run.path), newer)
    truth = weekly(made["day"], 100) * np.where(made["day"].dt.is_month_end, 3, 1)
    assert truth.max() > 250
    np.testing.assert_allclose(made["y"], truth, rtol=0.1)
    assert "The models follow the calendar: the days to the month's end" in said(made)
    run.export(tmp_path / "model.jax", quiet=True)
    program = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    history = newer[["y"]].to_numpy(np.float32)[None, -14:]
    exported = program.call(history, np.array([len(newer)], np.int32))
    np.testing.assert_allclose(exported[0, :, 0], made["y"], rtol=1e-4)
    with pytest.raises(tsjax.UserError, match="--origin"):
        run.forecast(daily(30, seed=1)[["y"]])


def drifting(rows):
    """The effect of wind falls from 10 to 2, and there are seven rows of its future."""
    wind = np.random.default_rng(1).normal(size=rows + 7)
    table = daily(rows + 7, first="1990-01-01", wind=wind)
    table["y"] += wind * np.interp(np.arange(rows + 7), [0.5 * rows, 0.8 * rows], [10, 2])
    return having(table, slice(rows, None), np.nan)


def slope(run, table):
    """What the forecast gains by a unit of wind."""
    windy = table.assign(wind=table["wind"] + table["y"].isna())
    return (run.forecast(windy, quiet=True)["y"] - run.forecast(table, quiet=True)["y"]).mean()


def test_a_solved_model_takes_the_newest_effect_of_an_input(tmp_path):
    table, asked = drifting(800), {**RIDGE, "future": "wind", "refit": True}
    assert slope(sweep(tmp_path / "new", table, **asked), table) == pytest.approx(2, abs=0.7)
    assert slope(sweep(tmp_path / "all", table, follows_drift=False, **asked), table) > 5


def test_the_ridge_follows_an_effect_that_changes_after_its_training(tmp_path):
    random, rows = np.random.default_rng(0), 9000
    wind = random.normal(size=rows + 7)
    effect = np.repeat(random.uniform(0, 10, 20), 500)[: rows + 7]
    table = daily(rows + 7, first="1990-01-01", wind=wind)
    table = having(table.assign(y=table["y"] + effect * wind), slice(rows, None), np.nan)
    asked = {**RIDGE, "future": "wind", "lookback": 140, "follows_drift": [False, True]}
    run = sweep(tmp_path / "run", table, **asked)
    fixed, following = run.results["test_mse"]
    assert following < 0.75 * fixed
    run.export(tmp_path / "model.jax", quiet=True)
    program = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    history, future = (table[[name]].to_numpy(np.float32)[None, -147:] for name in ("y", "wind"))
    exported = program.call(history[:, :140], np.array([rows], np.int32), future)
    np.testing.assert_allclose(exported[0, :, 0], run.forecast(quiet=True)["y"], rtol=1e-4)


def test_an_absurd_value_of_an_input_does_not_flatten_its_effect(tmp_path):
    table = drifting(300)
    table.loc[[40, 303], "wind"] = 1e9
    run = sweep(tmp_path, table, future="wind", follows_drift=False, **RIDGE)
    assert slope(run, table) > 6
    assert (
        f"1,000,000,000 in 'wind' at {table['day'][40]}" in run.predictor().dataset.series.notes[-1]
    )
    made = forecast(run)
    assert made["y"].max() < 160
    assert "'wind' has a value far beyond its usual ones" in said(made)


def test_smoothing_does_not_run_away_on_skewed_values(tmp_path):
    table = daily().assign(y=np.random.default_rng(2).lognormal(3, 1, 300))
    results = sweep(tmp_path, table, model="ets", horizon=7).results
    assert results["test_mae"].item() < 1


def test_a_reading_flag_is_a_keyword_of_a_sweep(tmp_path):
    run = sweep(tmp_path, pd.concat([daily(), daily()]), aggregate="sum", **RIDGE)
    assert forecast(run)["y"].mean() == pytest.approx(213, rel=0.03)


def test_a_plot_marks_an_outlier_and_keeps_its_scale(clean):
    (axes,) = plot_forecast(predict(clean, having(daily(), 297, 1e4))).axes
    marks = next(line for line in axes.lines if line.get_label() == "set aside")
    assert list(marks.get_xdata()) == [daily()["day"][297]]
    assert 60 < axes.get_ylim()[0] < axes.get_ylim()[1] < 150

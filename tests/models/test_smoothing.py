"""ETS, Theta and the ridge that shrinks towards the last season."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import sweep
from tsjax.layers.smoothing import Form, first_states, forecaster, smooth

SEASONAL_RIDGE = {"model": "ridge", "model.prior": "season"}


def holt_winters(y, form, first, steps):
    """The textbook recursion in error-correction form, with each season as a queue."""
    level, trend = float(first.level), form.drift * float(first.trend)
    seasons, error = [list(np.asarray(table)) for table in first.seasons], 0.0
    for value in y:
        trend *= form.phi
        level += trend
        season = sum(queue[0] for queue in seasons)
        made = level * (1 + season) if form.multiplies else level + season
        error = 0.0 if np.isnan(value) else value - made
        change = error / (1 + season) if form.multiplies else error
        size = max(level, level + change) if form.multiplies else 1
        for queue, gain in zip(seasons, form.gamma, strict=True):
            queue.append(queue.pop(0) + gain * error / size)
        level, trend = level + form.alpha * change, trend + form.beta * change
    for step in range(steps):
        trend *= form.phi
        level += trend
        season = sum(queue[step % len(queue)] for queue in seasons)
        made = level * (1 + season) if form.multiplies else level + season
        yield made + form.rho ** (step + 1) * error


@pytest.mark.parametrize("multiplies", [0.0, 1.0])
@pytest.mark.parametrize("phi", [0.9, 1.0])
def test_the_recursion_is_holt_and_winters(multiplies, phi):
    rows = np.arange(61)
    y = 20 + 0.1 * rows + np.sin(rows * np.pi / 2) + np.random.default_rng(0).random(61)
    y[[17, 40]] = np.nan
    form = Form(0.3, 0.05, phi, 0.4, 0.5, multiplies, np.array([0.2, 0.1]))
    first = first_states(jnp.asarray(y), (4, 12), multiplies)
    forecast = forecaster(form, jnp.arange(1, 15))
    made = forecast(smooth(jnp.asarray(y), form, first)[0], len(y))
    np.testing.assert_allclose(made, list(holt_winters(y, form, first, 14)), rtol=1e-4)

    # Empty rows in front change nothing, although they move every row's place in the seasons.
    longer = jnp.pad(y, (7, 0), constant_values=np.nan)
    states, _ = smooth(longer, form, first_states(longer, (4, 12), multiplies))
    np.testing.assert_allclose(forecast(states, len(longer)), made, rtol=1e-4)


def monthly(values):
    return pd.DataFrame({"ds": pd.date_range("2000", periods=len(values), freq="MS"), "y": values})


@pytest.mark.parametrize("multiplies", [False, True])
def test_ets_finds_the_kind_of_season_and_continues_the_series(tmp_path, multiplies):
    rows = np.arange(132)
    level, wave = 50 + 2 * rows, np.sin(2 * np.pi * rows / 12)
    truth = level * (1 + 0.3 * wave) if multiplies else level + 30 * wave
    noisy = truth + np.random.default_rng(0).normal(size=132)
    run = sweep(tmp_path, monthly(noisy[:120]), model="ets", horizon=12)
    assert run.results["chosen.multiplicative_share"].item() == pytest.approx(
        float(multiplies), abs=0.1
    )
    np.testing.assert_allclose(run.forecast()["y"], truth[120:], atol=4)


def test_theta_goes_on_at_half_the_slope(tmp_path):
    run = sweep(tmp_path, monthly(100 + 3.0 * np.arange(120)), model="theta", horizon=12)
    np.testing.assert_allclose(np.diff(run.forecast()["y"]), 1.5, atol=0.02)


def test_two_seasons_beat_one_where_the_data_has_them(tmp_path):
    rows = np.arange(600)
    y = (
        np.sin(rows * np.pi / 2)
        + 2 * (rows % 28 > 19)
        + np.random.default_rng(0).normal(0, 0.1, 600)
    )
    run = sweep(tmp_path, pd.DataFrame({"y": y}), model="ets", horizon=12, period=[4, "4+28"])
    one, two = run.results["test_mse"]
    assert two < 0.03 and one > 10 * two


def test_a_gap_is_skipped_and_not_taken_for_a_flat_stretch(tmp_path):
    truth = 10 + np.sin(2 * np.pi * np.arange(132) / 12)
    gappy = np.where((np.arange(120) >= 103) & (np.arange(120) < 117), np.nan, truth[:120])
    run = sweep(tmp_path, monthly(gappy), model="ets", horizon=12)
    np.testing.assert_allclose(run.forecast()["y"], truth[120:], atol=0.02)
    made = run.predictions()
    errors = np.nanmean((made.forecast - made.target) ** 2)
    assert errors == pytest.approx(run.results["test_mse"].item(), rel=1e-3, abs=1e-9)


def test_multiplicative_seasons_refuse_values_that_are_not_positive(tmp_path):
    with pytest.raises(tsjax.UserError, match="need values above 0, unlike those of 'c0'"):
        sweep(tmp_path, model="ets", set={"model.season": "multiplicative"})


def test_the_seasonal_ridge_is_seasonal_naive_under_a_huge_penalty(tmp_path):
    y = 5 + np.random.default_rng(0).random(120)
    run = sweep(tmp_path, monthly(y), **SEASONAL_RIDGE, horizon=14, set={"model.penalty": 1e12})
    np.testing.assert_allclose(run.forecast()["y"], y[108 + np.arange(14) % 12], rtol=1e-4)


@pytest.mark.parametrize("per_channel", [False, True])
def test_the_seasonal_ridge_follows_growth_in_each_channels_own_scale(tmp_path, per_channel):
    rows = np.arange(252)
    truth = np.exp(0.01 * rows) * (3 + np.sin(2 * np.pi * rows / 12))
    frame = monthly(truth[:240]).assign(large=1e4 * truth[:240], falling=-truth[:240])
    run = sweep(tmp_path, frame, **SEASONAL_RIDGE, horizon=12, **{"model.per_channel": per_channel})
    assert run.results["chosen.log_share"].item() == pytest.approx(1 / 3, abs=1e-3)
    expected = np.outer(truth[240:], [1, 1e4, -1])
    np.testing.assert_allclose(run.forecast().iloc[:, 1:], expected, rtol=0.06)


def test_they_run_on_a_benchmark_at_its_own_splits(tmp_path, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/national_illness.csv").parent))
    run = sweep(tmp_path, "ILI", model=["ets", "theta", "seasonal_naive"], horizon=24)
    assert set(run.results["test_windows"]) == {170} and set(run.results["period"]) == {52}
    assert run.results["val_mse"][:2].max() < 1

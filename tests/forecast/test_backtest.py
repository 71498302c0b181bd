import numpy as np
import pandas as pd
import pytest

from tsjax import UserError
from tsjax.forecast.plot import plot_backtest


@pytest.fixture(scope="module")
def load(hourly):
    return hourly[["when", "load"]].assign(load=hourly["load"].mask(hourly.index == 690))


@pytest.fixture(scope="module")
def naive(sweep, load):
    return sweep(load[:600], horizon=6)


def test_the_scores_match_a_direct_calculation(naive, load):
    made, y = naive.backtest(load, step=10, level=[80, 95]), load["load"]
    origins = np.arange(484, 695, 10)
    errors = np.array([y.ffill()[o - 1] - y[o : o + 6] for o in origins])
    repeated = np.array([y.ffill()[o - 24 : o - 18].to_numpy() - y[o : o + 6] for o in origins])
    (scores,) = made.scores.to_dict("records")
    assert list(made.table["origin"].unique()) == list(load["when"][origins])
    assert scores["mae"] == pytest.approx(np.nanmean(np.abs(errors)), rel=1e-5)
    assert scores["mase"] == pytest.approx(scores["mae"] / y[:484].diff(24).abs().mean())
    assert scores["bias"] == pytest.approx(np.nanmean(errors), abs=1e-4)
    assert scores["naive_mae"] == pytest.approx(np.nanmean(np.abs(repeated)), rel=1e-4)
    table = made.table.dropna()
    assert scores["covered-80"] == table["actual"].between(table["lo-80"], table["hi-80"]).mean()


def test_each_origin_gives_what_forecast_gave_then_and_never_from_a_refit_that_saw_it(sweep, load):
    settings = {"model": "ridge", "horizon": 6}
    plain, refit = sweep(load[:600], **settings), sweep(load[:600], **settings, refit=True)
    table = refit.backtest(load).table
    for origin, run in ((520, plain), (598, plain), (604, refit), (694, refit)):
        then = run.forecast(load[:origin], level=80).iloc[:, 1:]
        now = table[table["origin"] == load["when"][origin]][["forecast", "lo-80", "hi-80"]]
        np.testing.assert_allclose(now, then, rtol=1e-5)


def test_the_command_prints_scores_and_draws(moved, cli, tmp_path):
    code, out, _ = cli("backtest", moved.path, "--origins", 3, "--out", tmp_path / "all.csv")
    assert code == 0 and "3 forecasts of 6 steps" in out
    assert all(word in out for word in ("MAE", "MASE", "bias", "80% covers", "=$1_+^$"))
    assert (moved.path / "backtest.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv(tmp_path / "all.csv")
    assert len(table) == 3 * 3 * 6 and "'=$1_+^$" in set(table["channel"])


def test_the_plot_leaves_out_forecasts_that_overlap(naive):
    (axes,) = plot_backtest(naive.backtest(origins=7, step=2)).axes
    assert [len(line.get_xdata()) for line in axes.lines if line.get_label() == "forecast"] == [
        6
    ] * 3


def test_without_timestamps_a_time_is_a_row(sweep, load, tmp_path):
    made = sweep(load[["load"]][:600]).backtest(origins=1, level=None, plot=tmp_path / "b.png")
    assert list(made.table["time"]) == [597, 598, 599, 600] and (tmp_path / "b.png").exists()
    np.testing.assert_array_equal(made.table["actual"], load["load"][596:600])


def test_rows_that_cannot_be_placed_are_not_taken_for_new_ones(naive, load):
    unknown = load[["load"]][:100] * 1.5
    with pytest.raises(UserError, match="--origin 700"):
        naive.backtest(unknown)
    assert naive.backtest(unknown, origin=700).table["origin"].nunique() == 14


@pytest.mark.parametrize(
    ("rows", "asked", "message"),
    [
        (slice(400), {}, "after those that the run was trained and chosen on"),
        (slice(650, 665), {}, "needs 12 rows of history and then 6"),
        (slice(None), {"step": 0}, "--step must be above 0"),
        (slice(None), {"origins": 1.5}, "--origins must be a whole number"),
        (slice(None), {"floor": "low"}, "--floor takes auto, none or a number"),
    ],
)
def test_what_cannot_be_replayed_says_why(naive, load, rows, asked, message):
    with pytest.raises(UserError, match=message):
        naive.backtest(load[rows], **asked)

"""The default on a user's data."""

import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.forecast.choice.portfolio import weigh

CLASSICAL = {"seasonal_naive", "ets", "theta", "ridge"}
WEEK = np.array([30.0, 5, 0, -5, -2, -8, -20])


def daily(rows, level=100.0, noise=2.0):
    values = level + WEEK[np.arange(rows) % 7] + np.random.default_rng(0).normal(0, noise, rows)
    return pd.DataFrame({"day": pd.date_range("2022-01-01", periods=rows), "orders": values})


@pytest.fixture(scope="module")
def default(sweep):
    return lambda data, **more: sweep(
        data, **{"model": None, "lookback": None, "horizon": 7} | more
    )


@pytest.fixture(scope="module")
def combined(default):
    return default(daily(300), report=True)


def models(*data, **settings):
    return {
        t.model_name for family in tsjax.plan(*data, **settings).families for t in family.trials
    }


def test_the_forecast_is_the_weighted_mean_of_the_refitted_members(combined):
    table = combined.portfolio().set_index("model")
    assert set(table.index) == CLASSICAL | {"portfolio"}
    parts = [
        table["weight"][trial.model_name] * combined.forecast(trial=trial.id)["orders"]
        for trial in combined.trials.values()
    ]
    made = combined.forecast()
    np.testing.assert_allclose(made["orders"], sum(parts), rtol=1e-5)
    np.testing.assert_allclose(made["orders"], 100 + WEEK[np.arange(300, 307) % 7], atol=2)
    assert "Fitted again on all 300 rows." in made.attrs["notes"]


def test_the_table_and_the_page_give_its_error_in_the_users_units(combined):
    made, table = combined.predictions(standardised=False), combined.portfolio().set_index("model")
    mae, naive = np.abs(made.forecast - made.target).mean(), table["test_mae"]["seasonal_naive"]
    assert table["test_mae"]["portfolio"] == pytest.approx(mae, rel=1e-4) and mae < 0.85 * naive
    page = (combined.path / "report.html").read_text()
    for text in (repr(combined), page, combined._repr_html_()):
        assert f"its test MAE is {mae:.4g}, {1 - mae / naive:.0%} below the {naive:.4g}" in text
        assert f"ets {table['weight']['ets']:.0%}" in text and "all 300 rows" in text
    assert 'alt="Forecasts of the newest test rows"' in page and "Not shown" not in page


def test_test_rows_reach_the_refit_and_nothing_else(combined, default):
    frame = daily(300)
    other = default(
        frame.assign(orders=frame["orders"].mask(frame.index >= 240, 300 - frame["orders"]))
    )
    chosen = ["model", "weight", "val_mae"]
    assert other.portfolio()[chosen].equals(combined.portfolio()[chosen])
    ours, theirs = (run.predictions(split="val").forecast for run in (combined, other))
    np.testing.assert_array_equal(ours, theirs)
    assert not np.allclose(combined.forecast()["orders"], other.forecast(frame)["orders"], atol=0.1)
    assert tsjax.load(other.path / "refit").results["test_mse"].isna().all()


def test_weights_leave_their_start_only_with_evidence():
    first, mae = np.ones(2), np.array([[1.0], [1.1]])
    few, many = (weigh(first, mae, horizons)[0, 0] for horizons in (1, 200))
    assert 0.5 < few < 0.56 and many > 0.9
    np.testing.assert_allclose(weigh(first, np.zeros((2, 1)), 50), 0.5)


def test_each_channel_has_weights_of_its_own(default):
    steps = np.random.default_rng(1).normal(size=400)
    exact = np.tile(np.random.default_rng(2).normal(size=7), 58)[:400]
    run = default(daily(400).assign(orders=steps.cumsum(), **{"=<b>": exact}), report=True)
    weights = run.portfolio().query("model == 'seasonal_naive'").set_index("channel")["weight"]
    assert weights["orders"] < 0.03 and weights["=<b>"] > 0.1
    assert "most weight" in repr(run) and "=&lt;b&gt;" in (run.path / "report.html").read_text()


def test_the_states_follow_newer_rows_even_if_only_those_are_given(combined):
    newer = daily(330)
    newer.loc[300:, "orders"] += 40
    whole = combined.forecast(newer, level=80)
    assert whole["orders"].mean() > 120
    assert combined.forecast(newer[300:], level=80).equals(whole)
    for rows in (newer[300:301], newer[302:306]):  # One row, and some after a holiday.
        assert combined.forecast(rows)["day"][0] == newer["day"][rows.index[-1] + 1]
    with pytest.raises(tsjax.UserError, match="earlier row"):
        combined.forecast(newer[320:])
    assert "Warning: the refit has learned" in " ".join(
        combined.forecast(newer[:280]).attrs["notes"]
    )


def test_the_exported_file_is_the_forecast(combined, cli, tmp_path):
    code, out, _ = cli("export", combined.path, "--out", tmp_path / "m")
    assert code == 0 and "six months" in out
    model = jax.export.deserialize(bytearray((tmp_path / "m").read_bytes()))
    steps = model.in_avals[0].shape[1]
    frames = daily(300), daily(60, level=5).assign(day=pd.date_range("2030", periods=60))
    padded = [np.r_[np.full(steps, np.nan), frame["orders"]][-steps:, None] for frame in frames]
    made = model.call(np.float32(padded), np.zeros(2, np.int32))[..., 0]
    expected = [combined.forecast(frame, floor=0)["orders"] for frame in frames]
    np.testing.assert_allclose(made, expected, atol=1e-3)
    assert made.min() == 0


@pytest.mark.parametrize(
    ("rows", "used", "said"),
    [
        (48, CLASSICAL, None),
        (36, CLASSICAL, "no room for a test split"),
        (30, CLASSICAL, "no room for a test split"),
        (29, {"theta"}, "Warning: 29 rows leave no room.* takes 30 rows"),
        (13, {"seasonal_naive"}, "Warning: 13 rows leave no room"),
        (3, {"seasonal_naive"}, "Warning: 3 rows leave no room"),
    ],
)
def test_a_short_series_gets_a_forecast_and_is_told_what_it_lacks(default, rows, used, said):
    truth = 50 + 10 * np.sin(2 * np.pi * np.arange(rows + 6) / 12)
    frame = pd.DataFrame({"ds": pd.date_range("2020", periods=rows, freq="MS"), "y": truth[:rows]})
    run = default(
        frame, horizon=np.int64(6), report=True, split=None if rows != 36 else "0.75,0.25,0"
    )
    made = run.forecast(level=80)
    assert set(run.results["model"]) == used and np.isfinite(made.iloc[:, 1:]).all(axis=None)
    np.testing.assert_allclose(made["y"], truth[rows:] if rows > 12 else truth[rows - 1], atol=0.5)
    assert run.results["test_mse"].isna().all() == bool(said)
    for text in (repr(run), " ".join(made.attrs["notes"]), (run.path / "report.html").read_text()):
        assert pd.Series([text]).str.contains(said or "no room").item() == bool(said)


def test_each_horizon_of_a_short_series_is_split_as_if_it_were_alone(default):
    both = default(daily(60), horizon=[3, 50])
    alone = default(daily(60), horizon=3)
    assert set(alone.trials) < set(both.trials) and "horizon=50: Warning" in repr(both)
    assert both.forecast(horizon=3).equals(alone.forecast())

    grown = tsjax.sweep(daily(60), horizon=14, out=both.path, progress=False)
    assert set(grown.results["horizon"]) == {3, 14, 50} and len(grown.forecast()) == 50
    assert grown.forecast(horizon=3).equals(alone.forecast())


def test_a_folder_keeps_its_split_and_a_later_model_joins_the_portfolio(default):
    first = default(daily(300), split=(0.8, 0.1, 0.1))
    run = tsjax.sweep(daily(300), model="last_value", horizon=7, out=first.path, report=False)
    assert set(run.results["test_windows"]) == {24}
    assert set(run.portfolio()["model"]) == CLASSICAL | {"last_value", "portfolio"}
    with pytest.raises(tsjax.UserError, match="--horizon of at most 3, or another --split"):
        default(daily(300), split="0.98,0.01,0.01")


def test_a_constant_series_is_forecast_as_it_is(default):
    made = default(daily(100).assign(orders=0.0, other=7.5)).forecast(level=80)
    np.testing.assert_allclose(made.filter(like="other"), 7.5, atol=1e-3)
    np.testing.assert_allclose(made.filter(like="orders"), 0, atol=1e-3)


def test_tqnet_joins_where_there_are_rows_enough_and_all_cover_the_week():
    hours = pd.DataFrame(
        {
            "t": pd.date_range("2024", periods=4000, freq="h"),
            "y": np.random.default_rng(0).random(4000),
        }
    )
    assert models(hours[:1000]) == CLASSICAL
    trials = [t for family in tsjax.plan(hours, seed=[1, 2]).families for t in family.trials]
    assert [t.seed for t in trials if t.model_name == "tqnet"] == [1, 2]
    assert min(t.lookback for t in trials if t.model_name != "seasonal_naive") >= 168


@pytest.mark.parametrize(
    "settings",
    [{"lr": 0.01}, {"epochs": 2}, {"model.width": 8}, {"loss": "mae"}, {"period": [7, 14]}],
)
def test_tqnets_settings_still_mean_tqnet(settings):
    assert models(daily(300), **settings) == {"tqnet"}


def test_the_recipe_takes_tqnets_settings_and_a_target(default):
    frame = daily(300).assign(other=np.random.default_rng(1).normal(size=300))
    small = {"epochs": 2, "model.width": 8, "seed": [1, 2], "target": "orders"}
    run = default(frame, recipe="portfolio", keep=1, **small)
    assert set(run.portfolio()["model"]) == CLASSICAL | {"tqnet", "portfolio"}
    assert all(map(run.has_weights, run.trials))
    made = run.forecast(frame, level=80)
    np.testing.assert_allclose(made["orders"], 100 + WEEK[np.arange(300, 307) % 7], atol=2)
    with pytest.raises(tsjax.UserError, match="Leave out --model"):
        tsjax.plan(frame, recipe="portfolio", model="ets")


def test_a_moved_folder_mends_its_weights_and_says_if_it_lacks_its_refit(combined, tmp_path):
    moved = shutil.copytree(combined.path, tmp_path / "moved")
    (file,) = (moved / "portfolio").iterdir()
    file.write_text(json.dumps({"weights": [[2]]}))
    assert tsjax.load(moved).forecast().equals(combined.forecast())

    shutil.rmtree(moved / "refit")
    notes = " ".join(tsjax.load(moved).forecast().attrs["notes"])
    assert "learned from the training rows only" in notes and "again" not in repr(tsjax.load(moved))
    again = tsjax.sweep(daily(300), horizon=7, out=moved, progress=False, report=False)
    assert again.forecast().equals(combined.forecast()) and "sums" in file.read_text()


def test_a_change_of_level_is_followed(default, shared):
    run = default(shared("reported/regime-change.csv"), horizon=14)
    made = run.forecast(level=80).set_index("date")
    np.testing.assert_allclose(made["orders"]["2023-12-04":"2023-12-05"], [300, 295], atol=3)
    assert made.attrs["coverage"][80] > 0.7


def test_sunshine_is_never_negative(default, shared):
    run = default(shared("reported/solar-night.csv"), horizon=24)
    assert run.forecast(level=[80, 99]).iloc[:, 1:].min(axis=None) == 0
    assert run.forecast(level=80, floor="none")["pv_kw-lo-80"].min() < 0


def member_weights(run):
    trials = {trial.model_name: trial for trial in run.finished()}
    return run.folder.trial(trials["ridge"].id).weights_path()


def empty_the_arrays(path):
    for file in path.glob("**/manifest.ocdbt"):
        file.write_bytes(b"")


@pytest.mark.parametrize(
    ("place", "damage"),
    [
        (member_weights, empty_the_arrays),
        (lambda run: next(run.path.glob("refit/weights/*")), shutil.rmtree),
        (lambda run: run.path / "refit" / "run.json", lambda file: file.write_text("{")),
    ],
)
def test_what_is_lost_is_named_and_restored_by_the_same_sweep(
    combined, cli, tmp_path, place, damage
):
    moved = tsjax.load(shutil.copytree(combined.path, tmp_path / "moved"))
    damage(lost := place(moved))
    assert f"{lost} is " in repr(moved)
    _, _, said = cli("report", moved.path, "--plots", 0)
    assert f"{lost} is " in said and f"{lost} is " in (moved.path / "report.html").read_text()
    again = tsjax.sweep(daily(300), horizon=7, out=moved.path, progress=False, report=False)
    assert again.forecast().equals(combined.forecast()) and "Warning" not in repr(again)


def test_a_member_that_is_lost_is_named_by_every_use(combined, cli, tmp_path):
    moved = tsjax.load(shutil.copytree(combined.path, tmp_path / "moved"))
    (ridge,) = (trial for trial in moved.finished() if trial.model_name == "ridge")
    moved.folder.drop_weights([ridge])
    (moved.folder.trial(ridge.id).path / "weights-dropped").unlink()
    warning = "Warning: forecasts go without 1 trial of 'ridge', since "
    assert warning in " ".join(moved.forecast().attrs["notes"])
    assert warning in " ".join(moved.backtest(origins=1, level=None).notes)
    for answer in (moved.portfolio, moved.predictions):
        with pytest.warns(UserWarning, match="without 1 trial of 'ridge'"):
            answer()
    moved.folder.trial(ridge.id).reopen()
    assert "go without 'ridge'" in " ".join(tsjax.load(moved.path).forecast().attrs["notes"])

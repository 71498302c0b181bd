import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import LIFT, expected_sales, shop, shops
from tests.support.sweeps import assert_same_trial, sweep, weights
from tsjax import UserError, models
from tsjax.cli import main
from tsjax.layers import Context

FUTURE = ["promo", "sky"]
NETWORK = {"model": "dlinear", "lookback": 14, "horizon": 7, "lr": 0.02, "epochs": 12}


def with_visits(table):
    """A column that is not known in advance, though the file has its future."""
    return table.assign(visits=np.random.default_rng(2).normal(50, 5, len(table)))


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("joint"), shop(), future=FUTURE, horizon=7)


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("pooled"), shops(), future=FUTURE, horizon=7)


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """A network that reads the other channel, blended with a ridge that has its extra columns."""
    settings = {"model.width": 16, "closed_form": "blend", "train.steps": 20}
    return sweep(
        tmp_path_factory.mktemp("reader"),
        with_visits(shop(1600)),
        future=FUTURE,
        target="sales",
        **NETWORK | {"model": "tqnet", "period": 7, "epochs": 3, "set": settings},
    )


def forecast(run, data=None, **settings):
    return run.forecast(data, quiet=True, **settings)


def test_the_forecast_starts_after_the_targets_last_value_and_follows_the_inputs(joint):
    made, ahead = forecast(joint, level=80), shop()[300:]
    assert list(made["day"]) == list(ahead["day"]) and ahead["promo"].nunique() == 2
    np.testing.assert_allclose(made["sales"], expected_sales(ahead), atol=2)
    assert (made["sales-hi-80"] - made["sales"]).max() < 4
    other = shop()[250:].assign(promo=lambda t: t["promo"].mask(t.index == 303, 1 - t["promo"]))
    change = forecast(joint, other)["sales"] - made["sales"]
    np.testing.assert_allclose(change.abs(), LIFT * (np.arange(7) == 3), atol=1.5)


def test_the_last_rows_of_a_file_keep_their_inputs_in_place(joint):
    (ridge,) = (trial.id for trial in joint.finished() if trial.model_name == "ridge")
    assert forecast(joint, shop()[150:], trial=ridge).equals(forecast(joint, trial=ridge))


def test_members_of_any_look_back_get_the_same_inputs_together_as_alone(joint):
    together = joint.portfolio().set_index("model")["val_mae"]
    assert len({trial.lookback for trial in joint.finished()}) > 2
    for trial in joint.finished():
        alone = joint.records[trial.id].val_mae * joint.dataset(trial).scaler.std[0]
        assert together[trial.model_name] == pytest.approx(alone, rel=1e-3)


def test_each_pooled_series_follows_its_own_inputs(pooled):
    ahead = shops()[lambda t: t["sales"].isna()]
    made = forecast(pooled, layout="long")
    assert made[["store", "day"]].to_numpy().tolist() == ahead[["store", "day"]].to_numpy().tolist()
    np.testing.assert_allclose(made["sales"], expected_sales(ahead), atol=8)


@pytest.mark.parametrize("kind", ["share", "amount"])
def test_pooled_effects_are_shares_of_the_level_or_amounts_as_the_data_has_them(kind, tmp_path):
    def true(table):
        level = 50.0 * table["store"] ** 2
        return level + table["promo"] * (0.4 * level if kind == "share" else LIFT)

    table = shops((500, 450, 400)).drop(columns="sky")
    if kind == "share":  # So the scale of this store says nothing of its promotions.
        table.loc[(table["store"] == 3) & table["sales"].notna(), "promo"] = 0
    table["sales"] = (
        0 * table["sales"] + true(table) + np.random.default_rng(0).normal(size=len(table))
    )
    ahead = table[table["sales"].isna()]
    assert ahead.groupby("store")["promo"].any().all()
    run = sweep(tmp_path, table, future="promo", model="ridge", horizon=7)
    np.testing.assert_allclose(forecast(run, layout="long")["sales"], true(ahead), rtol=0.06)


def test_the_ridges_extra_columns_learn_an_effect_that_comes_a_step_late(tmp_path):
    table = shop(9000)
    table["sales"] -= 20 * table["promo"].shift(fill_value=0)
    run = sweep(tmp_path, table, future=FUTURE, model="ridge", horizon=7)
    assert run.results["chosen.input_share"].item() == 1
    truth = (expected_sales(table) - 20 * table["promo"].shift())[9000:]
    np.testing.assert_allclose(forecast(run)["sales"], truth, atol=4)


def test_a_network_learns_the_effects_and_its_pack_changes_nothing(tmp_path):
    packed = sweep(tmp_path / "a", shop(), future=FUTURE, **NETWORK | {"horizon": [3, 7]}, pack=2)
    alone = sweep(tmp_path / "b", shop(), future=FUTURE, **NETWORK | {"horizon": 3})
    assert_same_trial(packed, alone, *alone.trials, tolerance=1e-3)
    np.testing.assert_allclose(forecast(packed)["sales"], expected_sales(shop()[300:]), atol=6)


@pytest.mark.parametrize("name", models.BUILT_IN)
def test_every_network_has_the_plug_in_and_trains_it_in_each_phase(name):
    model = models.BUILT_IN[name](horizon=4, period=4)
    context = Context(np.zeros(2, np.int32), 4, 4, known=np.zeros((2, 5, 96 + 4), np.float32))
    x = np.zeros((2, 3, 96), np.float32)
    params = jax.eval_shape(model.init, jax.random.key(0), x, context).get("params", {})
    assert ("effect" in params) == (name not in ("last_value", "seasonal_naive"))
    assert all("effect" in (phase.trains or ["effect"]) for phase in model.phases())


def test_no_other_columns_future_can_reach_a_forecast(reader):
    table = with_visits(shop(1600))
    made, replayed = forecast(reader, table), reader.backtest(table, origins=2).table[:7]
    assert "reads none of the 7 later rows of 'visits'" in " ".join(made.attrs["notes"])

    def changed(column, first, end=None):
        own = table.copy()
        own.loc[first:end, column] = own.loc[first:end, column][::-1].to_numpy() * 3 + 1
        return own

    assert forecast(reader, changed("visits", 1600)).equals(made)
    for column in ("visits", "sales"):
        again = reader.backtest(changed(column, 1586, 1599), origins=2).table[:7]
        assert again[["forecast", "lo-80"]].equals(replayed[["forecast", "lo-80"]])
    beyond = reader.backtest(changed("promo", 1593), origins=2).table[:7]
    assert beyond["forecast"].equals(replayed["forecast"])
    # The model does read that column's past, and the future of the inputs.
    assert not forecast(reader, changed("visits", 1590, 1599)).equals(made)
    assert not forecast(reader, changed("promo", 1600)).equals(made)


def test_a_calendar_term_does_not_stand_in_for_a_column_of_its_name(tmp_path):
    table = shop().assign(weekday=lambda t: t["day"].dt.day_of_week + 1).drop(columns="sky")
    settings = {"model": "last_value", "lookback": 7, "horizon": 7, "future": "promo,weekday"}
    with pytest.raises(UserError, match="'weekday' came from a column"):
        forecast(sweep(tmp_path / "a", table, **settings), table.drop(columns="weekday"))
    with pytest.raises(UserError, match="'weekday' came from the calendar"):
        forecast(sweep(tmp_path / "b", table.drop(columns="weekday"), **settings), table)


@pytest.mark.parametrize("table", [shop(), shops()], ids=["joint", "pooled"])
def test_the_inputs_in_the_test_rows_choose_nothing(table, tmp_path):
    settings = NETWORK | {"model": ["ridge", "dlinear"], "epochs": 2, "future": FUTURE}
    run = sweep(tmp_path / "a", table, **settings)
    first = run.finished()[0]
    tested = table["sales"].dropna().index[run.dataset(first).rows_in("test")]
    table = table.copy()
    table.loc[tested, ["sales", "promo", "sky"]] = 7.0, 9, "hail"
    other = sweep(tmp_path / "b", table, **settings)
    for ours, theirs in zip(run.finished(), other.finished(), strict=True):
        np.testing.assert_equal(weights(run, ours), weights(other, theirs))
        assert run.records[ours.id].val_mae == other.records[theirs.id].val_mae


def test_inputs_that_do_not_reach_the_horizon_are_named_with_their_times(joint, pooled):
    table = shop()
    table.loc[304:, "promo"], table.loc[306, "sky"] = np.nan, ""
    message = (
        "'promo' at 3 steps from 2023-11-02 to 2023-11-04; 'sky' at 2023-11-04\\. .* --horizon 4"
    )
    with pytest.raises(UserError, match=message):
        forecast(joint, table)
    assert len(forecast(joint, table, horizon=4)) == 4
    with pytest.raises(UserError, match="; 'promo', 'sky' of '3' at 7 steps from 2023-05-02"):
        forecast(pooled, shops().dropna())
    with pytest.raises(UserError, match=r"'sky', which the data lacks.* run's own --future"):
        forecast(joint, shop().drop(columns="sky"))


@pytest.mark.parametrize("cut", [7, 2, 40])
def test_a_series_without_its_inputs_is_named_and_the_others_are_forecast(pooled, cut):
    how = {"level": 80, "layout": "long"}
    made, whole = (forecast(pooled, table, **how) for table in (shops()[:-cut], shops()))
    pd.testing.assert_frame_equal(made, whole[:14], rtol=1e-4)
    (warning,) = (note for note in made.attrs["notes"] if "no forecast" in note)
    assert warning.startswith("Warning: no forecast for '3'. ")
    assert f"Missing: 'promo', 'sky' of '3' at {min(cut, 7)} steps from 2023-0" in warning


def test_a_new_category_is_warned_of(joint):
    table = shop()
    table.loc[302, "sky"] = "hail"
    assert "'sky' has a category" in " ".join(forecast(joint, table).attrs["notes"])


def test_without_the_flag_a_forecast_starts_after_the_target_with_a_hint(tmp_path):
    run = sweep(tmp_path, shop(), target="sales", model="seasonal_naive", period=7, horizon=7)
    for data in (None, shop()):
        made = forecast(run, data)
        assert made["day"][0] == shop()["day"][300]
        assert "7 later rows of 'promo'" in (notes := " ".join(made.attrs["notes"]))
        assert "--future" in notes


def test_holidays_need_no_rows_in_the_future(tmp_path):
    days = pd.date_range("2021-01-01", "2023-12-22")
    closed = days.strftime("%m%d").isin(["0101", "0501", "1003", "1225", "1226"])
    table = shop(len(days), 0).assign(day=days, promo=0, sky="sun")
    table = table[["day"]].assign(sales=expected_sales(table) - 60 * closed)
    run = sweep(tmp_path, table, future="holidays:DE", model="ridge", horizon=7)
    for data in (None, table[-400:]):
        made = forecast(run, data).assign(promo=0, sky="sun")
        drops = expected_sales(made) - made["sales"]
        assert list(made["day"][drops > 25].dt.day) == [25, 26]


@pytest.mark.parametrize("name", ["joint", "pooled", "reader"])
def test_export_backtests_and_predictions_carry_the_inputs(name, request, tmp_path, capsys):
    run = request.getfixturevalue(name)
    table = {"joint": shop(), "pooled": shops()[:207], "reader": with_visits(shop(1600))}[name]
    model = jax.export.deserialize(bytearray(run.export(tmp_path / "m").read_bytes()))
    assert "'sky': the place in ['cloud', 'rain', 'sun']" in capsys.readouterr().err
    steps, end = model.in_avals[2].shape[1], len(table) - 7
    coded = table.assign(sky=table["sky"].map({"cloud": 0, "rain": 1, "sun": 2}))[FUTURE]
    front = (max(steps - len(table), 0), 0), (0, 0)
    future = np.pad(coded.to_numpy(np.float32), front, constant_values=np.nan)[None, -steps:]
    history = table.filter(["sales", "visits"]).to_numpy(np.float32)[:end]
    history = np.pad(history, front, constant_values=np.nan)[None]
    history = history if name == "pooled" else history[:, 7 - steps :]
    made = model.call(history, np.int32([end]), future).ravel()
    np.testing.assert_allclose(made, forecast(run, table, layout="long").iloc[:, -1], rtol=1e-4)

    scores = run.backtest().scores
    assert (scores["mae"] < 0.3 * scores["naive_mae"]).all()
    predictor = run.predictor()
    windows = run.predictions(predictor.trial)[:3]
    assert len(windows.features) == windows.future.shape[1] == 3
    if not predictor.task.model.reads_gaps:
        again = predictor(windows.history, windows.origins, windows.future)
        np.testing.assert_allclose(again, windows.forecast, rtol=1e-4, atol=1e-5)
    with pytest.raises(UserError, match="takes a `future` of shape"):
        predictor(windows.history, windows.origins)


def test_an_input_is_no_target():
    with pytest.raises(UserError, match="'promo' is given as --future"):
        tsjax.plan(shop(), future=FUTURE, target="promo")


def test_the_commands_on_the_reported_files(shared, tmp_path, capsys):
    def cli(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, "".join(capsys.readouterr())

    def swept(name, *flags):
        file = shared(f"reported/{name}.csv")
        assert cli("sweep", "--data", file, *flags, "--out", tmp_path / name, "--no-report")[0] == 0
        return pd.read_csv(file), tmp_path / name

    given, run = swept("future-rows", "--target", "sales", "--future", "promo", "--horizon", 14)
    assert cli("forecast", run, "--out", tmp_path / "out.csv")[0] == 0
    made = pd.read_csv(tmp_path / "out.csv").merge(given[["date", "promo"]])
    assert (len(made), *made["date"].iloc[[0, -1]]) == (14, "2024-05-15", "2024-05-28")
    assert made["sales"].corr(made["promo"]) > 0.6

    flags = "--future", "Holiday,Weather", "--model", "ridge", "--horizon", 7
    _, run = swept("categorical", "--target", "Sales", *flags)
    assert tsjax.load(run).predictions().features == ["Holiday=a", "Holiday=b", "Weather=rain"]
    code, said = cli("forecast", run)
    assert code == 2 and "'Holiday', 'Weather' of '1' at 7 steps from 2024-02-05" in said

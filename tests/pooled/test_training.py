import dataclasses
import re

import numpy as np
import pytest

import tsjax
from tests.support.panels import RAGGED, panel
from tests.support.sweeps import assert_same_trial, sweep, weights
from tsjax import UserError
from tsjax.analysis.baseline import seasonal_naive
from tsjax.data.panel import Panel
from tsjax.forecast.history.renamed import under_stored_names
from tsjax.store.results import Results
from tsjax.train.step import batch_loss

SMALL = {
    "timesql": {"model.width": 8},
    "dlinear": {},
    "patchtst": {"model.width": 8, "model.hidden": 8, "model.heads": 1, "model.layers": 1},
    "cyclenet": {"model.width": 16},
    "tqnet": {"model.width": 16, "model.dropout": 0.0},
}


@pytest.mark.parametrize("model", ["ridge", *SMALL])
def test_each_model_learns_the_week_that_all_series_share(model, tmp_path):
    trains = {"epochs": 10, "lr": 0.01, "set": SMALL[model]} if model in SMALL else {}
    run = sweep(tmp_path, panel(noise=0.05), model=model, horizon=7, lookback=28, **trains)
    (trial,) = run.finished("done")
    assert run.records[trial.id].test_mae < seasonal_naive(trial, run.dataset(trial)).test_mae
    assert run.forecast(quiet=True).count().tolist()[1:] == [7] * 4


def test_seeds_rates_and_horizons_pack_and_each_gets_what_it_would_alone(tmp_path):
    settings = {"model": "dlinear", "lookback": 21, "epochs": 2, "set": {"train.steps": 5}}
    grid = {"horizon": [3, 14], "seed": [1, 2], "lr": [1e-3, 1e-2]}
    (family,) = tsjax.plan(panel(), **settings, **grid, pack=8).families
    assert (len(family.trials), family.steps) == (8, 5)
    packed = sweep(tmp_path / "packed", panel(), **settings, **grid, pack=8)
    alone = sweep(tmp_path / "alone", panel(), **settings, horizon=3, seed=2, lr=1e-2)
    assert_same_trial(packed, alone, *alone.trials)


def test_the_test_rows_choose_nothing(portfolio, tmp_path):
    table = panel()
    tested = portfolio.dataset(portfolio.finished()[0]).pool.rows_in("test")
    table.loc[tested, "sold"] *= np.random.default_rng(1).uniform(0.2, 5, tested.sum())
    other = sweep(tmp_path, table, horizon=7, refit=False)
    for ours, theirs in zip(portfolio.finished(), other.finished(), strict=True):
        assert ours.settings == theirs.settings
        np.testing.assert_equal(weights(portfolio, ours), weights(other, theirs))
    ours, theirs = portfolio.portfolio(), other.portfolio()
    assert ours[["weight", "val_mae"]].equals(theirs[["weight", "val_mae"]])
    assert (theirs["test_mae"] > 5 * ours["test_mae"]).all()


def test_scores_are_mases_and_settings_are_ranked_by_them(portfolio, monkeypatch):
    trial = next(t for t in portfolio.finished() if t.model_name == "seasonal_naive")
    errors = []
    for _, own in panel().groupby("item", sort=False):
        y, held = own["sold"].to_numpy(), len(own) // 5
        changes = np.abs(y[7:] - y[:-7])
        windows = np.lib.stride_tricks.sliding_window_view(changes[-held:], 7)
        errors.append(windows / changes[: -2 * held].mean())
    assert portfolio.records[trial.id].test_mae == pytest.approx(np.vstack(errors).mean(), rel=1e-4)
    table = portfolio.series()
    assert table["mase"].is_monotonic_decreasing and (table["mase"] < table["naive_mase"]).all()
    assert table["naive_mase"]["cedar"] == pytest.approx(errors[2].mean(), rel=1e-4)

    results = Results(portfolio.path)
    vars(results.records[trial.id]).update(val_mae=0.1, val_mse=1e3)
    assert results.ranked()[0][0].id == trial.id


def test_no_target_beyond_its_split_is_scored(tmp_path):
    """At this horizon, the last two series' windows would run into other rows."""
    run = sweep(tmp_path, panel(noise=0.2), model="last_value", lookback=7, horizon=30)
    errors = {"val": [], "test": []}
    for _, rows in panel(noise=0.2).groupby("item"):
        y, held = rows["sold"].to_numpy(), len(rows) // 5
        y = y / np.abs(y[7:] - y[:-7])[: -2 * held].mean()
        for split, end in (("val", len(y) - held), ("test", len(y))):
            for origin in range(end - held, max(end - 30, end - held) + 1):
                errors[split] += list(np.abs(y[origin:end][:30] - y[origin - 1]))
    (record,) = run.records.values()
    assert record.val_mae == pytest.approx(np.mean(errors["val"]), rel=1e-5)
    assert record.test_mae == pytest.approx(np.mean(errors["test"]), rel=1e-5)


def loss_of_the_newest_training_window(network, loss):
    """The loss, and the forecast and the values of that window. Two of its targets are real."""
    predictor = network.predictor()
    task = dataclasses.replace(predictor.task, loss=loss)
    origins = predictor.trial.origins(predictor.dataset, "train")[-2:-1]
    given = predictor.variables, predictor.trial.lane(), predictor.rows, origins, np.uint32(0)
    forecast = predictor(*predictor.inputs(origins))[0, 0]
    values = predictor.dataset.values[origins[0] - 4 : origins[0] + 2, 0]
    return batch_loss(task, *given)[0], forecast, values


def test_no_target_beyond_the_training_rows_is_learnt(network):
    loss, forecast, values = loss_of_the_newest_training_window(network, lambda a, b: abs(a - b))
    assert loss == pytest.approx(np.abs(forecast[:2] - values[4:]).mean(), rel=1e-4)


def test_a_loss_that_pulls_towards_zero_pulls_towards_the_windows_level(network):
    loss, forecast, values = loss_of_the_newest_training_window(network, lambda a, b: abs(a))
    assert loss == pytest.approx(np.abs(forecast[:2] - values[:4].mean()).mean(), rel=1e-4)


def test_the_table_and_the_report_give_the_mase_and_the_worst_series(portfolio, network):
    for run in (portfolio, network):
        worst = run.series().index[0]
        page = run.report().read_text()
        assert "val MASE" in repr(run) and "Test MASE" in page and "Val MSE" not in page
        assert page.partition("MAE in its units")[2].partition("</tr>")[2].count(worst)
        assert "Not shown" not in page


def test_predictions_name_their_series_and_feed_the_predictor(network):
    made = network.predictions()
    np.testing.assert_allclose(network.predictor()(made.history, made.origins), made.forecast, 1e-5)
    rows = network.predictions(standardised=False).to_frame()
    both = rows.merge(panel(), left_on=["series", "time"], right_on=["item", "day"])
    assert len(both) == len(rows) and (both["target"] == both["sold"]).all()
    assert (both["forecast"] / both["sold"] - 1).abs().mean() < 0.03


def test_a_target_chooses_between_the_readings_under_auto():
    def series(table, **settings):
        (family,) = tsjax.plan(
            table, model="last_value", horizon=3, lookback=7, **settings
        ).families
        return family.dataset.series

    assert series(panel(), target="alder").panel is None
    assert series(panel(), target="sold").panel is not None
    even = panel(dict.fromkeys("ab", ("2023-01-01", 100, 9))).assign(seen=1.0)
    assert series(even).panel is None and series(even, target="sold").channels == ("sold", "seen")
    with pytest.raises(UserError, match="'alder' is one of the pooled series"):
        series(panel(), target="alder", series="pooled")


def test_the_ridge_chooses_a_look_back_for_pooled_series():
    (family,) = tsjax.plan(panel(), model="dlinear", horizon=7, lookback="auto").families
    assert family.trials[0].lookback % 7 == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"series": "poled"}, "Did you mean 'pooled'"),
        ({"model": "ridge", "set": {"model.prior": "mean"}}, "model.prior=season"),
        ({"variants": {"a": {"series": "joint"}}}, "holds for a whole sweep"),
        ({"model": "dlinear", "horizon": 90, "lookback": "auto"}, "too short to choose"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, message):
    with pytest.raises(UserError, match=message):
        tsjax.plan(panel(), **settings)


def test_series_of_a_few_rows_get_a_simple_model_and_a_warning(tmp_path):
    table = panel({f"s{n}": (f"2023-0{n}-01", 3, n) for n in range(1, 4)})
    run = sweep(tmp_path, table, horizon=2)
    made = run.forecast(layout="long", quiet=True)
    np.testing.assert_allclose(made["sold"], table["sold"][2::3].repeat(2), rtol=1e-6)
    assert "nothing has checked it" in repr(run)
    with pytest.raises(UserError, match="too short to train"):
        tsjax.plan(table, model="dlinear", horizon=2)


def test_tuning_needs_the_same_mode_and_new_test_rows(network):
    assert tsjax.plan(init_from=network).families[0].dataset.pool
    with pytest.raises(UserError, match="--series pooled"):
        tsjax.plan(
            panel().query("item == 'alder'")[["day", "sold"]], init_from=network, series="joint"
        )
    with pytest.raises(UserError, match="would flatter them"):
        tsjax.plan(panel().groupby("item").head(100), init_from=network)


@pytest.mark.parametrize(
    "names",
    [
        {name: name.upper() for name in RAGGED},
        {"alder": "birch", "birch": "cedar", "cedar": "dogwood", "dogwood": "alder"},
    ],
)
def test_tuning_knows_its_series_under_other_names(network, names):
    earlier = panel().groupby("item").head(100)
    with pytest.raises(UserError, match="would flatter them") as same:
        tsjax.plan(earlier, init_from=network)
    with pytest.raises(UserError, match=re.escape(str(same.value))):
        tsjax.plan(earlier.assign(item=earlier["item"].map(names))[::-1], init_from=network)
    assert tsjax.plan(panel().assign(item=panel()["item"].map(names)), init_from=network)


def test_other_series_of_mostly_zeros_are_not_taken_for_renamed_ones():
    stored, others = np.random.default_rng(0).poisson(0.05, (2, 300 * 100, 1)).astype(float)
    run = Panel(tuple(f"old {i}" for i in range(300)), np.full(300, 100), np.zeros(300, int))
    new = Panel(tuple(f"new {i}" for i in range(300)), run.lengths, run.firsts)
    others[:100] = stored[500:600] = np.arange(100)[:, None] % 3
    others[100:130] = stored[600:630] = np.arange(30)[:, None] % 4
    others[130:200, 0] = np.arange(70) % 2
    others[200:300] = stored[700:800] = np.isin(np.arange(100), [10, 20])[:, None]
    assert under_stored_names(run, stored, new, others).labels == ("old 5", *new.labels[1:])


def test_a_missing_input_takes_the_mean_of_its_window(portfolio):
    (naive,) = (trial for trial in portfolio.finished() if trial.model_name == "seasonal_naive")
    made = portfolio.predictions(naive)
    scores = portfolio.evaluate(noise=(), missing=1, shuffle=()).set_index(["trial", "level"])
    flat = made.history.mean(-1, keepdims=True)
    assert scores.loc[(naive.id, 1), "test_mae"] == pytest.approx(
        np.nanmean(np.abs(flat - made.target)), rel=1e-3
    )

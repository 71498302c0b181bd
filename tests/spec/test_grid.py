import numpy as np
import pytest
from ml_collections import ConfigDict

import tsjax
from tests.support.sweeps import cycles, sweep, trials
from tsjax import UserError
from tsjax.models import BUILT_IN
from tsjax.spec import recipes
from tsjax.spec.config import flatten, parse_values
from tsjax.spec.grid import expand


def test_any_setting_with_several_values_is_an_axis():
    found = trials(
        model="tqnet", seed=range(2), lr=np.array([1e-3, 1e-2]), **{"model.width": (8, 16)}
    )
    assert len({(t["seed"], t["lr"], t["model.width"]) for t in found}) == len(found) == 8


def test_a_setting_that_a_model_lacks_does_not_repeat_it():
    found = trials(
        model=["tqnet", "dlinear", "last_value"],
        period=[4, 8],
        seed=[1, 2],
        **{"model.width": [8, 16]},
    )
    assert [t["model"] for t in found] == ["tqnet"] * 8 + ["dlinear"] * 2 + ["last_value"]


def test_a_sequence_setting_is_an_axis_only_one_level_deeper():
    one, two = ((8, 4),), [[4, 2], [8, 4]]
    assert [t["model.scales"] for t in trials(model="timesql", **{"model.scales": two})] == [
        ((4, 2), (8, 4))
    ]
    assert len(trials(model="timesql", **{"model.scales": [one, two]})) == 2


def test_periods_horizons_and_covariates_can_follow_the_data():
    assert [t["period"] for t in trials(model="tqnet", period=["W-1", "W", "3W"])] == [7, 8, 24]
    found = trials(model="tqnet", horizon="paper", target=-1, covariates=[1, 2, 50])
    assert [(t["horizon"], t["target"], t["covariates"]) for t in found] == [
        (8, "c2", 1),
        (8, "c2", 2),
    ]


def test_ids_follow_settings_and_data_but_not_the_grid():
    (alone,) = trials(model="tqnet", seed=1)
    assert alone.id == trials(model="TQNet", seed=[0, 1.0], lr=[alone["lr"]])[1].id
    assert alone.id != trials(model="tqnet", seed=1, **{"train.beta1": 0.5})[0].id
    assert alone.id != trials(cycles(noise=0.2), model="tqnet", seed=1)[0].id


def test_flags_override_variants_which_override_the_config(tmp_path):
    config = tmp_path / "study.py"
    config.write_text(
        "from ml_collections import ConfigDict\n"
        "def get_config():\n"
        "    variants = {'a': {}, 'b': {'model': {'width': 4}, 'lr': 0.5}}\n"
        "    return ConfigDict({'model': {'name': 'tqnet', 'width': 8}, 'variants': variants})\n"
    )
    families = tsjax.plan(cycles(), config=config, lr=0.25).families
    found = [(t["variant"], t["model.width"], t["lr"]) for f in families for t in f.trials]
    assert found == [("a", 8, 0.25), ("b", 4, 0.25)]


def test_flag_values_and_nested_configs():
    assert parse_values("1, 2e-3,true,lstm,((1,2),(3,4))") == [
        1,
        2e-3,
        True,
        "lstm",
        ((1, 2), (3, 4)),
    ]
    assert flatten(ConfigDict({"epochs": 2, "loss": {"name": "sql", "c": 1}})) == {
        "train.epochs": 2,
        "loss": "sql",
        "loss.c": 1,
    }


def test_a_target_is_scored_alone_from_the_chosen_covariates(tmp_path):
    frame = cycles()
    frame["c0"] = np.random.default_rng(0).normal(size=len(frame))
    run = sweep(
        tmp_path,
        frame,
        model="seasonal_naive",
        period=8,
        horizon=4,
        target="c1",
        covariates=[0, 2, ["c2"]],
    )
    assert [t.inputs(run.dataset(t)) for t in run.trials.values()] == [(1,), (0, 1, 2), (1, 2)]
    assert run.results["test_mse"].nunique() == 1
    assert run.results["test_mse"].max() < 0.1
    assert list(run.results["target"]) == ["c1"] * 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "tqnett"}, "Did you mean 'tqnet'"),
        ({"loss": "msee"}, "Did you mean 'mse'"),
        ({"recipe": "etth"}, "Did you mean 'ETTh"),
        ({"horizn": 3}, "Did you mean 'horizon'"),
        ({"set": {"model.widht": 3}}, "Did you mean 'model.width'"),
        ({"set": {"loss.c": 3}}, "the loss mse has no settings"),
        ({"set": {"model.query_source": "tabel"}}, "Did you mean 'table'"),
        ({"set": {"model.dropout": 1}}, "below 1"),
        ({"set": {"model.instance_norm": "maybe"}}, "true or false"),
        ({"horizon": 300}, "rows in all"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": []}, "no value"),
        ({"lr": -1}, "above 0"),
        ({"lr": float("nan")}, "finite"),
        ({"seed": -1}, "between 0 and"),
        ({"period": 0}, "above 0"),
        ({"period": 9999}, "longer than the 240 training rows"),
        ({"precision": "float16"}, "bfloat16"),
        ({"pack": 0}, "'auto' or a whole number"),
        ({"target": "c9"}, "Unknown channel 'c9'"),
        ({"covariates": ["c1"]}, "--target"),
        ({"target": "c1", "covariates": -1}, "a count from 0"),
        (
            {"model": "ctpnet", "lookback": 8, "set": {"model.interval": 9}},
            "longer than the look-back",
        ),
        ({"model": "timesql", "set": {"model.scales": (8, 4)}}, "pairs"),
        ({"model": "seasonal_naive", "lookback": 4, "period": 8}, "Raise --lookback"),
        ({"model": "ridge", "recipe": "best"}, "Leave out --model"),
        ({"period": "9..3"}, "must rise"),
        ({"period": "1..9..0"}, "must rise"),
        ({"lr": "0.1..0.5"}, "in whole numbers"),
        ({"seed": "1..99999999999"}, "over 100,000 values"),
        ({"period": "8+0"}, "above 0"),
        ({"period": "8+week"}, "whole number, not 'week'"),
        ({"model": "ridge", "period": "8+999"}, "999 is longer than the 240 training rows"),
        ({"model": "ridge", "set": {"model.penalty": "low"}}, "a number or auto"),
        ({"model": "ridge", "set": {"model.penalty": -1}}, "at least 0"),
        ({"model": "ridge", "set": {"model.cycle_penalty": 0}}, "above 0"),
        ({"set": {"closed_form": "mix"}}, "blend"),
        ({"data": "no/such.csv"}, "no/such.csv"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        sweep(tmp_path / "run", **{"model": "tqnet", **settings})
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("rows", [60, 150, 3000])
def test_every_model_has_a_recipe_that_fits_the_series(rows):
    frame = cycles(rows, period=12)
    for trial in trials(frame, model=list(BUILT_IN), horizon=6):
        # Smoothing learns from no windows, so it may read all the training rows.
        assert trial["lookback"] <= (0.6 * rows if trial.is_classical else rows // 3)
        assert (trial["train.batch_size"] or 1) <= rows // 10


@pytest.mark.parametrize(
    ("model", "name"), [(m, n) for m, table in recipes.PAPER.items() for n in table]
)
def test_a_data_set_recipe_applies_to_other_data(model, name):
    (trial,) = trials(cycles(1200), model=model, recipe=name, horizon=12, period=24)
    assert recipes.PAPER[model][name].items() <= trial.settings.items()


def test_a_recipes_interval_shrinks_to_fit_a_short_window():
    (trial,) = trials(cycles(1200), model="ctpnet", recipe="Weather", horizon=4, lookback=5)
    assert trial["model.interval"] == 1


def test_a_recipe_loss_settings_do_not_follow_another_loss():
    (trial,) = trials(cycles(1200), model="timesql", recipe="ILI", loss="rq")
    assert trial.section("loss") == {"c": 0.08}


def test_etth1_has_the_published_windows_and_recipe(shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    (family,) = tsjax.plan("ETTh1").families
    (trial,) = family.trials
    assert [len(trial.origins(family.dataset, s)) for s in ("train", "val", "test")] == [
        8449,
        2785,
        2785,
    ]
    assert [trial[n] for n in ("model", "period", "train.batch_size", "lr")] == [
        "tqnet",
        24,
        256,
        1e-3,
    ]


def test_tqnets_settings_on_own_data_get_the_best_recipe_unless_a_model_is_named():
    (default,), (named,), (slower,) = (
        trials(**{"train.epochs": 9}),
        trials(model="tqnet"),
        trials(lr=1e-4),
    )
    assert (default["loss"], default["model.learned_cycle"]) == ("frequency", True)
    assert (named["loss"], named["model.learned_cycle"]) == ("mse", False)
    assert default["lr"] > named["lr"] > slower["lr"] == 1e-4


def test_ranges_are_inclusive_and_mix_with_single_values():
    found = trials(model="cyclenet", period=["2..4", 9, "24..72..24"], seed="1..2")
    assert [(t.period, t.seed) for t in found] == [
        (period, seed) for period in (2, 3, 4, 9, 24, 48, 72) for seed in (1, 2)
    ]


def test_a_name_that_looks_like_a_range_stays_text():
    found = trials(cycles().rename(columns={"c1": "1..3"}), target="1..3")
    assert {trial.target for trial in found} == {"1..3"}


@pytest.mark.parametrize("period", ["8+24", "W+3W", [(8, 24, 8)]], ids=str)
def test_several_periods_reach_only_the_models_that_have_a_cycle_for_each(period):
    found = trials(model=["ridge", "cyclenet", "tqnet", "dlinear"], period=period)
    assert [(t.period, t.extra_periods) for t in found] == [
        *[(8, (24,))] * 2,
        (8, ()),
        (None, ()),
    ]


def test_a_second_period_that_no_trial_uses_is_pointed_out():
    def notes(model):
        expand({"data": cycles(), "model": model, "period": "8+24"}, {}, say=(said := []).append)
        return said

    assert "Only the first of several periods" in notes("tqnet")[0]
    assert notes(["tqnet", "ridge"]) == []


def test_the_best_recipe_is_brief_on_a_long_series_and_drops_the_query_on_a_long_window():
    (short,), (long, longer) = trials(recipe="best"), trials(cycles(12_000), lookback=[96, 336])
    assert {trial.closed_form for trial in (short, long, longer)} == {"blend"}
    assert long.train.epochs == 6 < short.train.epochs
    assert (long["model.temporal_query"], longer["model.temporal_query"]) == (True, False)


@pytest.mark.parametrize("period", [8, "8+24+40"])
def test_a_trials_settings_give_that_trial_again(period):
    for trial in trials(period=period, recipe="best") + trials(period=period):
        assert [again.id for again in trials(**trial.settings)] == [trial.id]
    assert trials(extra_periods="none")[0].extra_periods == ()


@pytest.mark.parametrize(
    ("rows", "settings", "averaged"),
    [
        (400, {"model": "dlinear"}, True),
        (400, {"model": "tvdn", "train.batch_size": 50}, True),
        (400, {"model": "dlinear", "train.average": 0.0}, False),
        (400, {"model": "dlinear", "train.epochs": 9}, False),
        (2000, {"model": "dlinear"}, False),
    ],
)
def test_a_short_validation_split_gets_weights_averaged_over_five_epochs(rows, settings, averaged):
    asked = {"data": cycles(rows), "lookback": 16, "horizon": 4, **settings}
    now, before = expand(asked, {}), expand(asked, {}, edition=2)
    (trial,), (old,) = now.trials, before.trials
    steps = len(trial.origins(now.datasets[trial.fingerprint], "train")) // trial.train.batch_size
    assert 1 / (1 - trial.train.average) == pytest.approx(5 * steps if averaged else 1, rel=1e-3)
    assert (old.train.average, old.id != trial.id) == (0, averaged)

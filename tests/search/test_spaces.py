"""What a search draws, seen in its plan, and what it refuses."""

import flax.linen as nn
import numpy as np
import pytest

import tsjax
from tests.support.sweeps import cycles
from tsjax import around, log_uniform, models, uniform
from tsjax.ranges import as_range
from tsjax.spec.code_digest import code_digest
from tsjax.tuning import Tuning


def asked(config=None, **settings):
    given = {"model": "tqnet", "lookback": 16, "horizon": 4, "budget": 8} | settings
    return Tuning.of(cycles(), config, None, given, None)


def spaces(**settings):
    return [each.search.space for each in asked(**settings).searches]


def test_the_built_in_spaces_vary_only_what_lanes_may_differ_in():
    trained = [name for name, model in models.BUILT_IN.items() if model.fitter.kind == "trained"]
    tuning = asked(model=trained, lookback=48, budget=4)
    assert [len(each.trials) for each in tuning.searches] == [4] * len(trained)
    assert len(tuning.plan().families) == len(trained)


def test_draws_spread_evenly_around_the_recipes_rate():
    (each,) = asked(budget=17, model="dlinear").searches
    recipe, *drawn = (trial.lr for trial in each.trials)
    shares = np.log(np.array(drawn) / recipe * 5) / np.log(25)
    assert np.sort(shares) == pytest.approx((np.arange(16) + 0.5) / 16, abs=1 / 30)
    assert all(rate == float(f"{rate:.3g}") for rate in drawn)


def test_a_users_space_replaces_that_of_each_model_that_has_any_of_it():
    wide, linear = spaces(model=["tqnet", "dlinear"], space={"model": {"width": [8, 16]}})
    assert wide == {"model.width": (8, 16)}
    assert linear.keys() == {"lr", "train.weight_decay"}
    variants = {"a": {"space": {"dropout": uniform(0, 0.5)}}, "b": {"space": {"lr": around(2)}}}
    assert spaces(variants=variants, lr=0.01) == [
        {"model.dropout": uniform(0, 0.5)},
        {"lr": log_uniform(0.005, 0.02)},
    ]


def test_one_value_fixes_a_setting_and_several_join_the_space():
    tuning = asked(lr=0.01, lookback=[8, 16], dropout="uniform(0, 0.2)")
    (each,) = tuning.searches
    assert "lr" not in each.search.space
    assert each.search.space["model.dropout"] == uniform(0, 0.2)
    assert {trial.lr for trial in each.trials} == {0.01}
    assert {trial.lookback for trial in each.trials} == {8, 16}
    assert (each.trials[0].lookback, each.trials[0]["model.dropout"]) == (8, 0.5)


def test_a_small_space_is_used_up_without_repeats_and_counts_are_whole():
    (each,) = asked(space={"model.blocks": uniform(1, 3), "loss": ["mse", "mae"]}).searches
    drawn = sorted((trial["model.blocks"], trial.loss) for trial in each.trials)
    assert drawn == [(blocks, loss) for blocks in (1, 2, 3) for loss in ("mae", "mse")]


def test_without_a_model_a_users_data_gets_the_best_recipe():
    (each,) = asked(model=None, budget=2).searches
    assert {(trial.model_name, trial["recipe"]) for trial in each.trials} == {("tqnet", "best")}


def test_a_users_module_has_a_space_and_may_declare_its_own():
    class Plain(nn.Module):
        horizon: int
        gain: float = 1.0

        @nn.compact
        def __call__(self, x):
            return self.gain * nn.Dense(self.horizon)(x)

    class Declaring(Plain):
        search_space = {"model.gain": [0.5, 2.0], "lr": around(3)}  # noqa: RUF012

    plain, declaring = spaces(model=[Plain, Declaring])
    assert plain.keys() == {"lr", "train.weight_decay"}
    assert declaring == {"lr": log_uniform(0.000333, 0.003), "model.gain": (0.5, 2.0)}

    before = code_digest(Declaring)
    Declaring.search_space = {"lr": np.array([0.1, 0.2])}
    models.SOURCES.clear()
    assert spaces(model=Declaring) == [{"lr": (0.1, 0.2)}]
    assert code_digest(Declaring) == before
    for wrong, message in [
        ({"gain": [1, 2]}, "Did you mean 'model.gain'"),
        ({"horizon": [1, 2]}, "cannot choose horizon"),
        ({"optimizer": ["adamm"]}, "Unknown optimizer"),
    ]:
        with pytest.raises(tsjax.UserError, match=message):
            spaces(model=type("Wrong", (Plain,), {"search_space": wrong}))


def test_flags_override_the_space_of_a_config():
    config = {"space": {"lr": [0.1, 0.2], "dropout": [0.1, 0.2]}, "budget": 2}
    assert spaces(config=config, dropout=0.3) == [{"lr": (0.1, 0.2)}]
    assert spaces(config=config, space={"lr": [0.3]}) == [{"lr": (0.3,)}]
    tuning = asked(config=config, set={"prune": [True], "budget": [3]})
    assert (len(tuning.searches[0].trials), tuning.options.prune) == (3, False)


def test_a_mix_that_the_model_refuses_is_skipped():
    space = {"lookback": [8, 16], "model.interval": [4, 12]}
    (each,) = asked(model="ctpnet", space=space, set={"model.interval": 4}).searches
    drawn = sorted((trial.lookback, trial["model.interval"]) for trial in each.trials)
    assert drawn == [(8, 4), (16, 4), (16, 12)]


def test_a_range_suits_the_setting_that_it_is_for():
    assert uniform(0, 0.5).fitted(0).at(0.5) == 0.25
    assert around(2).fitted(5).at(0) == 3
    assert around(1.0001).fitted(0.01).at(1) == pytest.approx(0.010001)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": 0}, "budget must be above 0"),
        ({"budget": 10**6}, "at most 10,000"),
        ({"space": {"model.widht": [8]}}, "Did you mean 'model.width'"),
        ({"space": {"horizon": [4, 8]}}, "cannot choose horizon"),
        ({"space": ["lr"]}, "space must map"),
        ({"space": {"lr": []}}, "lr was given no value"),
        ({"space": {"loss": ["msa"]}}, "Unknown loss"),
        ({"space": {"lr": [0.1, around(2)]}}, "one range or a list"),
        ({"space": {"dropout": uniform(0, 1)}}, r"holds model.dropout=1.0, which cannot be"),
        ({"space": {"train.clip": around(2)}}, "train.clip: around.2. needs a value above 0"),
        ({"space": {"model.width": uniform(1.2, 1.8)}}, "must be a whole number"),
        ({"space": {"lr": "uniform(1)"}}, "is no range"),
        ({"space": {"lr": "log_uniform(0,1)"}}, "must start above 0"),
        ({"space": {"lr": "uniform(2,1)"}}, "the lower first"),
        ({"model": "ridge", "space": {"lr": [0.1]}}, "None of these models is trained"),
        ({"model": None, "recipe": "portfolio"}, "a portfolio is no model"),
        ({"period": "scan"}, "no period scan"),
        ({"sampler": "tpee"}, "Did you mean 'tpe'"),
        ({"sampler": 3}, "A sampler is sobol, tpe"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, settings, message):
    given = {"model": "tqnet", "lookback": 16, "horizon": 4} | settings
    with pytest.raises(tsjax.UserError, match=message):
        tsjax.tune(cycles(), out=tmp_path / "run", **given)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("settings", [{"budget": 4}, {"space": {"lr": [0.1]}}])
def test_a_sweep_points_to_tune(settings):
    with pytest.raises(tsjax.UserError, match="Use tsjax tune"):
        tsjax.plan(cycles(), model="dlinear", **settings)


@pytest.mark.parametrize("one", [uniform(-1, 0.5), log_uniform(1e-7, 3), around(2.5)])
def test_a_range_is_read_back_from_its_text(one):
    assert as_range(repr(one)) == one

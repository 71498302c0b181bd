"""A user's model gets its period and its parent's recipe, and tables say what differs."""

import shutil
import sys

import flax.linen as nn
import jax.numpy as jnp
import pytest

import tsjax
from tests.support.panels import shops
from tests.support.released import FIXTURES, table
from tests.support.sweeps import cycles, sweep, trials
from tsjax import layers, models
from tsjax.models.tqnet import TQNet
from tsjax.report import page, tables


class InATable(tsjax.Packable):
    def forecast(self, x, context):
        return layers.PeriodicTable(self.period, x.shape[1])(context, self.horizon)


class InAShape(tsjax.Model):
    def forecast(self, x, context):
        return layers.Dense(self.horizon)(x[..., -self.period :])


class InItsContext(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x, context):
        return nn.Dense(self.horizon)(x) + jnp.sin(context.origin / context.period)[:, None, None]


class InALossTerm(tsjax.Model):
    def forecast(self, x, context):
        y = layers.Dense(self.horizon)(x)
        if context.training:
            self.sow("losses", "repeats", (y - jnp.roll(y, context.period, -1)) ** 2)
        return y


class InAFirstPhase(tsjax.Model):
    def forecast(self, x, context):
        return layers.Dense(self.horizon)(x / self.period if context.stage == "first" else x)

    def phases(self):
        return tsjax.Phase("first"), tsjax.Phase()


class Nowhere(tsjax.Packable):
    def forecast(self, x, context):
        return layers.Dropout(0.1)(layers.Dense(self.horizon)(x), context)


@pytest.mark.parametrize("model", [InATable, InAShape, InItsContext, InALossTerm, InAFirstPhase])
def test_a_model_that_reads_the_period_gets_each(model):
    assert [trial.period for trial in trials(model=model, period=[1, 4, 8])] == [1, 4, 8]


def test_a_model_that_does_not_read_the_period_runs_once():
    assert [trial.period for trial in trials(model=Nowhere, period=[4, 8])] == [None]


def test_only_a_model_that_reads_further_periods_gets_them():
    class Several(tsjax.Model):
        def forecast(self, x, context):
            return layers.Dense(self.horizon)(sum((x / p for p in context.extra_periods), x))

    found = trials(model=[Several, InATable], period=["4+8", "4+12"])
    assert [(t.model_name, t.periods) for t in found] == [
        ("several", (4, 8)),
        ("several", (4, 12)),
        ("inatable", (4,)),
    ]


def test_the_right_period_wins_for_a_model_that_never_declared_it(tmp_path):
    run = sweep(tmp_path, model=InATable, period=[7, 8], lookback=8, horizon=4, epochs=2, lr=0.05)
    errors = run.results.set_index("period")["val_mse"]
    again = tsjax.plan(cycles(), model=InATable, period=7, lookback=8, horizon=4, out=tmp_path)
    assert again.families[0].trials[0].period == 7, "Its own trials are not an earlier release's."
    assert errors[8] < 0.5 * errors[7]


def but_for_its_name(trial):
    return {name: value for name, value in trial.settings.items() if name != "model"}


@pytest.mark.parametrize("name", models.BUILT_IN)
@pytest.mark.parametrize("recipe", ["paper", "Weather"])
def test_a_subclass_has_the_settings_of_its_parent(name, recipe):
    same = type("Same", (models.BUILT_IN[name],), {})
    parent, child = trials(cycles(rows=700), model=[name, same], recipe=recipe, horizon=4)
    assert but_for_its_name(child) == but_for_its_name(parent)


def test_a_subclass_that_changes_nothing_scores_as_its_parent(tmp_path):
    class Same(TQNet):
        pass

    run = sweep(tmp_path, model=["tqnet", Same], epochs=2, lookback=8, set={"model.width": 8})
    parent, child = run.results["val_mse"]
    assert child == pytest.approx(parent, rel=1e-5)
    assert "differ" not in repr(run)


def test_a_subclass_of_the_ridge_is_the_seasonal_one_on_pooled_series(tmp_path):
    class Same(models.BUILT_IN["ridge"]):
        pass

    run = sweep(tmp_path, shops(), model=["ridge", Same], series="pooled", horizon=4)
    parent, child = run.results["val_mae"]
    assert child == pytest.approx(parent, rel=1e-5)


def test_a_default_without_a_type_is_warned_of():
    class Narrow(TQNet):
        width = 16

    with pytest.warns(UserWarning, match="Write `width: int = "):
        trials(model=Narrow)


def test_a_subclass_keeps_the_defaults_that_it_declares():
    class Wide(TQNet):
        width: int = 300

    class Wider(Wide):
        pass

    for recipe in ("paper", "best", "tqnet"):
        parent, *children = trials(model=["tqnet", Wide, Wider], recipe=recipe)
        assert parent["model.width"] == 128
        assert [but_for_its_name(c) for c in children] == [
            but_for_its_name(parent) | {"model.width": 300}
        ] * 2


def training_of(trial):
    return {k: v for k, v in trial.settings.items() if not k.startswith(("model", "period"))}


@pytest.mark.parametrize("recipe", ["tqnet", "timesql", "best"])
def test_a_models_recipe_trains_any_model_alike_and_leaves_its_sizes(recipe, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    lender = "tqnet" if recipe == "best" else recipe
    (wanted,) = trials("Weather", **{"recipe": "best"} if recipe == "best" else {"model": recipe})
    (usual,) = trials("Weather", model="ctpnet")
    own, other, itself = trials("Weather", model=[Nowhere, "ctpnet", lender], recipe=recipe)
    assert itself.id == wanted.id
    assert training_of(own) == training_of(other) == training_of(wanted) != training_of(usual)
    assert other.section("model") == usual.section("model") | {"learned_cycle": recipe == "best"}
    assert (own["model.learned_cycle"], own["model.temporal_query"]) == (recipe == "best", False)


def test_a_model_that_is_not_trained_neither_lends_nor_takes_training():
    assert trials(model="ridge", recipe="timesql")[0].id == trials(model="ridge")[0].id
    with pytest.raises(tsjax.UserError, match="ridge is not trained"):
        trials(model="ridge", recipe="best")
    with pytest.raises(tsjax.UserError, match="ridge is not trained, so it has no recipe"):
        trials(model="tqnet", recipe="ridge")


def test_every_table_names_the_training_that_differs(staged):
    grid = {"model": ["tqnet", Nowhere, "last_value"], "horizon": [4, 8]}
    run = tsjax.load(staged(lambda trial: (1, 1), **grid).path)
    assert "tqnet: train.beta1=0.95 train.warmup=0.04" in repr(run)
    assert "last_value:" not in repr(run)
    for text in (tables.markdown(run), tables.latex(run), page.page(run, plotted=0)):
        assert "train.warmup=0.04" in text
        assert "trained differently, in train.beta1, train.warmup." in text
    assert "trained differently" in run._repr_html_()
    for frame in (run.results, run.summary()):
        assert frame.groupby("model")["train.beta1"].max().dropna().to_dict() == {
            "tqnet": 0.95,
            "nowhere": 0.9,
        }

    fair = tsjax.load(staged(lambda trial: (1, 1), "fair", recipe="tqnet", **grid).path)
    assert "train." not in repr(fair) + tables.markdown(fair) + " ".join(fair.results)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its ids hold Python 3.11's bytecode")
def test_an_earlier_releases_trials_of_own_models_keep_their_ids_and_resume(tmp_path, capsys):
    folder = shutil.copytree(FIXTURES / "format-2-own-code", tmp_path / "old")
    config, out, data = folder / "code/early_models.py", folder / "run", table("shop", False)
    before = tsjax.load(out)
    assert (len(before.trials), len(before.records)) == (4, 2)
    given = {"config": config, "seed": [1, 2]}
    run = tsjax.sweep(data, out=out, report=False, **given)
    assert list(run.trials) == list(before.trials) == list(run.records)
    said = capsys.readouterr().err
    assert "'narrow' here without the recipe of tqnet" in said
    assert "'cyclic' here without a period" in said
    assert len(tsjax.load(out, config).forecast(quiet=True)) == 2

    def planned(**more):
        return [t for f in tsjax.plan(data, **given | more).families for t in f.trials]

    assert planned(out=out) == []
    assert {(t.period, t.train.beta1) for t in planned()} == {(None, 0.95), (7, 0.9)}
    # A model that is new to the old folder, or edited, is treated as in a new one.
    assert {trial.period for trial in planned(out=out, model=InATable)} == {7}
    (folder / "code/early_models.py").write_text(config.read_text().replace("+ cycle", "- cycle"))
    assert {trial.period for trial in planned(out=out)} == {7}

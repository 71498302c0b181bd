"""The check of what a user's `Packable` model promises."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
import pytest

import tsjax
from tests.support.sweeps import assert_same_trial, cycles, dataset, sweep, trials, watched
from tsjax.engine.family import Family
from tsjax.engine.planning.promises import is_sound
from tsjax.engine.planning.sharing import widest_key
from tsjax.layers import (
    Dense,
    Dropout,
    LayerNorm,
    PeriodicTable,
    as_tokens,
    as_window,
    equals,
    switch,
)
from tsjax.models import BUILT_IN

DATASETS = {data.fingerprint: data for data in [dataset()]}
SIZES = {"lookback": 16, "horizon": [4, 8], "period": [6, 8]}


class Honest(tsjax.Packable):
    dropout: float = 0.2
    learned_cycle: bool = True

    def forecast(self, x: jnp.ndarray, context: tsjax.Context):
        return self.last(Dense(self.horizon)(Dropout(self.dropout)(x, context)), context)

    def last(self, y, context):
        return y

    def phases(self):
        return (tsjax.Phase(stage="first"), tsjax.Phase(rate=0.5))


class MixesSteps(Honest):
    def last(self, y, context):
        return y - y.mean(-1, keepdims=True)


class MixesBehindZeros(Honest):
    def last(self, y, context):
        return y + self.param("gate", nn.initializers.zeros, ()) * y[..., ::-1]


class MixesInItsSecondPhase(Honest):
    def last(self, y, context):
        return y if context.stage == "first" else nn.softmax(y)


class LearnsIntoItsPadding(Honest):
    """Its forecasts agree for as long as the padding is zero, but the padding gets a gradient."""

    def last(self, y, context):
        return y + self.param("levels", nn.initializers.zeros, (self.horizon,)).sum()


class DropsSteps(Honest):
    def last(self, y, context):
        return Dropout(self.dropout)(y, context)


class ReadsThePaddedPeriod(Honest):
    def last(self, y, context):
        return y + jnp.sin(context.origin % self.period)[:, None, None]


class Both(MixesSteps):
    def last(self, y, context):
        table = PeriodicTable(self.period, y.shape[1])(context, self.horizon)
        return super().last(y, context) + table / self.period


@pytest.mark.parametrize(
    ("model", "programs", "apart"),
    [
        (Honest, 1, None),
        (MixesSteps, 2, "horizon"),
        (MixesBehindZeros, 2, "horizon"),
        (MixesInItsSecondPhase, 2, "horizon"),
        (LearnsIntoItsPadding, 2, "horizon"),
        (DropsSteps, 2, "horizon"),
        (ReadsThePaddedPeriod, 2, "period"),
        (Both, 4, "horizon and period"),
    ],
)
def test_a_model_is_compiled_apart_by_what_it_cannot_pad(model, programs, apart):
    plan = tsjax.plan(cycles(), model=model, pack=4, **SIZES)
    assert len(plan.families) == programs
    assert (f"each {apart} is compiled apart" in str(plan)) == bool(apart)


class Gated(tsjax.Packable):
    width: int = 8
    shape: str = "plain"
    dropout: float = 0.2

    padded_sizes: ClassVar = ("width",)
    switches: ClassVar = ("shape", "stage")

    def forecast(self, x, context):
        h = self.hidden(Dense(self.width, axis=0, name="in")(as_tokens(x)), context)
        y = as_window(Dense(self.horizon, axis=0, name="out")(h), x.shape[1])
        return self.staged(self.shaped(y), context)

    def hidden(self, h, context):
        return Dropout(self.dropout)(nn.relu(h), context)

    def shaped(self, y):
        def scaled():
            return y * self.param("gain", nn.initializers.normal(1), ())

        return switch(self.shape, lambda shape: y if shape == "plain" else scaled())

    def staged(self, y, context):
        return switch(equals(context.stage, "first"), lambda is_first: y if is_first else 2 * y)

    def phases(self):
        return (tsjax.Phase(stage="first", trains=("out",)), tsjax.Phase(rate=0.5))


class NormalisesItsWidth(Gated):
    def hidden(self, h, context):
        return LayerNorm()(h)


class NormalisesBehindASwitch(Gated):
    def hidden(self, h, context):
        return switch(self.shape, lambda shape: h if shape == "plain" else LayerNorm()(h))


class DropsWithFeaturesLast(Gated):
    def hidden(self, h, context):
        return Dropout(self.dropout)(h.T, context).T


class BranchesOnItsSwitch(Gated):
    def shaped(self, y):
        return y if self.shape.startswith("plain") else -y


class ComparesItsSwitch(Gated):
    def shaped(self, y):
        return -y if self.shape == "scaled" else y


class ComparesItsStage(Gated):
    def staged(self, y, context):
        return y if context.stage == "first" else 2 * y


class CountsInEveryStage(Gated):
    """The forecast is right, but a block that is switched off would go on gathering statistics."""

    def staged(self, y, context):
        def normed():
            return nn.BatchNorm(not context.training, axis=1, name="batch")(y)

        return switch(equals(context.stage, "first"), lambda is_first: y if is_first else normed())


@pytest.mark.parametrize(
    ("model", "programs", "apart"),
    [
        (Gated, 1, None),
        (NormalisesItsWidth, 2, "model.width"),
        (NormalisesBehindASwitch, 2, "model.width"),
        (DropsWithFeaturesLast, 2, "model.width"),
        (BranchesOnItsSwitch, 2, "model.shape"),
        (ComparesItsSwitch, 2, "model.shape"),
        (ComparesItsStage, 2, "phase"),
        (CountsInEveryStage, 2, "phase"),
    ],
)
def test_a_model_is_compiled_apart_by_a_size_or_switch_that_it_cannot_share(model, programs, apart):
    axes = {"model.width": [8, 4], "model.shape": ["plain", "scaled"], "model.dropout": [0.0, 0.2]}
    plan = tsjax.plan(cycles(), model=model, pack=8, lookback=16, horizon=4, set=axes)
    assert plan.programs == programs
    assert (f"each {apart} is compiled apart" in str(plan)) == bool(apart)
    assert len(plan.warnings) == bool(apart)


class NormalisesBehindTwoSwitches(Gated):
    deep: bool = False
    switches: ClassVar = (*Gated.switches, "deep")

    def hidden(self, h, context):
        def behind_one():
            return switch(self.shape, lambda shape: h if shape == "plain" else LayerNorm()(h))

        return switch(self.deep, lambda on: behind_one() if on else h)


def test_a_fault_behind_two_switches_is_found():
    axes = {"model.width": [8, 4], "model.shape": ["plain", "scaled"], "model.deep": [False, True]}
    grid = {"model": NormalisesBehindTwoSwitches, "lookback": 16, "horizon": 4, "set": axes}
    assert "each model.width is compiled apart" in str(tsjax.plan(cycles(), **grid, pack=8))


@pytest.mark.parametrize("optimizer", ["sgd", "rmsprop"])
def test_the_gradient_of_a_frozen_part_does_not_count_towards_clipping(optimizer, tmp_path):
    grid = {"model": Gated, "lookback": 16, "horizon": 4, "model.width": [4, 8], "epochs": 1}
    grid |= {"lr": 0.02, "train.clip": 0.05, "train.optimizer": optimizer}
    assert tsjax.plan(cycles(), **grid, pack=2).programs == 1
    packed, alone = sweep(tmp_path / "packed", **grid, pack=2), sweep(tmp_path / "alone", **grid)
    for trial in alone.trials:
        assert_same_trial(alone, packed, trial)


def test_a_model_that_does_not_name_its_stage_gets_a_program_for_each_phase_and_no_warning():
    plan = tsjax.plan(cycles(), model=Honest, pack=4, lookback=16, horizon=4)
    assert (plan.programs, plan.warnings) == (2, ())


def test_a_size_that_its_model_refuses_fails_no_other_lane(tmp_path):
    class Fussy(Gated):
        def hidden(self, h, context):
            assert self.width >= 8, "too narrow"
            return h

    run = sweep(tmp_path, model=Fussy, epochs=1, pack=2, set={"model.width": [16, 4, 8, 2]})
    assert list(run.results["status"]) == ["done", "failed"] * 2
    assert set(run.results["reason"].dropna().str[:26]) == {"AssertionError: too narrow"}


def test_a_models_own_settings_may_have_the_names_of_promises_or_other_types(tmp_path):
    class Plain(BUILT_IN["cyclenet"]):
        width: int | None = None
        head: str = "linear"
        switches: int = 2

    run = sweep(tmp_path, model=Plain, seed=[1, 2], epochs=1, pack=2)
    assert list(run.results["status"]) == ["done"] * 2


def test_a_phase_that_names_no_part_fails_its_trial(tmp_path):
    class Misspelt(Honest):
        def phases(self):
            return (tsjax.Phase(trains=("dense",)),)

    (reason,) = sweep(tmp_path, model=Misspelt, epochs=1).results["reason"]
    assert "trains ('dense',), but the model has only ('Dense_0'" in reason


def test_a_model_that_mixes_its_steps_scores_packed_as_alone(tmp_path):
    grid = {"model": MixesSteps, **SIZES, "period": 8, "train.epochs": 1}
    packed, told = watched(tmp_path / "packed", grid, pack=2)
    assert "padding changes what it computes" in told.warnings[0]
    assert_same_trial(
        packed, alone := sweep(tmp_path / "alone", **grid | {"horizon": 4}), *alone.trials
    )


@pytest.mark.parametrize(
    "settings",
    [{"model": name} for name, model in BUILT_IN.items() if model.pads and name != "ridge"]
    + [{"model": "tvdn", "model.temporal_weights": "shared"}],
    ids=str,
)
def test_the_built_in_models_pass_it(settings):
    model = BUILT_IN[settings["model"]]
    small, large = {"horizon": 4, "period": 6}, {"horizon": 8, "period": 8}
    if model(1).phases():
        settings = settings | {"model.learned_cycle": True}
        settings |= {"model.head_layers": 2} if "head_layers" in model.defaults() else {}
    for name in model.padded_sizes:
        small[f"model.{name}"], large[f"model.{name}"] = 6, 9
    assert_sound(settings, small, large)


def assert_sound(settings, *variants):
    base = {"lookback": 32, "horizon": 4} | settings
    found = [trial for own in variants for trial in trials(**base | own)]
    assert len({widest_key(trial, DATASETS) for trial in found}) == 1
    assert is_sound(Family(found, DATASETS, joins_phases=found[0].is_trained))


@pytest.mark.parametrize(
    ("model", "variants"),
    [
        ("dlinear", [{"instance_norm": True, "linear_skip": True}, {"learned_cycle": True}]),
        ("client", [{"instance_norm": False, "temporal_query": True, "layers": 1}, {"layers": 1}]),
        ("tqnet", [{"query_attention": False}, {"query_source": "input"}, {"key_source": "table"}]),
        ("ctpnet", [{"trend_block": False, "decode": "period"}, {"period_block": False}]),
        ("itransformer", [{"temporal_query": True}, {}]),
    ],
)
def test_the_built_in_switches_pass_it(model, variants):
    named = [{f"model.{name}": value for name, value in own.items()} for own in variants]
    assert_sound({"model": model, "period": 8}, *named)

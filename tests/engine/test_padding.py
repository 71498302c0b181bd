"""The check of what a user's `Packable` model promises."""

import flax.linen as nn
import jax.numpy as jnp
import pytest

import tsjax
from tests.support.sweeps import assert_same_trial, cycles, dataset, sweep, trials, watched
from tsjax.engine.family import Family
from tsjax.engine.planning.promises import is_sound
from tsjax.layers import Dense, Dropout, PeriodicTable
from tsjax.models import BUILT_IN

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
    sizes = {"lookback": 32, "horizon": [4, 8], "period": [6, 8]}
    if settings["model"] not in ("last_value", "seasonal_naive"):
        sizes["model.learned_cycle"] = True
    smallest, *_, largest = trials(**settings, **sizes)
    assert is_sound(Family([smallest, largest], {smallest.fingerprint: dataset()}))

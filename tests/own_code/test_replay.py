"""`run.replay`: the step at which a trial diverged."""

import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import tsjax
from tests.support.own_files import edit
from tests.support.sweeps import LINEAR, cycles, sweep
from tsjax import layers

SHORT = {"lookback": 8, "horizon": 4, "epochs": 4, "batch_size": 32}
STEPS = 7
"""In an epoch of these settings."""


class Countdown(nn.Module):
    """Its result is NaN from the training step number `fuse` on."""

    fuse: int

    @nn.compact
    def __call__(self, x, train):
        taken = self.variable("counts", "taken", jnp.zeros, ())
        taken.value += train
        return x * jnp.sqrt(jnp.sign(self.fuse - 0.5 - taken.value))


class Late(tsjax.Model):
    fuse: int = 2 * STEPS + 3
    two_phases: bool = False

    def forecast(self, x, context):
        h = nn.Dropout(0.3, deterministic=not context.training)(nn.Dense(6, name="first")(x))
        if context.training:
            h = Countdown(self.fuse, name="fuse")(h, True)
        elif self.is_initializing():
            Countdown(self.fuse, name="fuse")(h, False)
        return nn.Dense(self.horizon, name="last")(h)

    def phases(self):
        return (tsjax.Phase(), tsjax.Phase(rate=0.5))[: 1 + self.two_phases]


def test_a_replay_finds_the_step_and_the_module_on_the_same_weights_and_batch(tmp_path):
    run = sweep(tmp_path / "packed", model=Late, seed=[1, 2], pack=2, lr=0.01, **SHORT)
    trial = run.finished("diverged")[1]
    assert f"in epoch 3; run.replay('{trial.id}')" in run.records[trial.id].reason
    found = run.replay(trial.id)
    assert (found.epoch, found.step, found.where) == (3, 3, "module")
    assert "fails at step 3 of 7 in epoch 3" in repr(found)
    assert "not finite is fuse (Countdown)" in repr(found)
    assert found.variables["counts"]["fuse"]["taken"] == 2 * STEPS + 2

    # A replay of the first step of epoch 3 starts from the weights that two epochs leave.
    at_start = sweep(tmp_path / "a", model=Late, seed=2, lr=0.01, set={"model.fuse": 15}, **SHORT)
    two_epochs = sweep(tmp_path / "b", model=Late, seed=2, lr=0.01, **SHORT | {"epochs": 2})
    assert two_epochs.results["best_epoch"].item() == 2
    jax.tree.map(
        lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-5),
        at_start.replay().variables,
        two_epochs.predictor().variables,
    )
    windows = two_epochs.predictions(split="train")
    places = np.searchsorted(windows.origins, found.origins)
    np.testing.assert_allclose(found.x, windows.history[places], atol=1e-6)
    np.testing.assert_allclose(found.target, windows.target[places], atol=1e-6)


def test_a_replay_goes_on_from_a_checkpoint_and_through_phases(tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.engine.family._MOST_STEPS_A_CALL", 1)
    late = {"model.fuse": 3 * STEPS + 4, "model.two_phases": True}
    given = {"model": Late, "set": late, "lr": 0.01, **SHORT, "epochs": 2}
    sweep(tmp_path, **given, checkpoint_seconds=0)
    run = sweep(tmp_path, **given)  # A repeated sweep leaves the checkpoints.
    with monkeypatch.context() as patch:
        patch.setattr("tsjax.analysis.replay.search.Solvers", None)  # Only a fresh start needs it.
        quick = run.replay()
    run.folder.trial(quick.trial.id).drop_checkpoints()
    whole = run.replay()
    assert (quick.epoch, quick.step) == (whole.epoch, whole.step) == (4, 4)
    jax.tree.map(
        lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-5),
        quick.variables,
        whole.variables,
    )


class Faulty(nn.Module):
    horizon: int
    fault: str = ""

    @nn.compact
    def __call__(self, x, train):
        h = nn.Dense(6, name="inner")(nn.Dense(6, name="outer")(x))
        start = nn.initializers.constant(np.nan if self.fault == "weight" else 1)
        h *= self.param("gain", start, ()) if self.fault == "weight" else 1
        h += jnp.sqrt(0 * h) if self.fault == "gradient" else 0
        if self.fault == "between layers" or (self.fault == "validation" and not train):
            h = jnp.log(h)
        if self.fault == "term":
            self.sow("losses", "entropy", jnp.log(h))
        return nn.Dense(self.horizon, name="head")(h)


def logarithmic(forecast, target):
    return jnp.log(forecast - target)


@pytest.mark.parametrize(
    ("settings", "where", "name"),
    [
        ({"model.fault": "weight"}, "weight", "gain"),
        ({"model.fault": "between layers"}, "module", "Faulty.__call__"),
        ({"model.fault": "validation"}, "module", "Faulty.__call__"),
        ({"model.fault": "term"}, "loss", "losses.entropy"),
        ({"loss": logarithmic}, "loss", "logarithmic"),
        ({"model.fault": "gradient"}, "gradient", "inner.kernel"),
        ({"optimizer": lambda rate: optax.sgd(rate * np.inf)}, "update", "head.kernel"),
    ],
)
def test_a_replay_names_the_first_thing_that_is_not_finite(tmp_path, settings, where, name):
    found = sweep(tmp_path, model=Faulty, set=settings, **SHORT).replay()
    assert (found.where, found.name, found.epoch, found.step) == (where, name, 1, 1)
    assert name in repr(found)
    assert found.in_validation == (settings.get("model.fault") == "validation")


def test_a_replay_draws_the_dropout_mask_of_its_step(tmp_path):
    class Unlucky(tsjax.Model):
        def forecast(self, x, context):
            return nn.Dense(self.horizon)(x) / layers.Dropout(0.1)(jnp.ones(1), context)

    found = sweep(tmp_path, model=Unlucky, **SHORT).replay()
    assert found.step > 1
    assert (found.where, found.name) == ("module", "Unlucky.forecast")


def test_a_built_in_model_that_is_ruined_but_finite_gets_the_step_of_the_leap(tmp_path):
    found = sweep(tmp_path, **LINEAR, lr=1e3).replay()
    assert (found.where, found.epoch, found.step) == (None, 1, 2)
    assert f"the loss leaps to {found.loss:.3g}" in repr(found)


@pytest.mark.parametrize("line", ["breakpoint()", "(y != y).any() and breakpoint()"])
def test_a_breakpoint_that_is_added_later_stops_once_and_sees_values(project, monkeypatch, line):
    edit(project / "helpers.py", "    return y * 2", "    y = y * 0 / 0\n    return y")
    (trial,) = sweep("run", cycles(), model="mine.py:Mine", **SHORT).trials
    edit(project / "helpers.py", "    return y", f"    {line}\n    return y")
    seen = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: seen.append(sys._getframe(1).f_locals["y"]))
    found = tsjax.load("run", model="mine.py:Mine").replay(trial)
    assert [np.asarray(y).shape for y in seen] == [(32, 3, 4)]
    assert "The model mine has been edited since" in repr(found)
    found.again()
    assert len(seen) == 2
    with jax.debug_nans(True), pytest.raises(FloatingPointError, match="div"):
        found.again()


def test_only_a_trial_that_diverged_can_be_replayed(staged):
    outcomes = {1: (1, 1), 2: "failed", 3: None}
    run = tsjax.load(staged(lambda trial: outcomes[trial.seed], seed=[1, 2, 3]).path)
    messages = ["nothing to replay", "it is done", "traceback.txt", "not finished"]
    for trial, message in zip([None, *run.trials], messages, strict=True):
        with pytest.raises(tsjax.UserError, match=message):
            run.replay(trial)

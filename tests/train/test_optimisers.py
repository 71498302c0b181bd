import functools

import jax
import jax.flatten_util
import numpy as np
import optax
import pytest

import tsjax
from tests.support import durability
from tests.support.sweeps import LINEAR, assert_same_trial, cycles, dataset, sweep, trials, weights
from tsjax.engine.interrupts import Interrupted
from tsjax.train.schedule import shuffled_epoch
from tsjax.train.start import draw_variables, fresh_state
from tsjax.train.step import batch_loss, train_steps

BY_NAME = {
    "adamw": lambda rate: optax.adamw(rate, weight_decay=0),
    "adam": optax.adam,
    "radam": optax.radam,
    "lion": lambda rate: optax.lion(rate, weight_decay=0),
    "rmsprop": optax.rmsprop,
    "sgd": lambda rate: optax.sgd(rate, 0.9),
}
OWN = {
    "starts above zero": optax.adagrad,
    "keeps its rate in its state": lambda rate: optax.inject_hyperparams(optax.adam)(rate),
    "keeps a random key": lambda rate: optax.noisy_sgd(rate, key=0),
    "waits for several steps": lambda rate: optax.MultiSteps(optax.adam(rate), 2),
}


def ours_and_optaxs(optimizer, reference, **settings):
    """The weights after an epoch with a rate for each step, and after a plain optax loop."""
    given = {"train.optimizer": optimizer, "train.schedule": "one_cycle", "train.batch_size": 32}
    (trial,) = trials(**LINEAR, **given, **settings, **{"train.epochs": 1})
    data = dataset()
    task, lane, rows = trial.task(data), trial.lane(), data.rows((0, 1, 2))
    schedule, start = trial.schedule(task.phase), draw_variables(task, 0)
    epoch = shuffled_epoch(0, 0, 1, schedule, trial.origins(data, "train"), task.batch_size)
    steps = jax.jit(functools.partial(train_steps, task))
    ours = steps(fresh_state(task, start, trial.lr), lane, epoch, rows).variables["params"]

    @jax.jit
    def step(params, state, origins, rate):
        def loss(params):
            return batch_loss(task, {"params": params}, lane, rows, origins, epoch.key)[0]

        updates, state = reference(rate).update(jax.grad(loss)(params), state, params)
        return optax.apply_updates(params, updates), state

    params, state = start["params"], reference(1.0).init(start["params"])
    for origins, rate in zip(epoch.origins, epoch.rates, strict=True):
        params, state = step(params, state, origins, rate)
    return (jax.flatten_util.ravel_pytree(p)[0] for p in (ours, params, start["params"]))


@pytest.mark.parametrize("name", [*BY_NAME, *OWN])
def test_an_optimizer_takes_optaxs_steps_at_each_steps_rate(name):
    reference = optax.adam if name == "keeps its rate in its state" else (BY_NAME | OWN)[name]
    ours, theirs, start = ours_and_optaxs(OWN.get(name, name), reference)
    assert np.abs(theirs - start).max() > 1e-4
    np.testing.assert_allclose(ours, theirs, atol=2e-6)


def test_gradients_are_clipped_before_the_optimizer_sees_them():
    def clipped(rate):
        return optax.chain(optax.clip_by_global_norm(0.01), optax.sgd(rate, 0.9))

    ours, theirs, _ = ours_and_optaxs("sgd", clipped, **{"train.clip": 0.01, "lr": 1.0})
    np.testing.assert_allclose(ours, theirs, atol=2e-6)


def test_rates_schedules_and_clips_share_a_pack_and_differ(tmp_path):
    grid = {**LINEAR, "epochs": 2, "optimizer": optax.adagrad, "lr": [0.01, 0.1]}
    grid["set"] = {"train.schedule": ["epoch", "cosine"], "train.clip": [0.05, 5.0]}
    assert len(tsjax.plan(cycles(), pack=8, **grid).families) == 1
    packed, alone = (sweep(tmp_path / str(n), pack=n, **grid) for n in (8, 1))
    assert packed.results["val_mse"].nunique() == 8
    for trial in packed.trials:
        assert_same_trial(packed, alone, trial)


@pytest.mark.parametrize("name", ["keeps its rate in its state", "keeps a random key"])
def test_a_resume_inside_an_epoch_gives_the_same_bits(name, tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.engine.family._MOST_STEPS_A_CALL", 8)
    grid = {**LINEAR, "epochs": 3, "optimizer": OWN[name], "set": {"train.schedule": "cosine"}}
    whole = sweep(tmp_path / "whole", **grid)
    with durability.at_checkpoint(durability.press_ctrl_c, 2), pytest.raises(Interrupted):
        sweep(tmp_path / "cut", checkpoint_seconds=0, **grid)
    assert not tsjax.load(tmp_path / "cut").records
    resumed, (trial,) = sweep(tmp_path / "cut", **grid), whole.trials
    assert resumed.curve(trial).equals(whole.curve(trial))
    np.testing.assert_equal(weights(resumed, trial), weights(whole, trial))


def test_an_id_tells_optimizers_apart_by_what_they_hold():
    def with_momentum(momentum):
        trace = optax.trace(momentum)
        return lambda rate: optax.chain(trace, optax.scale(-rate))

    def id_of(optimizer):
        return trials(**LINEAR, **{"train.optimizer": optimizer})[0].id

    made = [with_momentum(0.5), with_momentum(0.9), optax.lion, "lion", "adamw"]
    made += [functools.partial(optax.sgd, momentum=m) for m in (0.5, 0.9)]
    assert len(set(map(id_of, made))) == len(made)
    assert id_of(with_momentum(0.5)) == id_of(made[0])
    assert id_of("adamw") == trials(**LINEAR)[0].id


def test_a_stored_model_forecasts_without_its_optimizer(tmp_path, monkeypatch):
    forecast = sweep(tmp_path, **LINEAR, epochs=1, optimizer=optax.adagrad).forecast(quiet=True)
    monkeypatch.setattr("tsjax.train.optimisers.OWN", {})
    assert tsjax.load(tmp_path).forecast(quiet=True).equals(forecast)


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        ("adamww", "adamw"),
        (optax.adam(1e-3), "function from the learning rate"),
        (lambda rate: optax.adam(1e-3), "does not use its argument"),
        (lambda rate: rate, "not an optax transformation"),
        (lambda rate: optax.adam(float(rate)), "traced learning rate"),
    ],
)
def test_a_wrong_optimizer_is_refused_with_its_cause(optimizer, message):
    with pytest.raises(tsjax.UserError, match=message):
        tsjax.plan(cycles(), **LINEAR, optimizer=optimizer)

import functools

import jax
import numpy as np
import optax
import pytest

from tests.support.sweeps import dataset, sweep, trials
from tsjax.layers import Context
from tsjax.models.tvdn import TVDN, SharedTemporalEncoder
from tsjax.train.schedule import shuffled_epoch
from tsjax.train.start import draw_variables, fresh_state, state_shapes
from tsjax.train.step import train_steps
from tsjax.train.task import Task

SMALL = {"model": "tvdn", "lookback": 16, "horizon": 6, "model.layers": 1, "model.heads": 2}


def after_an_epoch(trial, phase, variables):
    data = dataset()
    task = trial.task(data, phase)
    origins, schedule = trial.origins(data, "train"), trial.schedule(task.phase)
    epoch = shuffled_epoch(0, phase, 1, schedule, origins, task.batch_size)
    steps = jax.jit(functools.partial(train_steps, task))
    state = steps(fresh_state(task, variables), trial.lane(), epoch, data.rows((0, 1, 2)))
    return jax.device_get(state.variables)


def moved(before, after, part):
    leaves = (jax.tree.leaves(variables["params"][part]) for variables in (before, after))
    return [a.tobytes() != b.tobytes() for a, b in zip(*leaves, strict=True)]


@pytest.mark.parametrize(
    ("schedule", "first", "second", "optimizer"),
    [
        ("split", "variable", "temporal", "adamw"),
        ("reversed", "temporal", "variable", "adamw"),
        ("split", "variable", "temporal", lambda rate: optax.lion(rate, weight_decay=0.5)),
    ],
)
def test_frozen_parameters_keep_every_bit_and_move_afterwards(schedule, first, second, optimizer):
    settings = {"model.schedule": schedule, "train.weight_decay": 0.1, "train.optimizer": optimizer}
    (trial,) = trials(**SMALL, **settings)
    start = draw_variables(trial.task(dataset()), 0)
    middle = after_an_epoch(trial, 0, start)
    assert not any(moved(start, middle, second))
    assert all(moved(start, middle, first))
    end = after_an_epoch(trial, 1, middle)
    assert all(moved(middle, end, second))
    assert all(moved(middle, end, first))


def test_shared_temporal_weights_give_the_size_of_the_papers_table_8():
    def millions(**settings):
        task = Task(TVDN(720, hidden=2048, **settings), lookback=96, channels=321)
        return sum(x.size for x in jax.tree.leaves(state_shapes(task).variables)) / 1e6

    assert millions(temporal_weights="shared") == pytest.approx(1.44, abs=0.005)
    assert millions() == pytest.approx(2.52, abs=0.005)


def test_shared_temporal_weights_correct_each_channel_alone_and_alike():
    encoder = SharedTemporalEncoder(blocks=2, kernel=3, activation="gelu", width=5)
    random = np.random.default_rng(0)
    x, first = (random.normal(size=(2, 3, steps)).astype(np.float32) for steps in (16, 6))
    context = Context(np.zeros(2, np.int32), horizon=6, period=1)
    zeroed = encoder.init(jax.random.key(0), x, first, context)
    assert not encoder.apply(zeroed, x, first, context).any()
    variables = jax.tree.map(lambda w: random.normal(size=w.shape).astype(np.float32), zeroed)
    together = encoder.apply(variables, x, first, context)
    assert np.ptp(together, axis=1).min() > 0
    for channel in range(3):
        alone = encoder.apply(variables, x[:, [channel]], first[:, [channel]], context)
        np.testing.assert_allclose(alone, together[:, [channel]], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("weights", ["dense", "shared"])
@pytest.mark.parametrize(("scale", "sees_level"), [("window", False), ("data", True)])
def test_only_on_the_datas_scale_does_the_correction_see_the_level(scale, sees_level, weights):
    (trial,) = trials(**SMALL, **{"model.temporal_scale": scale, "model.temporal_weights": weights})
    variables = after_an_epoch(trial, 1, draw_variables(trial.task(dataset()), 0))
    x = np.random.default_rng(0).normal(size=(4, 3, 16)).astype(np.float32)
    context = Context(np.zeros(4, np.int32), horizon=6, period=1)
    low, high = (trial.model().apply(variables, x + level, context) for level in (0, 5))
    assert np.allclose(high, low + 5, atol=1e-4) != sees_level


def test_each_lane_changes_phase_on_its_own_early_stopping(tmp_path):
    run = sweep(
        tmp_path, **SMALL, lr=[1e-4, 3e-2], patience=1, epochs=6, pack=2, set={"train.decay": 1.0}
    )
    slow, fast = (run.curve(trial) for trial in run.trials)
    assert (slow["phase"] == 0).sum() == 6
    first = fast[fast["phase"] == 0]
    assert len(first) < 6
    assert first["val_mse"].idxmin() == len(first) - 1
    for curve, lr in ((slow, 1e-4), (fast, 3e-2)):
        assert curve[curve["phase"] == 1]["lr"].iloc[0] == pytest.approx(0.3 * lr)


def test_the_second_phase_starts_from_the_best_of_the_first(tmp_path):
    run = sweep(
        tmp_path,
        **SMALL,
        lr=3e-2,
        patience=1,
        epochs=6,
        set={"model.second_rate": 1e-9, "train.decay": 1.0},
    )
    curve = run.curve(*run.trials)
    first, second = (curve[curve["phase"] == phase]["val_mse"] for phase in (0, 1))
    assert first.iloc[-1] > first.min() + 1e-5
    assert second.iloc[0] == pytest.approx(first.min(), abs=1e-6)


@pytest.mark.parametrize(("schedule", "stages"), [("joint", ["full"]), ("first", ["variable"])])
def test_one_phase_schedules(schedule, stages):
    (trial,) = trials(**SMALL, **{"model.schedule": schedule})
    assert [phase.stage for phase in trial.model().phases()] == stages


def test_the_frozen_encoder_is_not_computed():
    (trial,) = trials(**SMALL)
    task = trial.task(dataset(), 0)
    variables = draw_variables(task, 0)
    variables["params"]["temporal"] = jax.tree.map(
        lambda x: x * np.nan, variables["params"]["temporal"]
    )
    assert all(
        np.isfinite(x).all()
        for x in jax.tree.leaves(after_an_epoch(trial, 0, variables)["params"]["variable"])
    )

"""Law 1 where lanes differ in their loss, switches, hidden sizes, data or phase."""

import jax
import numpy as np
import pytest

import tsjax
from tests.support.durability import at_checkpoint, press_ctrl_c
from tests.support.panels import shops
from tests.support.sweeps import LINEAR, TINY_TQNET, assert_same_trial, cycles, sweep
from tsjax.engine import Interrupted, driver
from tsjax.engine.background.saving import Saving

BRIEF = {"epochs": 2, "lr": 5e-3, "seed": 1}
TVDN = LINEAR | {
    "model": "tvdn",
    "model.layers": 1,
    "model.heads": 1,
    "model.blocks": 1,
    "lr": 1e-2,
}
# Each of these would reach a frozen part if a lane's mask let it.
TVDN |= {"epochs": 2, "train.weight_decay": 0.5, "train.clip": 0.2, "train.average": 0.5}
SCHEDULES = TVDN | {"model.schedule": ["split", "joint", "first", "reversed"]}

MIXED = TINY_TQNET | BRIEF | {"model.width": [24, 48], "model.temporal_query": [False, True]}
NARROW_AND_PLAIN = {"model.width": 24, "model.temporal_query": False}


def packed(out, data=None, **grid):
    """The run of a grid that takes one program."""
    assert tsjax.plan(cycles() if data is None else data, **grid, pack=64).programs == 1
    return sweep(out, data, **grid, pack=64)


def assert_as_alone(run, alone):
    assert alone.trials and set(alone.trials) <= set(run.trials)
    for trial in alone.trials:
        assert_same_trial(alone, run, trial)
        stored = [one.predictor(trial).variables for one in (alone, run)]
        assert jax.tree.map(np.shape, stored[0]) == jax.tree.map(np.shape, stored[1])


def test_widths_losses_and_the_query_share_a_program(tmp_path):
    axes = {"model.width": [24, 32, 48], "loss": ["mse", "mae", "rq"]}
    run = packed(
        tmp_path / "all", **TINY_TQNET | BRIEF | axes, set={"model.temporal_query": [False, True]}
    )
    assert run.results["val_mse"].nunique() == 18
    variants = {
        "narrow": {"model.width": 24, "loss": "rq"},
        "plain": {"model.width": 32, "loss": "mae", "model.temporal_query": False},
    }
    config = TINY_TQNET | BRIEF | {"variants": variants}
    assert_as_alone(run, sweep(tmp_path / "alone", config=config))


def test_a_mixed_lane_moves_into_a_narrower_pack(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_IDLE_SECONDS", -1e9)
    base = TINY_TQNET | {"lr": 5e-3, "train.average": 0.0}
    last = NARROW_AND_PLAIN | {"epochs": 3}
    variants = {"first": {"epochs": 1, "loss": "mse"}, "last": last}
    run = packed(tmp_path / "all", config=base | {"variants": variants})
    assert_as_alone(run, sweep(tmp_path / "alone", **base | last))


def test_mixed_lanes_of_pooled_series_with_known_inputs_train_as_alone(tmp_path):
    data, grid = shops(), MIXED | {"future": ["promo", "sky"]}
    run = packed(tmp_path / "all", data, **grid)
    assert_as_alone(run, sweep(tmp_path / "alone", data, **grid | NARROW_AND_PLAIN))


def test_lanes_of_several_losses_start_from_stored_weights(tmp_path):
    grid = {"init_from": sweep(tmp_path / "source", **TINY_TQNET | BRIEF), "epochs": 1}
    run = packed(tmp_path / "all", **grid, loss=["mse", "rq"])
    assert_as_alone(run, sweep(tmp_path / "alone", **grid, loss="rq"))


def test_a_mixed_lane_that_a_callback_stops_keeps_its_own_weights(tmp_path):
    stopped = {"callbacks": [lambda event: True]}
    run = sweep(tmp_path / "all", **MIXED, pack=64, **stopped)
    alone = sweep(tmp_path / "alone", **MIXED | NARROW_AND_PLAIN, **stopped)
    (trial,) = alone.trials
    assert run.records[trial].status == "pruned"
    stored = (one.predictor(trial).variables for one in (run, alone))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-3), *stored)


def test_a_lane_keeps_its_own_coefficients_among_other_losses(tmp_path):
    variants = {
        "wide": {"loss": "rq", "loss.c": 0.5},
        "smooth": {"loss": "sql", "loss.alpha": 0.9},
        "huber": {"loss": "huber", "loss.delta": 0.1},
    }
    config = LINEAR | BRIEF | {"variants": variants}
    run = packed(tmp_path / "all", config=config)
    assert_as_alone(run, sweep(tmp_path / "alone", config=config))


def test_a_network_that_starts_from_the_ridge_switches_its_normalisation(tmp_path):
    grid = LINEAR | BRIEF | {"closed_form": "start", "model.instance_norm": [False, True]}
    assert_as_alone(packed(tmp_path / "both", **grid), sweep(tmp_path / "alone", **grid))


def test_data_sets_of_one_shape_share_a_program(tmp_path):
    def with_inputs(rows, period):
        frame = cycles(rows, period=period)
        frame.iloc[rows // 3 :: 17, 0] = np.nan
        return frame.assign(c0=frame["c0"] + (offer := np.arange(rows) % 5 == 0), offer=1.0 * offer)

    data, grid = [with_inputs(300, 8), with_inputs(421, 11)], TINY_TQNET | BRIEF
    grid |= {"future": "offer", "batch_size": 16, "train.average": 0.0, "closed_form": "blend"}
    run = packed(tmp_path / "both", data, **grid)
    assert_as_alone(run, sweep(tmp_path / "alone", data, **grid))


def test_divergence_is_judged_by_a_lanes_own_data(tmp_path):
    jumps = cycles()
    jumps.iloc[280:] *= 1e3
    run = packed(tmp_path, [cycles(), jumps], **LINEAR | BRIEF)
    assert list(run.results["status"]) == ["done", "done"]
    assert run.results["val_mse"].iloc[1] > 1e4


@pytest.mark.parametrize(
    "other", [cycles(channels=4), cycles().mask(cycles() > 1.2)], ids=["channels", "gaps"]
)
def test_data_sets_of_other_shapes_stay_apart(other):
    assert tsjax.plan([cycles(), other], **LINEAR, pack=64).programs == 2


@pytest.fixture(scope="module")
def by_phase(tmp_path_factory):
    assert tsjax.plan(cycles(), **SCHEDULES).programs == 6
    return sweep(tmp_path_factory.mktemp("by_phase"), **SCHEDULES)


def test_phases_and_schedules_share_a_program_and_need_no_checkpoint(
    by_phase, tmp_path, monkeypatch
):
    monkeypatch.setattr(Saving, "_submit", lambda *_: 1 / 0)
    assert_as_alone(packed(tmp_path, **SCHEDULES), by_phase)


def test_weights_of_an_earlier_phase_are_tested_in_that_phase(tmp_path):
    ruined = TVDN | {"model.schedule": "reversed", "model.second_rate": [1e-6, 2e-6]}
    run = packed(tmp_path, **ruined)
    for trial, record in run.records.items():
        assert (record.progress.best_phase, record.progress.phase) == (0, 1)
        assert run.predictor(trial).errors("test").means()[0] == pytest.approx(
            record.test_mse, 1e-4
        )


@pytest.mark.parametrize("packs", [(64, None), (None, 64)], ids=["packed first", "alone first"])
def test_a_checkpoint_of_a_frozen_phase_goes_on_in_either_program(by_phase, tmp_path, packs):
    with at_checkpoint(press_ctrl_c, 1), pytest.raises(Interrupted):
        sweep(tmp_path, **SCHEDULES, pack=packs[0], checkpoint_seconds=0)
    assert list(tmp_path.glob("trials/*/checkpoint-*"))
    assert_as_alone(sweep(tmp_path, **SCHEDULES, pack=packs[1]), by_phase)

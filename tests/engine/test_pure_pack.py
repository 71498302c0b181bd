"""`tsjax.pack` gives what a sweep gives, as one pure function."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import LINEAR, TINY_TQNET, cycles, sweep


def fit(data=None, **settings):
    pack = tsjax.pack(cycles() if data is None else data, **settings)
    return pack, jax.device_get(jax.jit(jax.vmap(pack.fit))(pack.lanes))


def fit_like_a_sweep(out, data=None, **settings):
    """Checks each lane against its trial in a sweep, and returns the lanes' results."""
    run, (pack, fitted) = sweep(out, data, **settings), fit(data, **settings)
    assert sorted(trial.id for trial in pack.trials) == sorted(run.records)
    for lane, trial in enumerate(pack.trials):
        record, row = run.records[trial.id], jax.tree.map(lambda x, at=lane: x[at], fitted)
        curve = record.progress.curve
        assert (row.epochs, row.diverged) == (len(curve), record.status == "diverged")
        assert np.isnan(row.curve[len(curve) :]).all()
        if row.diverged:
            assert np.isnan([row.val_mse, row.val_mae]).all()
            continue
        assert row.best_epoch == record.progress.best_epoch
        assert row.best_phase == record.progress.best_phase
        predictor = pack.predictor(fitted, lane)
        ours = [*row.curve[: len(curve)], *row.train_loss[: len(curve)], row.val_mse, row.val_mae]
        theirs = [point.val_mse for point in curve] + [point.train_loss for point in curve]
        np.testing.assert_allclose(
            [*ours, *predictor.errors("test").means()],
            [*theirs, record.val_mse, record.val_mae, record.test_mse, record.test_mae],
            rtol=1e-3,
        )
        stored = run.predictor(trial).variables
        assert jax.tree.map(np.shape, predictor.variables) == jax.tree.map(np.shape, stored)
    return fitted


def test_seeds_horizons_and_periods_train_as_in_a_sweep(tmp_path):
    grid = {"horizon": [4, 40], "period": [5, 8], "seed": [0, 1], "epochs": 2, "batch_size": 16}
    fitted = fit_like_a_sweep(tmp_path, **TINY_TQNET | grid)
    assert fitted.curve.shape == (8, 2)
    assert len(set(fitted.val_mse)) == 8


def test_widths_losses_switches_and_data_train_as_in_a_sweep(tmp_path):
    variants = {
        "narrow": {"model.width": 24, "loss": "mae"},
        "plain": {"model.temporal_query": False},
    }
    config = TINY_TQNET | {
        "variants": variants,
        "epochs": 2,
        "batch_size": 16,
        "train.average": 0.0,
    }
    fitted = fit_like_a_sweep(tmp_path, [cycles(), cycles(rows=420, period=5)], config=config)
    assert len(set(fitted.val_mse)) == 4


def test_each_lane_stops_by_its_own_rule(tmp_path):
    rules = {"train.patience": [1, 2], "train.monitor": ["mse", "mae"], "train.decay": 1.0}
    rules["train.average"] = 0.0
    grid = {"lr": [0.03, 0.3], "epochs": [3, 12], "seed": [0, 1], "set": rules}
    fitted = fit_like_a_sweep(tmp_path, cycles(noise=0.5), **LINEAR | grid)
    assert len(set(fitted.epochs)) > 3
    assert (fitted.best_epoch < fitted.epochs).any()
    assert (fitted.best_epoch != np.nanargmin(fitted.curve, axis=1) + 1).any(), "MAE never decided"


def test_phases_start_from_the_best_weights_with_full_patience(tmp_path):
    grid = {"lr": [0.003, 0.03], "seed": [0, 1], "epochs": 3, "set": {"train.patience": 1}}
    grid["set"]["model.second_rate"] = [0.3, 1.0]
    fitted = fit_like_a_sweep(tmp_path, **LINEAR | {"model": "tvdn"} | grid)
    assert (fitted.best_phase > 0).any()
    assert (fitted.epochs < fitted.curve.shape[1]).any()


@pytest.mark.parametrize("closed_form", ["blend", "start"])
def test_a_ridge_joins_the_network_as_in_a_sweep(tmp_path, closed_form):
    grid = {"horizon": [4, 6], "period": 8, "epochs": 2, "lr": 0.02, "closed_form": closed_form}
    fitted = fit_like_a_sweep(tmp_path, **LINEAR | grid)
    assert "closed_form" in fitted.variables


def test_pooled_series_with_averaged_weights_train_as_in_a_sweep(tmp_path):
    wide = cycles(rows=120, channels=4) + 3
    wide.iloc[:50, 0] = np.nan
    wide.index = pd.date_range("2024-01-01", periods=len(wide))
    grid = {"series": "pooled", "seed": [0, 1], "epochs": 2, "set": {"train.average": 0.9}}
    fit_like_a_sweep(tmp_path, wide, **LINEAR | grid)


def test_a_diverged_lane_stops_and_leaves_the_others_alone(tmp_path):
    settings = LINEAR | {"lr": [0.01, 1e3, 1e30], "epochs": 3}
    fitted = fit_like_a_sweep(tmp_path, **settings)
    assert list(fitted.diverged) == [False, True, True]
    with pytest.raises(tsjax.UserError, match="Lane 1 diverged in epoch 1"):
        tsjax.pack(cycles(), **settings).predictor(fitted, 1)


def test_lanes_start_from_stored_weights(tmp_path):
    sweep(tmp_path / "first", **LINEAR, seed=[0, 1], epochs=2)
    fit_like_a_sweep(tmp_path / "second", init_from=tmp_path / "first", epochs=2)


def test_one_lane_trains_without_vmap_as_in_company():
    pack, together = fit(**LINEAR, seed=[0, 1], epochs=2)
    alone = pack.fit(jax.tree.map(lambda x: x[1], pack.lanes))
    np.testing.assert_allclose(alone.curve, together.curve[1], rtol=1e-4)
    with pytest.raises(tsjax.UserError, match=r"jax\.vmap\(pack\.fit\)"):
        pack.fit(pack.lanes)
    with pytest.raises(tsjax.UserError, match="all the pack's lanes"):
        pack.predictor(alone, 0)
    with pytest.raises(tsjax.UserError, match="all the pack's lanes"):
        tsjax.pack(cycles(), **LINEAR | {"horizon": 9}, seed=[0, 1]).predictor(together, 0)
    for lane in (2, pack.trials[0]):
        with pytest.raises(tsjax.UserError, match="from 0 to 1"):
            pack.predictor(together, lane)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"lookback": [16, 24], "seed": [0, 1], "horizon": [4, 6]}, "lookback"),
        ({"model": ["dlinear", "tqnet"], "lr": [0.1, 0.01]}, "model"),
        ({"model": ["ridge", "dlinear"]}, "model"),
        ({"model": "tqnet", "set": {"model.blocks": [1, 2]}}, "model.blocks"),
        ({"model": "tvdn", "set": {"model.schedule": ["split", "joint"]}}, "model.schedule"),
        ({"loss": ["mse", "frequency"], "batch_size": [8, 16]}, "loss"),
        ({"set": {"train.clip": [0.0, 1.0]}}, "train.clip"),
        ({"data": [cycles(), cycles(channels=2)]}, "data"),
    ],
)
def test_a_grid_of_several_programs_is_refused_by_the_setting_that_splits_it(grid, cause):
    with pytest.raises(tsjax.UserError, match="several programs") as refusal:
        tsjax.pack(**{"data": cycles()} | LINEAR | grid)
    named = str(refusal.value).split("differ in ")[1].split(". ")[0].split(", ")
    assert cause in named
    assert set(named) <= {cause, "train.batch_size"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "ridge"}, "'ridge' is not trained"),
        ({"model": "ridge", "lookback": [8, 16]}, "'ridge' is not trained"),
        (LINEAR | {"report": False}, "takes no report"),
        ({"horizon": 6}, "Give tsjax.pack a model"),
        (LINEAR | {"prune": True}, "takes no prune"),
        (LINEAR | {"out": "runs/pack"}, "takes no out"),
        (LINEAR | {"refit": True}, "takes no refit"),
        (LINEAR | {"callbacks": [print]}, "takes no callbacks"),
        (LINEAR | {"split": (0.8, 0, 0.2)}, "validation"),
    ],
)
def test_what_only_a_sweep_can_do_is_refused(settings, message):
    with pytest.raises(tsjax.UserError, match=message):
        tsjax.pack(cycles(), **settings)


def test_nothing_is_written(tmp_path):
    script = (
        "import jax, tsjax\n"
        "pack = tsjax.pack('demo', model='dlinear', horizon=[12, 24], epochs=1)\n"
        "print(jax.jit(jax.vmap(pack.fit))(pack.lanes).val_mse.shape)"
    )
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "TSJAX_", "XDG_"))}
    env = kept | {"HOME": str(tmp_path), "TSJAX_OFFLINE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.stdout == "(2,)\n", done.stderr
    assert not list(tmp_path.iterdir())
